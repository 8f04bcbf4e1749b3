"""Points with missing values.

A distance is summed over the cells that a row has, and a mean is taken over the values that are present. Where complete
rows are needed, as for a seeding, a missing value is filled in from a donor: the nearest of a few complete rows.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints, RowFunction
from kmtest.data.scaling import Scaling, standard_scaling
from kmtest.data.stored_rows import stored_rows
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats2, Floats3, Ints1, ReadOnly
from kmtest.runtime.simd import flat, least_lane, load, maximum, minimum, pack, splat, where
from kmtest.runtime.threads import available_threads, run_blocks

LANES = 8
_MOST_DONORS = 256  # A rough guess will do, and each incomplete row is measured against every donor.
_LEAST_DONORS = 16


def in_tiles(centers: np.ndarray) -> np.ndarray:
    """Return the centers as tiles x d x LANES. Infinitely far centers fill the last tile."""
    padded = np.concatenate([centers, np.full((-len(centers) % LANES, centers.shape[1]), np.inf)])
    return padded.reshape(-1, LANES, centers.shape[1]).transpose(0, 2, 1).copy()


@inline
def two_nearest_by_cells(rows: np.ndarray, i: int, tiles: np.ndarray) -> tuple[int, float, float]:
    """Return the first center that is nearest to row i, and the squared distances to it and to the next nearest."""
    dim, values = rows.shape[1], flat(rows)
    least, second, firsts = splat(np.inf, LANES), splat(np.inf, LANES), splat(0.0, LANES)
    for tile in range(len(tiles)):
        total = splat(0.0, LANES)
        for axis in range(dim):
            x = values[i * dim + axis]
            step = load(flat(tiles), (tile * dim + axis) * LANES, LANES) - x
            total = total + where(x == x, step * step, 0.0)  # A branch would be mispredicted.
        firsts = where(total < least, float(tile * LANES), firsts)
        second = minimum(second, maximum(total, least))
        least = minimum(total, least)
    numbers = firsts + pack((0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0))
    distance = least_lane(least)
    nearest = least_lane(where(least == distance, numbers, np.inf))
    return int(nearest), distance, least_lane(where(numbers == nearest, second, least))


@kernel
def _nearest(start: int, stop: int, rows: ReadOnly[Floats2], tiles: Floats3, labels: Ints1) -> None:
    for i in range(start, stop):
        labels[i] = two_nearest_by_cells(rows, i, tiles)[0]


def nearest_by_cells(rows: np.ndarray, centers: np.ndarray, threads: int) -> np.ndarray:
    """Return each row's nearest center, by the cells that the row has."""
    return nearest_in_tiles(rows, in_tiles(centers), threads)


def nearest_in_tiles(rows: np.ndarray, tiles: np.ndarray, threads: int) -> np.ndarray:
    """Do as `nearest_by_cells` does, for centers that `in_tiles` has laid out."""
    labels = np.empty(len(rows), np.int32)
    run_blocks(_nearest, len(rows), tiles.size / 2, threads, rows, tiles, labels)
    return labels


class IncompletePoints(LocalPoints):
    """`array` has NaN for each missing value, and at least one number in every row. `take` fills the rows in."""

    kind = INCOMPLETE

    def __init__(self, array: np.ndarray, weights: Any, source: dict[str, Any] | None) -> None:
        require_memory(3.0 * array.nbytes, f"clustering {len(array):,} rows with missing values")
        array = array.astype(np.float64, copy=False)
        self.array = readonly(array)
        self.has_missing = np.isnan(np.einsum("ij->i", array))
        self.stored = stored_rows(array)
        magnitude = max(float(np.fmax.reduce(array, None)), -float(np.fmin.reduce(array, None)))
        super().__init__(array.shape, magnitude, weights, source)

    def rows(self) -> np.ndarray:
        return self.array

    def _some(self, indices: np.ndarray, weights: np.ndarray | None) -> LocalPoints:
        rows = self.array[indices]
        return (IncompletePoints if self.has_missing[indices].any() else DensePoints)(rows, weights, self.source)

    def cell_weights(self, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        cells = np.zeros((len(weights), self.dim))
        np.add.at(cells, labels, self.weights_at()[:, None] * ~np.isnan(self.array))
        return cells

    def _with_weight(self) -> np.ndarray:
        return self.array if self.n_weighted == self.n else self.array[self.with_weight()]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the bounding box. They are NaN in a column that has no number."""
        rows = self._with_weight
        return self.built("bounds", lambda: (np.fmin.reduce(rows()), np.fmax.reduce(rows())))[0]

    def empty_columns(self) -> list[int]:
        """Return the columns that have no number in any row with weight."""
        if self.n_weighted == self.n and not self.has_missing.all():
            return []
        return np.flatnonzero(np.isnan(self.bounds()[0])).tolist()

    @cached_property
    def _scaling(self) -> Scaling:
        low, high = self.bounds()
        rows = self._with_weight()
        weights = self.weights_at(self.with_weight())
        columns = []
        for axis, column in enumerate(rows.T):
            there = ~np.isnan(column)
            shares = weights[there] / weights[there].sum()
            columns.append(standard_scaling(column[there, None], shares, low[axis, None], high[axis, None]))
        return Scaling(*map(np.concatenate, zip(*columns)))

    def standard_scaling(self) -> Scaling:
        return self._scaling

    def transformed(self, function: RowFunction, description: dict[str, Any]) -> IncompletePoints:
        return IncompletePoints(function(self.array), self.weights, self.source | description)

    @cached_property
    def _donors(self) -> np.ndarray:
        """Evenly spaced complete rows. If there are too few, any rows, with the columns' means for missing values."""
        counted = self.with_weight()
        complete = counted[~self.has_missing[counted]]
        chosen = complete if len(complete) >= min(_LEAST_DONORS, len(counted) / 2) else counted
        donors = self.array[chosen[:: -(-len(chosen) // _MOST_DONORS)]]
        return donors if chosen is complete else np.where(np.isnan(donors), self._scaling.mean, donors)

    def _filled(self, rows: np.ndarray) -> np.ndarray:
        """Fill each missing value from the nearest donor. A column's mean would put the row between the clusters."""
        donated = self._donors[nearest_by_cells(rows, self._donors, available_threads())]
        return np.where(np.isnan(rows), donated, rows)

    def take(self, indices: Any) -> np.ndarray:
        rows = self.array[indices]
        return self._filled(rows.reshape(-1, self.dim)).reshape(rows.shape)

    def imputed(self) -> DensePoints:
        return dense_copy(self)

    def complete_rows(self) -> np.ndarray:
        return self._array_filled_with(self._filled(self.array[self.has_missing]))

    def filled_with(self, guesses: np.ndarray) -> DensePoints:
        """Return complete points. `guesses` has a row for each row that has a missing value."""
        return DensePoints(self._array_filled_with(guesses), self.weights)

    def _array_filled_with(self, guesses: np.ndarray) -> np.ndarray:
        array = self.array.copy()
        incomplete = self.array[self.has_missing]
        array[self.has_missing] = np.where(np.isnan(incomplete), guesses, incomplete)
        return array

    def mean_variance(self) -> float:
        return dense_copy(self).mean_variance()

    def missing_share(self) -> float:
        return np.count_nonzero(np.isnan(self.array[self.has_missing])) / self.array.size

    def count_distinct(self, enough: int) -> int:
        return dense_copy(self).count_distinct(enough)
