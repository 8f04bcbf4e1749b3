"""Sculley, "Web-scale k-means clustering": each center is the running mean of the points that batches have given it.

The method `mini-batch` and the estimator `MiniBatchKMeans` both learn through `learn_batches`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.dense import DensePoints
from kmtest.data.extremes import with_workable_weights
from kmtest.data.points import LocalPoints
from kmtest.data.sparse_points import SparsePoints
from kmtest.data.sparse_rows import to_dense_rows, to_sparse_rows
from kmtest.data.stored_rows import stored_rows
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import sum_in_order
from kmtest.engines.support.sparse_distance import squared_lengths
from kmtest.runtime.threads import available_threads
from kmtest.search.methods.dense_batch import move_centers, nearest_centers
from kmtest.search.methods.scaled_centers import (
    ScaledCenters,
    as_sparse_rows,
    move_scaled_centers,
    set_centers,
    zero_centers,
)
from kmtest.search.methods.scaled_nearest import nearest_scaled_centers
from kmtest.search.state import Search, Solution

PATIENCE = 10  # The search ends after so many batches without a new low.
_VALUES_AT_ONCE = 2**16
_FIRST_BATCHES = 5  # The highest of these starts the average, as one lucky batch would end the search at once.
_MOST_ABOVE_MEAN = 5  # Without this cap, one crowd of duplicates would make sound centers look starved.
# In fewer dimensions, or with a smaller n * k * d, a dense batch is quicker on the engine that `auto` chooses.
_LEAST_DENSE_DIM, _LEAST_DENSE_WORK = 24, 12_000
_LEAST_SCALED_VALUES = 2**16  # If the centers have fewer coordinates in all, a sparse batch rewrites them.


class RunningMeans:
    """Centers with the weight that each has been given so far. It can be pickled.

    While it learns from wide sparse batches, it holds `ScaledCenters`. Reading `centers` turns them back into an array.
    """

    def __init__(self, centers: np.ndarray) -> None:
        self._centers: np.ndarray | ScaledCenters = np.array(centers, np.float64, order="C")
        self.weights = np.zeros((len(centers), 1))  # Once values have been missing, there is one for each coordinate.
        self.batches = 0
        self.pairs = 0

    def __getstate__(self) -> dict[str, Any]:
        return {"centers": self.centers, "weights": self.weights, "batches": self.batches, "pairs": self.pairs}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)

    @property
    def centers(self) -> np.ndarray:
        """The centers as a k x d array, which later batches do not change."""
        if isinstance(self._centers, ScaledCenters):
            self._centers = to_dense_rows(as_sparse_rows(self._centers), len(self._centers.table), 1)
        return self._centers

    @centers.setter
    def centers(self, centers: np.ndarray) -> None:
        self._centers = centers

    def snapshot(self) -> Any:
        """Return the centers as they are now, in the form that is quickest to get: an array or a sparse array."""
        if not isinstance(self._centers, ScaledCenters):
            return self._centers
        from scipy.sparse import csr_array

        starts, columns, values = as_sparse_rows(self._centers)
        return csr_array((values, columns, starts), self._centers.table.shape[::-1])

    def learn(self, batch: LocalPoints, threads: int | None) -> float:
        """Move the centers by a batch, and return its distortion before the move.

        The whole batch is taken at once, which gives what the paper gets point by point.
        """
        has_one_weight_each = self.weights.shape[1] == 1
        center_values = len(self.weights) * batch.dim
        repays_sketch = batch.dim >= _LEAST_DENSE_DIM and batch.n * center_values >= _LEAST_DENSE_WORK
        # Under cosine, a sparse row that shares no column with any center is equally far from all of them, so rounding
        # picks its label. Scaled centers round differently, and would change the result that a seed has always given.
        repays_scales = center_values >= _LEAST_SCALED_VALUES and not batch.is_spherical
        if has_one_weight_each and isinstance(batch, SparsePoints) and repays_scales:
            distortion = self._learn_sparse(batch, threads or available_threads())
        elif has_one_weight_each and isinstance(batch, DensePoints) and repays_sketch:
            distortion = self._learn_dense(batch, threads or available_threads())
        else:
            distortion = self._learn_with_engine(batch, threads)
        self.batches += 1
        return distortion

    def _add_weights(self, added: np.ndarray) -> np.ndarray:
        """Add a batch's weights to those of the centers, and return the share that they have in the sums."""
        self.weights = self.weights + added
        return np.divide(added, self.weights, out=np.zeros_like(self.weights), where=self.weights > 0)

    def _count_labels(self, batch: LocalPoints, labels: np.ndarray, weight_unit: float) -> np.ndarray:
        """Add the weights and the pairs of a batch that has no missing values, and return each center's share."""
        k = len(self.weights)
        self.pairs += batch.n * k
        return self._add_weights(np.bincount(labels, batch.weights, k)[:, None] * weight_unit).ravel()

    def _learn_sparse(self, batch: SparsePoints, threads: int) -> float:
        batch, weight_unit = with_workable_weights(batch)
        if not isinstance(self._centers, ScaledCenters):
            scaled = zero_centers(*self._centers.shape)
            rows = to_sparse_rows(stored_rows(batch.as_centers(self._centers)), threads)
            set_centers(scaled, np.arange(len(self.weights)), rows)
            self._centers = scaled
        row_squares = squared_lengths(batch.stored)
        labels, distances = nearest_scaled_centers(self._centers, batch.stored, row_squares, threads)
        shares = self._count_labels(batch, labels, weight_unit)
        move_scaled_centers(self._centers, batch, labels, distances, row_squares, shares)
        return sum_in_order(distances * batch.weights_at()) / batch.total_weight

    def _learn_dense(self, batch: DensePoints, threads: int) -> float:
        batch, weight_unit = with_workable_weights(batch)
        centers = np.require(self.centers, np.float64, ["C", "A", "W"])
        labels = nearest_centers(batch, centers, threads)
        shares = self._count_labels(batch, labels, weight_unit)
        self.centers, sse = move_centers(batch, centers, labels, shares, threads)
        return sse / batch.total_weight

    def _learn_with_engine(self, batch: LocalPoints, threads: int | None) -> float:
        assignment = assign_points(batch, self.centers, EngineSettings(threads=threads))
        totals = assignment.totals
        weighted = assignment.engine.data
        assert isinstance(weighted, LocalPoints)
        shares = self._add_weights(weighted.cell_weights(assignment.labels(), totals.weights) * assignment.weight_unit)
        centers = totals.means
        step = 1 + _VALUES_AT_ONCE // batch.dim
        for start in range(0, len(centers), step):  # The batch's means are overwritten, as centers can be large.
            some = slice(start, start + step)
            old = self.centers[some]
            np.copyto(centers[some], old + shares[some] * (centers[some] - old), where=shares[some] != 1)
        self.centers = batch.as_centers(centers, self.centers)
        self.pairs += totals.pairs
        return assignment.distortion

    def move_starving(self, batch: LocalPoints, share: float, random: np.random.Generator) -> None:
        """Move the centers that have less than a share of the greatest weight to points of the batch.

        They then weigh as much as the lightest of the others.
        """
        weights = self.weights.max(axis=1)
        is_fed = weights >= share * min(weights.max(), _MOST_ABOVE_MEAN * weights.mean())
        room = batch.n_weighted if batch.weights is None else np.count_nonzero(batch.weights / batch.total_weight)
        count = min(int((~is_fed).sum()), int(room) // 2)
        if count:
            moved = np.argsort(weights, kind="stable")[:count]
            drawn = batch.some(random.choice(batch.n, count, replace=False, p=batch.chances()))
            if isinstance(self._centers, ScaledCenters) and isinstance(drawn, SparsePoints):
                set_centers(self._centers, moved, drawn.stored)
            else:
                rows = drawn.rows()
                self.centers = self.centers.copy()
                self.centers[moved] = np.where(np.isnan(rows), self.centers[moved], rows)
            self.weights[moved] = weights[is_fed].min()


class Plateau:
    """Watches the batches' distortion, averaged over about half a pass, for a run of batches without a new low."""

    def __init__(self, batches_in_a_pass: int, patience: float) -> None:
        self.average = 0.0
        self._rate = min(2 / batches_in_a_pass, 1.0)
        self._patience = patience
        self._lowest = math.inf
        self._waited = 0
        self._seen = 0

    def is_reached(self, distortion: float) -> bool:
        """Take the next batch's distortion, and return whether the search has stopped gaining."""
        self._seen += 1
        if self._seen <= _FIRST_BATCHES:
            self.average = max(self.average, distortion)
            return False
        self.average += self._rate * (distortion - self.average)
        self._waited = 0 if self.average < self._lowest else self._waited + 1
        self._lowest = min(self._lowest, self.average)
        return self._waited >= self._patience


def learn_batches(
    means: RunningMeans,
    batches: Iterator[LocalPoints],
    plateau: Plateau,
    threads: int | None,
    after_batch: Callable[[LocalPoints, float], None],
    least_move: float = 0.0,
) -> bool:
    """Learn from batches until they run out or the centers have settled, and return whether they have.

    Args:
        after_batch: It is called with each batch and its distortion. The estimator repairs starving centers there.
        least_move: If it is not 0, the centers have also settled once a batch's squared moves add up to no more.
    """
    for batch in batches:
        before = means.snapshot() if least_move else None
        distortion = means.learn(batch, threads)
        after_batch(batch, distortion)
        if plateau.is_reached(distortion):
            return True
        if before is not None and ((means.snapshot() - before) ** 2).sum() <= least_move:
            return True
    return False


def mini_batch(search: Search) -> tuple[Solution, str]:
    """Run the method `mini-batch`. A stage is a pass's worth of batches, or fewer, and then an exact evaluation."""
    size = search.settings.batch_size
    solution = search.start()
    means = RunningMeans(solution.centers)
    batches = search.data.batches(size, search.stream.spawn())
    batches_in_a_pass = math.ceil(search.data.n / size)
    plateau = Plateau(batches_in_a_pass, PATIENCE)
    has_settled = False
    while not has_settled and search.stage < search.limit:
        search.check()
        one_pass = islice(batches, batches_in_a_pass)
        has_settled = learn_batches(means, one_pass, plateau, search.threads, lambda *_: search.check())
        search.count(means.pairs, 0)
        means.pairs = 0
        search.tell("moved", means.centers, None if solution.totals is None else solution.totals.costs, None)
        solution = search.evaluate(means.centers)
        search.record("batches", solution)
    return solution, "converged" if has_settled else "stage_limit"
