"""Reading arrays of numbers from a stored record, which may have been damaged or edited."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.number_types import largest_magnitude


def numbers_in(record: dict[str, Any], key: str, *shape: int) -> np.ndarray:
    """Return a record's entry as a float64 array of this shape, or raise `ValueError`. -1 stands for any length."""
    with suppress(ValueError, OverflowError):
        entry = record.get(key)
        is_array = isinstance(entry, np.ndarray) and entry.dtype.kind == "f"  # A binary model holds such entries.
        values = entry if isinstance(entry, np.ndarray) and is_array else np.array(entry, object)
        has_shape = values.ndim == len(shape) and all(want in (-1, has) for want, has in zip(shape, values.shape))
        if has_shape and values.size and (is_array or set(map(type, values.flat)) <= {int, float}):
            numbers = np.require(values, np.float64, ["C", "A", "W"])
            if largest_magnitude(numbers) <= LARGEST_VALUE:
                return numbers
    if len(shape) > 1:
        raise ValueError(f"`{key}` must be rows of equally many finite numbers")
    raise ValueError(f"`{key}` must be {'a list of' if shape[0] < 0 else shape[0]} finite numbers")


def places_in(record: dict[str, Any], key: str) -> tuple[int, ...]:
    """Return the numbers under `key`, which count from 1 and all differ, as indices from 0."""
    numbers = numbers_in(record, key, -1)
    if (numbers % 1).any() or not 1 <= numbers.min() <= numbers.max() < 2**31 or len({*numbers}) < len(numbers):
        raise ValueError(f"`{key}` must be whole numbers from 1 that all differ")
    return tuple(int(number) - 1 for number in numbers)
