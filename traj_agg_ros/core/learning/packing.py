"""Arrays as text for the state file. As JSON's numbers, they would delay a frame."""

import base64

import numpy as np

from traj_agg_ros.core.frames import Array

_MAX_VALUE = 1e18  # no sum gets near this, and its square is still finite


def pack(array: Array) -> str:
    return base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()


def unpack(text: str, shape: tuple[int, ...], dtype: str = "<f8", signed: bool = True) -> Array:
    """A copy that can be written to. Raises ValueError or TypeError if `text` is damaged."""
    array = np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape)
    if not ((np.abs(array) < _MAX_VALUE) & (signed | (array >= 0))).all():
        raise ValueError("a number is out of range")
    return array.copy()
