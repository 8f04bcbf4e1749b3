"""The types of number that are used in place, and quick ways to scan them. numpy is slow on floats of 16 bits."""

from __future__ import annotations

import numpy as np

# numpy has no bfloat16 of its own, so that type is known by its name. The package ml_dtypes defines it.
HALF_TYPES = ("float16", "bfloat16")
NARROW_TYPES = (*HALF_TYPES, "int8", "uint8")
_CACHED_VALUES = 2**16  # This many values fit into the processor's cache.
_WITHOUT_SIGN = np.uint16(0x7FFF)


def holds_numbers(stored: np.dtype) -> bool:
    return stored.kind in "biuf" or stored.name == "bfloat16"


def is_narrow(stored: np.dtype) -> bool:
    return stored.itemsize <= 2 and stored.name in NARROW_TYPES


def float_type_for(stored: np.dtype) -> np.dtype:
    """Return float32 if `stored` is a float type that float32 holds exactly, and otherwise float64."""
    is_short_float = (stored.kind == "f" and stored.itemsize <= 4) or stored.name == "bfloat16"
    return np.dtype(np.float32 if is_short_float else np.float64)


def working_type(stored: np.dtype) -> np.dtype:
    """Return the type in which such values are searched: their own if kernels can read it, and otherwise float64."""
    if is_narrow(stored):
        return stored if stored.isnative else stored.newbyteorder()
    return float_type_for(stored)


def as_float_array(values: np.ndarray) -> np.ndarray:
    """Return the values as float32 or float64, for code that needs NaN or arithmetic. Such an array is not copied."""
    return values.astype(float_type_for(values.dtype), copy=False)


def largest_magnitude(values: np.ndarray) -> float:
    """Return the largest absolute value, or NaN if there is a NaN.

    It works in pieces, so that each piece is still in the processor's cache for `min` after `max` has read it.
    """
    flat = values.reshape(-1)
    pieces = (flat[start : start + _CACHED_VALUES] for start in range(0, len(flat), _CACHED_VALUES))
    if values.itemsize == 2 and values.dtype.name in HALF_TYPES:
        # Without their signs, floats are in the order of their bits, and NaN comes last.
        bits = max((piece.view(np.uint16) & _WITHOUT_SIGN).max() for piece in pieces)
        return float(np.array(bits).view(values.dtype).astype(np.float32))
    return float(np.max([(float(piece.max()), -float(piece.min())) for piece in pieces]))
