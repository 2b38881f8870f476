from collections.abc import Callable, Sequence

from numpy import ndarray

_Row = Sequence[float | None] | ndarray | None

class Kernel:
    setpoint: float
    command: float
    correction: float
    _started: int
    _restored: int
    _cleared: int
    _tick: int
    def __init__(
        self,
        signals: ndarray,
        terms: ndarray,
        reals: ndarray,
        memory: ndarray,
        cursors: ndarray,
        outline: ndarray,
        traits: ndarray,
        parts: ndarray,
        lines: ndarray,
        input_count: int,
        period: int,
        /,
    ) -> None: ...
    def step(self, measurement: float | None, reference: float | None = None) -> float: ...
    def reset(self) -> None: ...
    def _run(self, steps: int, inputs: ndarray, watched: ndarray, record: ndarray, /) -> None: ...
    def _freeze(self, frozen: bool, /) -> None: ...
    def _take_over(self, old: Kernel, fade: int, /) -> None: ...
    def _storage(self) -> int: ...

class Axis:
    command: float
    position: float
    level: float
    uncorrected: float
    samples: int
    lost: int
    disbelieved: int
    saturated: int
    squared_error: float
    _frozen: int
    _trip: int
    def __init__(
        self, kernel: Kernel, protection: ndarray, supervisor: Callable[[float, float, float], object] | None, /
    ) -> None: ...
    def set_reference(self, value: float, /) -> None: ...
    def _freeze(self, frozen: bool, /) -> None: ...
    def _take_over(self, old: Axis, /) -> None: ...
    def _storage(self) -> int: ...

class SampleClock:
    measured_rate: float
    at_another_rate: bool
    def __init__(self, rate: float, longest_gap: float) -> None: ...
    def elapsed(self, stamp: int, /) -> int | None: ...
    def take_over(self, old: SampleClock, /) -> None: ...

class JumpFilter:
    def __init__(self, max_jump: float | None) -> None: ...
    def believes(self, measurement: float, reference: float, /) -> bool: ...
    def take_over(self, old: JumpFilter, /) -> None: ...

class Loop:
    _running: int
    _fault: int
    _culprit: int
    _hooked: int
    def step(
        self,
        measurements: _Row,
        references: _Row = None,
        *,
        angles: _Row = None,
        frequency: float | None = None,
        cycle_start: bool = False,
    ) -> list: ...
    def _sample(self, measurements: _Row, angles: _Row, /) -> bool: ...
    def _commands(self) -> list: ...
    def _bind(self, axes: tuple[Axis, ...], before: Loop | None, /) -> None: ...
    def _arrive(self, clock: SampleClock, stamp: int, samples: int, /) -> int | None: ...
    def _watch(self, now: float, timeout: float, /) -> bool: ...
    def _stop(self) -> bool: ...
    def _reset(self) -> None: ...
    def _status(self, place: int, /) -> tuple[int, str]: ...
