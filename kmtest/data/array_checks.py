"""Users' arrays, checked and made floats."""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from kmtest.data.limits import EXACT_INTEGERS, LARGEST_VALUE, MOST_POINTS, rounded_integers
from kmtest.data.missing_rules import OTHER_WAYS
from kmtest.errors import InputError, printable, python_warning
from kmtest.runtime.kernels import readonly
from kmtest.runtime.memory import require_memory

_CACHED_VALUES = 2**16


def detached(values: Any) -> Any:
    """A torch tensor without its gradient, with which it refuses to be read. Anything else is returned as it is."""
    return values.detach() if hasattr(type(values), "requires_grad") and hasattr(values, "detach") else values


def refuse_times(values: Any, what: str) -> None:
    """Refuse a table's column of dates or times. polars would turn it into days or microseconds without a word."""
    if hasattr(type(values), "column_names"):
        kinds = zip(values.column_names, map(str, getattr(getattr(values, "schema", None), "types", ())))
    elif hasattr(type(values), "dtypes") and hasattr(values, "columns"):
        kinds = zip(values.columns, map(str, values.dtypes))
    else:
        return
    for name, kind in kinds:
        if kind.lower().startswith(("date", "time", "duration", "period")):
            raise InputError(
                f"{what} must be real numbers, but column '{printable(str(name))}' has the type {printable(kind)}; "
                "leave it out, or turn it into a number such as days"
            )


def without_marks(values: Any) -> Any:
    """NaN in place of a masked cell, of pandas' NA and of None."""
    if "numpy.ma" in sys.modules and np.ma.is_masked(values):  # importing it takes longer than a small search
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(detached(values))
    if array.dtype.kind == "O" and "pandas" in sys.modules:
        return np.where(sys.modules["pandas"].isna(array), np.nan, array)
    return array


def is_sparse(values: Any) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values)


def float_type_for(stored: np.dtype) -> np.dtype:
    """float32 for the floats that it holds exactly, otherwise float64."""
    return np.dtype(np.float32 if stored.kind == "f" and stored.itemsize <= 4 else np.float64)


def _as_floats(values: Any, what: str, keeps_singles: bool = False) -> np.ndarray:
    if is_sparse(values):
        if what == "points":
            raise InputError("sparse points are clustered in one process, on engine auto")
        require_memory(8.0 * math.prod(values.shape), f"the {what} in full")
        values = values.toarray()
    refuse_times(values, what)
    try:
        array = without_marks(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"their type is {array.dtype}")
        kind = float_type_for(array.dtype) if keeps_singles else np.dtype(np.float64)
        if array.dtype != kind or not (array.flags.c_contiguous and array.flags.aligned):
            require_memory(float(kind.itemsize) * array.size, f"converting the {what} to {kind}")
            with np.errstate(over="ignore"):
                array = np.array(array, dtype=kind, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{what} must be real numbers in rows of equal length: {error}") from None
    return array


def _out_of_range(points: np.ndarray, allows_missing: bool) -> np.ndarray:
    bad = (points > np.float64(LARGEST_VALUE)) | (points < np.float64(-LARGEST_VALUE)) | np.isinf(points)
    return bad if allows_missing else bad | np.isnan(points)


def _magnitude_of(points: np.ndarray) -> float:
    """In pieces that stay in the cache from `max` to `min`."""
    values = points.reshape(-1)
    pieces = (values[start : start + _CACHED_VALUES] for start in range(0, len(values), _CACHED_VALUES))
    return float(np.max([(piece.max(), -piece.min()) for piece in pieces]))


def check_shape(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2 or not all(shape):
        raise InputError(f"{what} must have at least one row and one column, and no third axis; got shape {shape}")
    if shape[0] > MOST_POINTS:
        raise InputError(f"{shape[0]:,} {what} are past the limit of {MOST_POINTS:,}")


def refuse_value(what: str, row: int, column: int, value: float) -> NoReturn:
    rule = f"values must be finite and within ±{LARGEST_VALUE:g}, or their squares overflow"
    rule = f"that is a gap: {OTHER_WAYS}" if np.isnan(value) and what == "points" else rule
    raise InputError(f"{what}: row {row + 1}, column {column + 1} (counting from 1) is {value}; {rule}")


def as_points(
    values: Any, what: str = "points", allows_missing: bool = False, keeps_singles: bool = False
) -> tuple[np.ndarray, float]:
    """A read-only n x d float64 array in C order, and its largest magnitude. A 1-D input is one column.

    With `allows_missing`, the magnitude is NaN if there are any. With `keeps_singles`, float32 stays float32.
    """
    points = _as_floats(values, what, keeps_singles)
    if points.ndim == 1:
        points = points.reshape(-1, 1)
    check_shape(points.shape, what)
    magnitude = _magnitude_of(points)
    if not magnitude <= LARGEST_VALUE and (bad := _out_of_range(points, allows_missing)).any():
        row, column = divmod(int(np.argmax(bad)), points.shape[1])
        refuse_value(what, row, column, points[row, column])
    return readonly(points), magnitude


def as_weights(values: Any, n: int) -> np.ndarray:
    """A read-only array of n finite weights, none negative."""
    weights = _as_floats(values, "weights")
    if weights.shape != (n,):
        raise InputError(f"weights have shape {weights.shape}, but {n} points need shape {(n,)}")
    good = (weights >= 0) & (weights <= LARGEST_VALUE)
    if not good.all():
        row = int(np.argmin(good))
        raise InputError(f"weights: row {row + 1} (counting from 1) is {weights[row]}; allowed: 0 to {LARGEST_VALUE:g}")
    return readonly(weights)


def column_names_of(values: Any) -> list[str] | None:
    """Of a data frame or an Arrow table whose columns are named by text."""
    names = list(getattr(values, "column_names" if hasattr(type(values), "column_names") else "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def named_columns(values: Any, names: list[str]) -> Any:
    """Of a data frame or an Arrow table."""
    return values.select(names) if hasattr(type(values), "column_names") else values[names]


def in_order_of(names: list[str] | None, start: Any) -> Any:
    """Start centers with the data's columns, if both name theirs."""
    theirs = column_names_of(start)
    if not names or not theirs or theirs == names:
        return start
    if len(set(theirs)) == len(theirs) and len(set(names)) == len(names) and set(names) <= set(theirs):
        return named_columns(start, names)
    if len(theirs) == len(names):
        found, wanted = (printable(", ".join(each), 200) for each in (theirs, names))
        python_warning(f"the start centers' columns {found} are taken, in this order, for {wanted}")
    return start


def _is_rounded(integers: np.ndarray) -> bool:
    large = integers[(integers > EXACT_INTEGERS) | (integers < -EXACT_INTEGERS)]
    with np.errstate(invalid="ignore"):
        return bool((large.astype(np.float64).astype(large.dtype) != large).any())


def rounding_warnings(values: Any) -> list[str]:
    """For integers that float64 cannot hold, such as times in nanoseconds."""
    if hasattr(type(values), "column_names"):
        parts = [column.drop_null() for column in values.columns]
    elif hasattr(values, "iloc") and values.ndim == 2:  # as one array, its columns would be floats already
        parts = [values.iloc[:, j].dropna() for j, kind in enumerate(values.dtypes) if kind.kind in "iu"]
    else:
        parts = [values.tocoo().data if values.dtype.kind in "iu" else ()] if is_sparse(values) else [detached(values)]
    with suppress(ValueError, TypeError, RuntimeError):  # `as_points` says what is wrong
        for part in map(np.asarray, parts):
            if part.dtype.kind in "iu" and part.itemsize == 8 and _is_rounded(part):
                return [rounded_integers(float(np.abs(part.astype(np.float64)).max()))]
    return []
