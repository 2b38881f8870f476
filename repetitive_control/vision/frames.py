"""The bytes of a frame as an array."""

from __future__ import annotations

from typing import Any

import numpy as np

ENCODINGS = {"mono8": ("u1", 1), "mono16": ("u2", 1), "rgb8": ("u1", 3), "bgr8": ("u1", 3), "32FC1": ("f4", 1)}


def view_frame(data: Any, encoding: str, width: int, height: int, step: int, big_endian: bool = False) -> np.ndarray:
    """Rows × columns × channels over the buffer `data`, which is not copied. `step` is the bytes of a row."""
    if encoding not in ENCODINGS:
        raise ValueError(f"the frame's encoding is '{encoding}', not one of {', '.join(ENCODINGS)}")
    code, channels = ENCODINGS[encoding]
    kind = np.dtype((">" if big_endian else "<") + code)
    pixel, size = kind.itemsize * channels, memoryview(data).nbytes
    if width < 1 or height < 1:
        raise ValueError(f"the frame is empty: {width}×{height} pixels")
    if step < width * pixel:
        raise ValueError(f"the frame's step is {step} bytes, but {width} pixels of {encoding} take {width * pixel}")
    if size < (height - 1) * step + width * pixel:
        raise ValueError(f"the frame's data is short: {size} bytes for {height} rows of {step}")
    return np.ndarray((height, width, channels), kind, data, strides=(step, pixel, kind.itemsize))
