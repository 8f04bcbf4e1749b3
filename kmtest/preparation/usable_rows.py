"""Choosing the rows that can have a cluster: under the rule for missing values, and under the metric."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kmtest.data.array_checks import as_points, as_weights, is_sparse, with_zeros_for_missing
from kmtest.data.dense import DensePoints
from kmtest.data.metrics import COSINE
from kmtest.data.missing_rules import MISSING
from kmtest.data.number_types import as_float_array
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.errors import InputError, printable

_OTHER_THAN_NUMBERS = "leave it out. For words, name it in `categories` or `ordinal`; for dates, give `dates`"
_ALL_INCOMPLETE = "every row has a missing value, so none is left"


class NoRowLeft(InputError):
    """No row can have a cluster. A search cannot go on, but a prediction can."""


def usable_points(
    values: Any,
    weights: Any,
    missing: str,
    source: dict[str, Any] | None = None,
    names: Sequence[str] | None = None,
    needs_every_column: bool = True,
) -> tuple[LocalPoints, RowMap]:
    """Check a user's array, and return as points the rows that the rule `missing` keeps, with their map."""
    if _are_all_one(weights, values):  # Weighted points are drawn in another way, which would change the result.
        weights = None
    if MISSING.check(missing) == "error" and not is_sparse(values):
        dense = DensePoints(values, weights, source)
        return dense, RowMap(dense.n)
    if is_sparse(values):
        return _usable_sparse_points(values, weights, missing, source)
    array, magnitude = as_points(values, allows_missing=True, keeps_type=True)
    if not math.isnan(magnitude):
        return DensePoints(array, weights, source), RowMap(len(array))
    array = as_float_array(array)
    if missing == "zero":
        source = (source or {"source": "array"}) | {"missing": missing}
        return DensePoints(with_zeros_for_missing(array), weights, source), RowMap(len(array))

    missing_counts = np.einsum("ij->i", np.isnan(array), dtype=np.int32)
    used = missing_counts < (array.shape[1] if missing == "partial" else 1)
    if not used.any():
        raise NoRowLeft("no row has a number" if missing == "partial" else _ALL_INCOMPLETE)
    row_map = RowMap(len(array), None if used.all() else used)
    if weights is not None:
        weights = row_map.of_points(as_weights(weights, len(array)))
    array = row_map.of_points(array)
    source = (source or {"source": "array"}) | {"missing": missing}
    if not missing_counts[used].any():
        return DensePoints(array, weights, source), row_map

    from kmtest.data.incomplete_points import IncompletePoints

    points = IncompletePoints(array, weights, source)
    empty_columns = points.empty_columns() if needs_every_column else []
    if empty_columns:
        column = empty_columns[0]
        name = f"'{printable(names[column])}'" if names else f"{column + 1} (counting from 1)"
        where = " in a row with weight" if points.is_weighted else ""
        raise InputError(f"column {name} has no number{where}; {_OTHER_THAN_NUMBERS}")
    return points, row_map


def _are_all_one(weights: Any, values: Any) -> bool:
    """Return whether every weight is 1. Bad weights, and values without rows, are left for the points to refuse."""
    with suppress(InputError, TypeError):
        count = values.shape[0] if is_sparse(values) else len(values)
        return weights is not None and bool((as_weights(weights, count) == 1).all())
    return False


def _usable_sparse_points(
    values: Any, weights: Any, missing: str, source: dict[str, Any] | None
) -> tuple[LocalPoints, RowMap]:
    from kmtest.data.sparse_points import SparsePoints, in_rows, rows_of

    matrix = in_rows(values)
    incomplete = rows_of(matrix, np.flatnonzero(np.isnan(matrix.data)))
    if not len(incomplete):
        return SparsePoints(matrix, weights, source), RowMap(matrix.shape[0])
    if missing == "zero":
        return SparsePoints(in_rows(with_zeros_for_missing(matrix)), weights, source), RowMap(matrix.shape[0])
    if missing != "drop":
        raise InputError(
            f"row {incomplete[0] + 1} (counting from 1) has a missing value, NaN; sparse points need `missing` drop "
            "or zero"
        )
    used = np.ones(matrix.shape[0], bool)
    used[incomplete] = False
    if not used.any():
        raise NoRowLeft(_ALL_INCOMPLETE)
    weights = None if weights is None else as_weights(weights, len(used))[used]
    return SparsePoints(matrix[np.flatnonzero(used)], weights, source), RowMap(len(used), used)


def in_metric(points: Any, metric: str) -> tuple[Any, RowMap]:
    """Return the points as a search in this metric needs them, and the map of those that it can use.

    Under cosine they are scaled to length 1, and a row of zeros, which has no direction, is left out.
    """
    if metric != COSINE or points.is_spherical:
        return points, RowMap(points.n)
    if points.kind.is_remote:  # The blocks keep track of their own rows of zeros.
        points = points.by_direction()
        return points, RowMap(points.n)

    def build() -> tuple[Any, RowMap]:
        lengths = points.lengths()
        used = lengths > 0
        if used.all():
            return points.by_direction(lengths), RowMap(points.n)
        if not points.weights_at()[used].any():
            rows = "every row with weight" if points.is_weighted else "every row"
            raise NoRowLeft(f"{rows} is 0, and so has no direction for metric {COSINE}")
        kept = points.some(np.flatnonzero(used), keeps_weights=True)
        return kept.by_direction(lengths[used]), RowMap(points.n, used)

    return points.built("directions", build)[0]
