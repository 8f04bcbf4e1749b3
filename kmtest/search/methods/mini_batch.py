"""Sculley, "Web-scale k-means clustering": each center is the running mean of the points that batches have given it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kmtest.data.extremes import with_workable_weights
from kmtest.data.points import LocalPoints
from kmtest.engines import AUTO, EngineSettings, make_engine
from kmtest.engines.support.protocol import Evaluation
from kmtest.search.state import Search, Solution

PATIENCE = 10  # batches
_VALUES_AT_ONCE = 2**16
_FIRST_BATCHES = 5  # the highest of these starts the average, as one lucky batch would end the search at once
_MOST_ABOVE_MEAN = 5  # or one crowd of duplicates would make sound centers look starved


def engine_totals(data: LocalPoints, centers: np.ndarray, threads: int | None) -> tuple[Any, Evaluation, float]:
    """A new engine, its one evaluation, and the factor from its weights to those of `data`."""
    workable, unit = with_workable_weights(data)
    engine = make_engine(AUTO.name, workable, len(centers), EngineSettings(threads=threads))
    return engine, engine.evaluate(centers), unit


class RunningMeans:
    """It holds only arrays and numbers, so that an estimator that has one can be pickled."""

    def __init__(self, centers: np.ndarray) -> None:
        self.centers, self.weights = np.array(centers, np.float64, order="C"), np.zeros((len(centers), 1))
        self.batches = self.pairs = 0

    def learn(self, batch: LocalPoints, threads: int | None) -> float:
        """Returns the batch's distortion before the move. A whole batch at once is the paper's point by point."""
        engine, totals, unit = engine_totals(batch, self.centers, threads)
        added = engine.data.cell_weights(engine.labels(), totals.weights) * unit
        self.weights = self.weights + added  # one for each coordinate, once there have been gaps
        shares = np.divide(added, self.weights, out=np.zeros_like(self.weights), where=self.weights > 0)
        centers, step = totals.means, 1 + _VALUES_AT_ONCE // batch.dim
        for some in (slice(j, j + step) for j in range(0, len(centers), step)):  # in place, as they can be large
            old = self.centers[some]
            np.copyto(centers[some], old + shares[some] * (centers[some] - old), where=shares[some] != 1)
        self.centers = batch.as_centers(centers, self.centers)
        self.batches, self.pairs = self.batches + 1, self.pairs + totals.pairs
        return totals.sse / engine.data.total_weight

    def move_starving(self, batch: LocalPoints, share: float, random: np.random.Generator) -> None:
        """Centers below a share of the greatest weight go to points of the batch, weighing as the least of the rest."""
        weights = self.weights.max(axis=1)
        is_fed = weights >= share * min(weights.max(), _MOST_ABOVE_MEAN * weights.mean())
        room = batch.n_weighted if batch.weights is None else np.count_nonzero(batch.weights / batch.total_weight)
        if count := min(int((~is_fed).sum()), int(room) // 2):
            moved, self.centers = np.argsort(weights, kind="stable")[:count], self.centers.copy()
            drawn = batch.some(random.choice(batch.n, count, replace=False, p=batch.chances())).rows()
            self.centers[moved] = np.where(np.isnan(drawn), self.centers[moved], drawn)
            self.weights[moved] = weights[is_fed].min()


class Plateau:
    """Watches the batches' distortion, averaged over about half a pass, for a run of batches without a new low."""

    def __init__(self, batches_to_a_pass: int, patience: float) -> None:
        self._rate, self._patience = min(2 / batches_to_a_pass, 1.0), patience
        self.average, self._lowest, self._waited, self._seen = 0.0, math.inf, 0, 0

    def is_reached(self, distortion: float) -> bool:
        self._seen += 1
        if self._seen <= _FIRST_BATCHES:
            self.average = max(self.average, distortion)
            return False
        self.average += self._rate * (distortion - self.average)
        self._waited = 0 if self.average < self._lowest else self._waited + 1
        self._lowest = min(self._lowest, self.average)
        return self._waited >= self._patience


def mini_batch(search: Search) -> tuple[Solution, str]:
    """A stage is a pass's worth of batches, or what is left of one, and then an exact evaluation."""
    data, size, solution = search.data, search.settings.batch_size, search.start()
    means, drawn, count = RunningMeans(solution.centers), data.batches(size, search.stream.spawn()), -(-data.n // size)
    plateau, has_settled = Plateau(count, PATIENCE), False
    while not has_settled and search.stage < search.limit:
        for _ in range(count):
            search.check()
            if has_settled := plateau.is_reached(means.learn(next(drawn), search.threads)):
                break
        search.count(means.pairs, 0)
        means.pairs = 0
        search.tell("moved", means.centers, solution.totals and solution.totals.costs, None)
        search.record("batches", solution := search.evaluate(means.centers))
    return solution, "converged" if has_settled else "stage_limit"
