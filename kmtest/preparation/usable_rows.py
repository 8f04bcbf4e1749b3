"""From a user's array to the points of a search, under a rule for gaps; and from their labels back to its rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.array_checks import as_points, as_weights, is_sparse
from kmtest.data.dense import DensePoints
from kmtest.data.metrics import COSINE
from kmtest.data.missing_rules import MISSING
from kmtest.data.points import LocalPoints
from kmtest.errors import InputError, printable

NO_CLUSTER = -1


class NoRowLeft(InputError):
    """No row can have a cluster. A search cannot go on, though a prediction can."""


class RowMap(NamedTuple):
    count: int  # type: ignore[assignment]  # of the input's rows
    used: np.ndarray | None = None  # a mask of those that are points; None if all are

    def with_more(self, rows: list[int]) -> RowMap:
        """The map for an input that has further rows, which are no points, at these places."""
        used = np.ones(self.count + len(rows), bool)
        used[rows] = False
        return RowMap(len(used), used).then(self)

    def then(self, inner: RowMap) -> RowMap:
        """With only those of the points that `inner` uses."""
        return self if inner.used is None else RowMap(self.count, self.spread(inner.used, False))

    def spread(self, values: np.ndarray, filler: float = NO_CLUSTER) -> np.ndarray:
        """A value for each point, as a value for each row."""
        if self.used is None:
            return values
        spread = np.full((self.count, *values.shape[1:]), filler, values.dtype)
        spread[self.used] = values
        return spread

    def of_points(self, values: Any) -> np.ndarray:
        """The other way."""
        return np.asarray(values) if self.used is None else np.asarray(values)[: self.count][self.used[: len(values)]]


def rows_to_use(array: np.ndarray, missing: str) -> tuple[np.ndarray, bool]:
    """A mask of the rows that get a cluster, and whether any of these has a gap."""
    gaps = np.einsum("ij->i", np.isnan(array), dtype=np.int32)
    used = gaps < (array.shape[1] if missing == "partial" else 1)
    return used, bool(gaps[used].any())


def _usable_sparse(
    values: Any, weights: Any, missing: str, source: dict[str, Any] | None
) -> tuple[LocalPoints, RowMap]:
    from kmtest.data.sparse_points import SparsePoints, in_rows, rows_of

    matrix = in_rows(values)
    used, incomplete = np.ones(matrix.shape[0], bool), rows_of(matrix, np.flatnonzero(np.isnan(matrix.data)))
    if not len(incomplete):
        return SparsePoints(matrix, weights, source), RowMap(len(used))
    if missing != "drop":
        raise InputError(f"row {incomplete[0] + 1} (counting from 1) has a gap, NaN; sparse points need `missing` drop")
    used[incomplete] = False
    if not used.any():
        raise NoRowLeft("every row has a gap, so none is left")
    weights = None if weights is None else as_weights(weights, len(used))[used]
    return SparsePoints(matrix[np.flatnonzero(used)], weights, source), RowMap(len(used), used)


def _are_all_one(weights: Any, values: Any) -> bool:
    """Bad weights, and values that have no rows, are left for the points to refuse."""
    with suppress(InputError, TypeError):
        count = values.shape[0] if is_sparse(values) else len(values)
        return weights is not None and bool((as_weights(weights, count) == 1).all())
    return False


def usable_points(
    values: Any,
    weights: Any,
    missing: str,
    source: dict[str, Any] | None = None,
    names: Sequence[str] | None = None,
    needs_every_column: bool = True,
) -> tuple[LocalPoints, RowMap]:
    weights = None if _are_all_one(weights, values) else weights  # or they would draw otherwise than none do
    if is_sparse(values):
        return _usable_sparse(values, weights, MISSING.check(missing), source)
    if MISSING.check(missing) == "error":
        data = DensePoints(values, weights, source)
        return data, RowMap(data.n)
    array, magnitude = as_points(values, allows_missing=True, keeps_singles=True)
    if not math.isnan(magnitude):
        return DensePoints(array, weights, source), RowMap(len(array))
    used, has_missing = rows_to_use(array, missing)
    if not used.any():
        raise NoRowLeft("no row has a number" if missing == "partial" else "every row has a gap, so none is left")
    rows, weights = RowMap(len(array)), None if weights is None else as_weights(weights, len(array))
    if not used.all():
        rows, array, weights = RowMap(len(array), used), array[used], None if weights is None else weights[used]
    source = (source or {"source": "array"}) | {"missing": missing}
    if not has_missing:
        return DensePoints(array, weights, source), rows
    from kmtest.data.incomplete_points import IncompletePoints

    incomplete = IncompletePoints(array, weights, source)
    for column in incomplete.empty_columns() if needs_every_column else ():
        name = f"'{printable(names[column])}'" if names else f"{column + 1} (counting from 1)"
        raise InputError(f"column {name} has no number{' in a row with weight' * incomplete.is_weighted}; leave it out")
    return incomplete, rows


def in_metric(data: Any, metric: str) -> tuple[Any, RowMap]:
    """Points in this process as a search in this metric sees them, and which of them it uses."""
    if metric != COSINE or data.is_spherical:
        return data, RowMap(data.n)

    def build() -> tuple[Any, RowMap]:
        lengths = data.lengths()
        if (used := lengths > 0).all():
            return data.by_direction(lengths), RowMap(data.n)
        if not data.weights_at()[used].any():
            raise NoRowLeft(
                f"every row{' with weight' * data.is_weighted} is 0, and so has no direction for metric {COSINE}"
            )
        return data.some(np.flatnonzero(used), keeps_weights=True).by_direction(lengths[used]), RowMap(data.n, used)

    return data.built("directions", build)[0]
