"""Checks the arrays and data frames that users pass, and converts them to arrays of floats.

In these functions, `what` is how an error message names the array, such as "points" or "weights".
"""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from kmtest.data.limits import EXACT_INTEGERS, LARGEST_VALUE, MOST_POINTS, rounding_warning
from kmtest.data.missing_rules import OTHER_WAYS
from kmtest.data.number_types import as_float_array, holds_numbers, largest_magnitude, working_type
from kmtest.data.point_kinds import is_lazy
from kmtest.errors import InputError, printable, python_warning
from kmtest.runtime.kernels import readonly
from kmtest.runtime.memory import require_memory

_FIRST_ROWS = 1000
_LIST_TYPES = ("list", "large_list", "fixed_size_list", "array")  # How Arrow's and polars' names for them begin.


def without_gradient(values: Any) -> Any:
    """Return a torch tensor without its gradient, as numpy cannot read it with one. Anything else is left as it is."""
    if not (hasattr(type(values), "requires_grad") and hasattr(values, "detach")):
        return values
    is_bfloat16 = str(getattr(values, "dtype", "")) == "torch.bfloat16"  # torch cannot hand that type to numpy.
    return values.detach().float() if is_bfloat16 else values.detach()


def is_arrow_table(values: Any) -> bool:
    # The type is asked, because a pandas frame has an attribute for each of its columns.
    return hasattr(type(values), "column_names")


def holds_vectors(values: Any) -> bool:
    """Return whether a column of pandas, polars or Arrow holds a list in each row, or a table has such a column."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "O" and values.ndim == 1:
        return any(isinstance(item, np.ndarray) and item.ndim == 1 for item in values[:_FIRST_ROWS])
    if isinstance(values, (np.ndarray, list, tuple)) or is_lazy(values):
        return False
    if hasattr(type(values), "iloc"):
        kinds = [values.dtype] if values.ndim == 1 else values.dtypes.tolist()
        columns = (
            values if values.ndim == 1 else values.iloc[:, j] for j, kind in enumerate(kinds) if kind.kind == "O"
        )
        firsts = (first for column in columns for first in column.iloc[:_FIRST_ROWS].dropna().iloc[:1])
        return any(isinstance(first, (np.ndarray, list, tuple)) for first in firsts)
    if is_arrow_table(values):
        kinds = getattr(getattr(values, "schema", None), "types", ())
    elif hasattr(type(values), "get_columns"):
        kinds = values.dtypes
    elif hasattr(type(values), "to_pylist") or hasattr(type(values), "to_arrow"):
        kinds = [values.type if hasattr(type(values), "to_pylist") else values.dtype]
    else:
        return False
    return any(str(getattr(kind, "storage_type", kind)).lower().startswith(_LIST_TYPES) for kind in kinds)


def refuse_times(values: Any, what: str) -> None:
    """Raise if a table has a column of dates or times, which polars would silently turn into days or microseconds."""
    if is_arrow_table(values):
        kinds = zip(values.column_names, map(str, getattr(getattr(values, "schema", None), "types", ())))
    elif hasattr(type(values), "dtypes") and hasattr(values, "columns"):
        kinds = zip(values.columns, map(str, values.dtypes))
    else:
        return
    for name, kind in kinds:
        if kind.lower().startswith(("date", "time", "duration", "period")):
            raise InputError(
                f"{what} must be real numbers, but column '{printable(str(name))}' has the type {printable(kind)}; "
                "leave it out, or turn it into days, which naming it in `columns` of `kmtest.cluster` does for dates"
            )


def missing_as_nan(values: Any) -> Any:
    """Return `values` as an array with NaN for the other marks of a missing value: a mask, pandas' NA and None."""
    # Importing numpy.ma takes longer than a small search, and without it there can be no masked array.
    if "numpy.ma" in sys.modules and np.ma.is_masked(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(without_gradient(values))
    if array.dtype.kind == "O" and "pandas" in sys.modules:
        return np.where(sys.modules["pandas"].isna(array), np.nan, array)
    return array


def is_sparse(values: Any) -> bool:
    """Return whether `values` is a sparse matrix of scipy's, without importing scipy."""
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values)


def with_zeros_for_missing(points: Any) -> Any:
    """Return a copy of an array or a sparse matrix of floats, with 0 in place of NaN."""
    points = points.copy()
    values = points.data if is_sparse(points) else points
    values[np.isnan(values)] = 0
    return points


def _as_floats(values: Any, what: str, keeps_type: bool = False) -> np.ndarray:
    """Return `values` as an aligned array of floats in C order. It is copied only if that is necessary."""
    if is_sparse(values):
        if what == "points":
            raise InputError("sparse points are clustered in one process, on engine auto")
        require_memory(8.0 * math.prod(values.shape), f"the {what} in full")
        values = values.toarray()
    refuse_times(values, what)
    try:
        array = missing_as_nan(values)
        if not holds_numbers(array.dtype) and array.dtype.kind != "O":
            raise TypeError(f"their type is {array.dtype}")
        kind = working_type(array.dtype) if keeps_type else np.dtype(np.float64)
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
    """Return a mask of the values that are too large or infinite, or that are missing where that is not allowed."""
    points = as_float_array(points)
    bad = (points > np.float64(LARGEST_VALUE)) | (points < np.float64(-LARGEST_VALUE)) | np.isinf(points)
    return bad if allows_missing else bad | np.isnan(points)


def check_shape(shape: tuple[int, ...], what: str) -> None:
    """Raise unless `shape` has two axes, neither of them empty, and not too many rows."""
    if len(shape) != 2 or not all(shape):
        raise InputError(f"{what} must have at least one row and one column, and no third axis; got shape {shape}")
    if shape[0] > MOST_POINTS:
        raise InputError(f"{shape[0]:,} {what} are past the limit of {MOST_POINTS:,}")


def refuse_value(what: str, row: int, column: int, value: float) -> NoReturn:
    """Raise the error for a value that is missing or too large. `row` and `column` count from 0."""
    if np.isnan(value) and what == "points":
        rule = f"that is a missing value: {OTHER_WAYS}"
    else:
        rule = f"values must be finite and within ±{LARGEST_VALUE:g}, or their squares overflow"
    raise InputError(f"{what}: row {row + 1}, column {column + 1} (counting from 1) is {value}; {rule}")


def as_points(
    values: Any, what: str = "points", allows_missing: bool = False, keeps_type: bool = False
) -> tuple[np.ndarray, float]:
    """Return `values` as a read-only n x d float64 array in C order, and its largest absolute value.

    An input with one axis is taken as one column. With `allows_missing`, NaN is accepted as a missing value, and the
    largest absolute value is then NaN if any value is missing. With `keeps_type`, float32 and the narrow
    types of `number_types.py` stay as they are.
    """
    points = _as_floats(values, what, keeps_type)
    if points.ndim == 1:
        points = points.reshape(-1, 1)
    check_shape(points.shape, what)
    magnitude = largest_magnitude(points)
    if not magnitude <= LARGEST_VALUE:  # This is true for NaN too.
        bad = _out_of_range(points, allows_missing)
        if bad.any():
            row, column = divmod(int(np.argmax(bad)), points.shape[1])
            refuse_value(what, row, column, as_float_array(points[row])[column])
    return readonly(points), magnitude


def as_weights(values: Any, n: int) -> np.ndarray:
    """Return `values` as a read-only array of n weights. Raise if one is negative, too large or not finite."""
    if isinstance(values, str):
        raise InputError(f"weights: here, give the numbers themselves, as in frame['{printable(values)}']")
    weights = _as_floats(values, "weights")
    if weights.shape != (n,):
        raise InputError(f"weights have shape {weights.shape}, but {n} points need shape {(n,)}")
    good = (weights >= 0) & (weights <= LARGEST_VALUE)
    if not good.all():
        row = int(np.argmin(good))
        raise InputError(f"weights: row {row + 1} (counting from 1) is {weights[row]}; allowed: 0 to {LARGEST_VALUE:g}")
    return readonly(weights)


def column_names_of(values: Any) -> list[str] | None:
    """Return the column names of a data frame or an Arrow table, or None unless they are all strings."""
    names = list(values.column_names if is_arrow_table(values) else getattr(values, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def select_columns(values: Any, names: list[str]) -> Any:
    """Return the columns with these names from a data frame or an Arrow table."""
    return values.select(names) if is_arrow_table(values) else values[names]


def match_column_order(names: list[str] | None, start: Any) -> Any:
    """Return the start centers with their columns in the order of `names`, the column names of the data.

    If either has no column names, or the names do not match, the centers are returned as they are.
    """
    theirs = column_names_of(start)
    if not names or not theirs or theirs == names:
        return start
    if len(set(theirs)) == len(theirs) and len(set(names)) == len(names) and set(names) <= set(theirs):
        return select_columns(start, names)
    if len(theirs) == len(names):
        found, wanted = (printable(", ".join(each), 200) for each in (theirs, names))
        python_warning(f"the start centers' columns {found} are taken, in this order, for {wanted}")
    return start


def _loses_digits(integers: np.ndarray) -> bool:
    """Return whether converting to float64 would change any of the integers."""
    large = integers[(integers > EXACT_INTEGERS) | (integers < -EXACT_INTEGERS)]
    with np.errstate(invalid="ignore"):
        return bool((large.astype(np.float64).astype(large.dtype) != large).any())


def rounding_warnings(values: Any) -> list[str]:
    """Return a warning if `values` has integers that float64 cannot hold exactly, such as times in nanoseconds."""
    if is_arrow_table(values):
        parts = [column.drop_null() for column in values.columns]
    elif hasattr(values, "iloc") and values.ndim == 2:
        # A pandas frame is checked column by column. As one array, its integers would already have become floats.
        parts = [values.iloc[:, j].dropna() for j, kind in enumerate(values.dtypes) if kind.kind in "iu"]
    elif is_sparse(values):
        parts = [values.tocoo().data] if values.dtype.kind in "iu" else []
    else:
        parts = [without_gradient(values)]
    with suppress(ValueError, TypeError, RuntimeError):  # If the values are not numbers, `as_points` reports that.
        for part in map(np.asarray, parts):
            if part.dtype.kind in "iu" and part.itemsize == 8 and _loses_digits(part):
                return [rounding_warning(float(np.abs(part.astype(np.float64)).max()))]
    return []
