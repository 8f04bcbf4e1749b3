"""The proof for many dimensions. Large data are dealt into groups, whose bounds add up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kmtest.proof.by_prices import CLOSE_ENOUGH
from kmtest.proof.check_matrix import check_matrix, pair_costs
from kmtest.proof.matrix_search import MatrixSearch
from kmtest.runtime.clock import clock
from kmtest.runtime.threads import run_tasks

MOST_IN_A_GROUP = 2500
_STEPS = 40  # A group should have time for so many steps.
_MOST_STEPS = 3000


def _check_seconds(size: int) -> float:
    """Return a generous guess at the time of a check, which cannot be interrupted."""
    return 3e-4 + 6e-8 * size**2 + 1.6e-10 * size**3


def _group_seconds(size: int, dim: int, k: int) -> float:
    step = 5e-4 + 1e-9 * size * (k + 15) ** 2 + 2e-9 * (k + 15) ** 3 + size**2 * (1.5e-9 + 6e-11 * (k + 15))
    return _STEPS * step + _check_seconds(size) + size**2 * (5e-8 + 5e-11 * dim)


def group_size(n: int, dim: int, k: int, seconds: float, threads: int) -> tuple[int, float]:
    """Return the largest size for which there is time, and the share of the points that its groups will reach."""
    least = min(n, max(10 * k, 150), MOST_IN_A_GROUP)
    count = math.ceil(n / MOST_IN_A_GROUP)
    while n / count > least and math.ceil(count / threads) * _group_seconds(n // count, dim, k) > seconds:
        count += 1 + count // 8
    size = math.ceil(n / count)
    return size, min(seconds * threads / (count * _group_seconds(size, dim, k)), 1.0)


def bounds_by_matrices(
    take: Callable[[np.ndarray], Any],
    weights: np.ndarray,
    labels: np.ndarray,
    k: int,
    size: int,
    deadline: float,
    threads: int,
) -> Iterator[float]:
    """Yield true bounds. `take` gives rows by their numbers, and `labels` are those of a good clustering."""
    count = math.ceil(len(labels) / size)
    shuffled = np.random.default_rng(0).permutation(len(labels))
    order = shuffled[np.argsort(labels[shuffled], kind="stable")]  # Each cluster is dealt out evenly.
    bounds = [0.0] * count

    def prove(group: int) -> None:
        members = order[group::count]
        turns_left = math.ceil((count - group) / threads)
        last = deadline - _check_seconds(len(members))
        if len(members) <= k or clock() + _check_seconds(len(members)) / 2 > last:
            return
        # A group gets its share of the time, but always a few steps. Later groups may then be left out.
        end = clock() + (deadline - clock()) / turns_left - _check_seconds(len(members))
        costs = pair_costs(take(members), weights[members])
        search = MatrixSearch(costs, weights[members], labels[members], k)
        search.improve(_STEPS // 2, last)
        steps = 0
        while True:
            steps = min(2 * steps or _STEPS, _MOST_STEPS)
            search.improve(steps, end)
            bound = check_matrix(costs, weights[members], search.certificate(), k)
            gain, bounds[group] = bound - bounds[group], max(bounds[group], bound)
            if clock() > end or steps == _MOST_STEPS or min(abs(gain), search.cost - bound) <= CLOSE_ENOUGH * bound:
                return

    try:
        run_tasks(prove, count, threads)
    except KeyboardInterrupt:
        yield math.fsum(bounds)
        raise
    yield math.fsum(bounds)
