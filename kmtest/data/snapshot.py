"""A copy of an array that can quickly tell whether a user has changed the original."""

from __future__ import annotations

from typing import Any

import numpy as np

_FLOAT_TYPES = (np.dtype(np.float64), np.dtype(np.float32))


def _as_floats(values: Any) -> np.ndarray:
    array = np.asarray(values, order="C")
    return array if array.dtype in _FLOAT_TYPES else array.astype(np.float64)


class Snapshot:
    """The values of an array at one moment. `array` holds them in C order: float32 if they were, or else float64."""

    def __init__(self, values: Any) -> None:
        original = _as_floats(values)
        self._bytes = bytearray(original.data)
        self.array = np.frombuffer(self._bytes, original.dtype).reshape(original.shape)

    def matches(self, values: Any) -> bool:
        """Return whether `values` are the same, bit for bit."""
        other = _as_floats(values)
        # A bytearray is compared by memcmp, which is quicker than numpy and needs no array of results.
        return other.shape == self.array.shape and other.dtype == self.array.dtype and self._bytes == other.data
