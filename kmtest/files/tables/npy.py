"""numpy's .npy files. The header is parsed and the rest is taken as numbers, so nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

import numpy as np

from kmtest.data.limits import LARGEST_VALUE, MOST_POINTS
from kmtest.errors import InputError
from kmtest.files.source import Source
from kmtest.files.tables.column_choice import check_width, choose_columns, describe
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.runtime.memory import require_memory

MAGIC = b"\x93NUMPY"
_VALUES_AT_ONCE = 2**17


def _read_header(head: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    file = io.BytesIO(head)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            old = np.lib.format.read_magic(file) == (1, 0)
            parse = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            return *parse(file), file.tell()
    except Exception:  # numpy lets the errors of Python's own parser through
        raise InputError("the header of this .npy file is damaged") from None


def _load(source: Source) -> np.ndarray:
    """The array as it is stored: mapped if the file is a plain one."""
    shape, fortran, dtype, offset = _read_header(source.head)
    if dtype.hasobject:
        raise InputError("the array holds pickled Python objects, which are never loaded; save an array of numbers")
    if dtype.kind not in "biuf" and not (dtype.names and len(shape) == 1 and dtype.itemsize):
        raise InputError(f"the array's type is {dtype}, but points are real numbers")
    if len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(f"the array has shape {shape}, but points need one or two axes, and at least one value")
    size = math.prod(shape) * dtype.itemsize
    order: Any = "F" if fortran else "C"
    if source.size is not None:
        if source.size - offset >= size:
            return np.memmap(source.file, dtype, "r", offset, shape, order)
    else:
        require_memory(size, f"reading an array of shape {shape}")
        data = bytearray(source.head[offset : offset + size])
        while len(data) < size and (chunk := source.file.read(min(2**22, size - len(data)))):
            data += chunk
        if len(data) == size:
            source.file.read(1)  # at its end, a compressed stream checks its sum
            return np.frombuffer(data, dtype).reshape(shape, order=order)
    raise InputError(f"the file is cut short: an array of shape {shape} needs {size:,} bytes")


def _check_values(rows: np.ndarray, columns: list[int], least: float = -LARGEST_VALUE) -> None:
    step = max(1, _VALUES_AT_ONCE // rows.shape[1])
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        if not (part.min() >= least and part.max() <= LARGEST_VALUE):
            row, place = np.argwhere(~((part >= least) & (part <= LARGEST_VALUE)))[0]
            raise InputError(
                f"row {start + row + 1}, column {columns[place] + 1}: {part[row, place]} is not a finite number "
                f"from {least:g} to {LARGEST_VALUE:g}"
            )


def _gather(array: np.ndarray, columns: list[int]) -> np.ndarray:
    """Some columns as float64 in C order; the array itself if it is that already."""
    fields = array.dtype.names
    whole = not fields and columns == list(range(array.shape[1]))
    if whole and array.dtype == np.float64 and array.flags.c_contiguous and array.flags.aligned:
        return array
    require_memory(8.0 * len(array) * len(columns), f"converting {len(array):,} points to float64")
    rows = np.empty((len(array), len(columns)))
    step = max(1, _VALUES_AT_ONCE // len(columns))
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(array), step):
            part = array[start : start + step]
            if fields:
                part = np.column_stack([part[fields[column]] for column in columns])
            rows[start : start + step] = part if fields or whole else part[:, columns]
    return rows


def read_npy(
    source: Source, request: ReadSettings
) -> tuple[np.ndarray, list[str] | None, np.ndarray | None, list[str], bool]:
    """The points, their names (a record array has some), the weights, notes, and whether the limit cut rows off."""
    array = _load(source)
    names = list(array.dtype.names) if array.dtype.names else None
    if array.ndim == 1 and not names:
        array = array.reshape(-1, 1)
    width = len(names) if names else array.shape[1]
    check_width(width, None)
    chosen, weight = choose_columns(request.columns, request.weights, names, width)
    others = [column for column, name in enumerate(names or []) if array.dtype[name].kind not in "biuf"]
    if refused := [column for column in others if column == weight or column in (chosen or [])]:
        raise InputError(f"column {describe(refused, names)} does not hold numbers")
    notes = (
        [f"left out text column{'s' * (len(others) > 1)} {describe(others, names)}"] if others and not chosen else []
    )
    chosen = chosen or [column for column in range(width) if column != weight and column not in others]
    if not chosen:
        raise InputError("no column of numbers is left for the points")
    check_width(len(chosen), request.dim)
    kept = array[: request.limit]
    if len(kept) > MOST_POINTS:
        raise InputError(f"{len(kept):,} points are past the limit of {MOST_POINTS:,}")
    points, weights = _gather(kept, chosen), None
    _check_values(points, chosen)
    if weight is not None:
        weights = _gather(kept, [weight])
        _check_values(weights, [weight], least=0)
        weights = weights[:, 0]
    return points, names and [names[column] for column in chosen], weights, notes, len(kept) < len(array)
