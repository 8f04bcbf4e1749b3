"""Sculley, "Web-scale k-means clustering": each center is the running mean of the points that batches have given it.

The method `mini-batch` and the estimator `MiniBatchKMeans` both learn through `learn_batches`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.points import LocalPoints
from kmtest.engines import EngineSettings
from kmtest.search.state import Search, Solution

PATIENCE = 10  # The search ends after so many batches without a new low.
_VALUES_AT_ONCE = 2**16
_FIRST_BATCHES = 5  # The highest of these starts the average, as one lucky batch would end the search at once.
_MOST_ABOVE_MEAN = 5  # Without this cap, one crowd of duplicates would make sound centers look starved.


class RunningMeans:
    """Centers with the weight that each has been given so far. It holds only arrays and numbers, and can be pickled."""

    def __init__(self, centers: np.ndarray) -> None:
        self.centers = np.array(centers, np.float64, order="C")
        self.weights = np.zeros((len(centers), 1))  # Once values have been missing, there is one for each coordinate.
        self.batches = 0
        self.pairs = 0

    def learn(self, batch: LocalPoints, threads: int | None) -> float:
        """Move the centers by a batch, and return its distortion before the move.

        The whole batch is taken at once, which gives what the paper gets point by point.
        """
        assignment = assign_points(batch, self.centers, EngineSettings(threads=threads))
        totals = assignment.totals
        weighted = assignment.engine.data
        assert isinstance(weighted, LocalPoints)
        added = weighted.cell_weights(assignment.labels(), totals.weights) * assignment.weight_unit
        self.weights = self.weights + added
        shares = np.divide(added, self.weights, out=np.zeros_like(self.weights), where=self.weights > 0)
        centers = totals.means
        step = 1 + _VALUES_AT_ONCE // batch.dim
        for start in range(0, len(centers), step):  # The batch's means are overwritten, as centers can be large.
            some = slice(start, start + step)
            old = self.centers[some]
            np.copyto(centers[some], old + shares[some] * (centers[some] - old), where=shares[some] != 1)
        self.centers = batch.as_centers(centers, self.centers)
        self.batches += 1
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
            drawn = batch.some(random.choice(batch.n, count, replace=False, p=batch.chances())).rows()
            self.centers = self.centers.copy()
            self.centers[moved] = np.where(np.isnan(drawn), self.centers[moved], drawn)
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
        before = means.centers if least_move else None
        distortion = means.learn(batch, threads)
        after_batch(batch, distortion)
        if plateau.is_reached(distortion):
            return True
        if before is not None and ((means.centers - before) ** 2).sum() <= least_move:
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
