from numpy import ndarray

class Kernel:
    setpoint: float
    _started: bool
    _tick: int
    def __init__(
        self,
        signals: ndarray,
        terms: ndarray,
        reals: ndarray,
        memory: ndarray,
        cursors: ndarray,
        input_count: int,
        period: int,
        output: int,
        ticks_per_step: int,
        /,
    ) -> None: ...
    def step(self, measurement: float | None, reference: float | None = None) -> float: ...
    def reset(self) -> None: ...
    def _run(self, steps: int, inputs: ndarray, watched: ndarray, record: ndarray, /) -> None: ...
