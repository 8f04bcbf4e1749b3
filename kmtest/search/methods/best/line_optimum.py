"""The optimum in one dimension, where clusters are runs of the sorted values.

With a penalty for each run in place of a limit on their number, one pass of dynamic programming finds the best cuts
(a run's cost is a Monge function, so a queue of contenders is enough). A few passes find the penalty that gives k runs.
Memory is linear in n, and neither it nor the time grows with k.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kmtest.engines.support.cluster_sums import two_sum
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Longs1
from kmtest.runtime.simd import flat, fma

_VALUES_BETWEEN_CHECKS = 100_000
_BYTES_PER_VALUE = 110  # the prefix sums, the table, and copies of the values and weights
_SCALED_EXPONENT = 400  # as large as is safe, so that small gaps do not underflow when squared


class _Cuts(NamedTuple):
    """The best runs for a penalty. Run r is values[at[r]:at[r + 1]]."""

    at: np.ndarray
    cost: float
    penalty: float

    @property
    def runs(self) -> int:
        return len(self.at) - 1


class _Table(NamedTuple):
    """The dynamic program, with an entry for each prefix of the values."""

    costs: Floats1
    counts: Ints1  # of runs
    parents: Ints1  # where the last run begins
    queue: Ints1
    reigns: Ints1


def optimal_centers(values: np.ndarray, weights: np.ndarray | None, k: int, check: Callable[[], None]) -> np.ndarray:
    """The k x 1 rising centers of least SSE. With fewer than k distinct values that have weight, the last repeats."""
    values, weights = _merged(values.ravel(), weights)
    check()
    if len(values) > k:
        at = _best_cuts(values, weights, k, check) if k > 1 else np.array([0, len(values)])
        firsts = values[at[:-1]]
        offsets = values - np.repeat(firsts, np.diff(at))
        values = firsts + np.add.reduceat(weights * offsets, at[:-1]) / np.add.reduceat(weights, at[:-1])
    return np.pad(values, (0, k - len(values)), mode="edge").reshape(k, 1)


def _merged(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values that have weight, rising, and their weights."""
    if weights is None:
        values, counts = np.unique(values, return_counts=True)
        return values.astype(np.float64), counts.astype(np.float64)
    values, places = np.unique(values[weights > 0], return_inverse=True)
    return values.astype(np.float64), np.bincount(places, weights[weights > 0])


def _best_cuts(values: np.ndarray, weights: np.ndarray, k: int, check: Callable[[], None]) -> np.ndarray:
    n = len(values)
    require_memory(_BYTES_PER_VALUE * n, f"the exact optimum of {n:,} distinct values")
    nearest_zero, farthest = sorted((values[0], values[-1]), key=abs)
    if abs(farthest - nearest_zero) <= abs(nearest_zero):
        values = values - nearest_zero  # exact, by Sterbenz's lemma
    values = np.ldexp(values, _SCALED_EXPONENT - math.frexp(np.abs(values).max())[1])
    weights = np.ldexp(weights, -math.frexp(weights.max())[1])
    sums = np.zeros((n + 1, 6))
    _sum_outwards(values, weights, int(np.searchsorted(values, 0)), sums)
    table = _Table(np.zeros(n + 1), *np.zeros((4, n + 1), np.int32))

    def solve(penalty: float) -> _Cuts:
        head = tail = 0
        for start in range(0, n, _VALUES_BETWEEN_CHECKS):
            check()
            head, tail = _extend(sums, table, penalty, start, min(start + _VALUES_BETWEEN_CHECKS, n), head, tail)
        at = np.empty(table.counts[n] + 1, np.int64)
        _trace(table.parents, at)
        return _Cuts(at, float(table.costs[n]), penalty)

    few, many = _Cuts(np.array([0, n]), _whole_cost(sums), math.inf), _Cuts(np.arange(n + 1), 0.0, 0.0)
    # For a smooth density p the least SSE is about (the integral of p^(1/3))^3 / 12k^2, and the penalty is its slope.
    guess: float | None = float(np.cbrt(weights[1:] * np.diff(values) ** 2).sum() / k) ** 3 / 4
    while True:
        chord = max(few.cost - many.cost, 0.0) / (many.runs - few.runs)
        found = solve(chord if guess is None else guess)
        if found.runs == k:
            return found.at
        narrower = few.runs < found.runs < many.runs
        if guess is None and not narrower:  # nothing lies below the chord, so k runs lie on it
            return _spliced(few.at, many.at, k)
        if few.runs <= found.runs <= many.runs:
            few, many = (found, many) if found.runs < k else (few, found)
        guess = _next_penalty(few, many, found, k) if narrower else None


def _next_penalty(few: _Cuts, many: _Cuts, last: _Cuts, k: int) -> float | None:
    """A guess by a power law. None asks for the slope of the chord, which is slower but certain to get somewhere."""
    if many.runs - few.runs == 2:
        return None
    if many.penalty == 0 or few.penalty == math.inf:
        return last.penalty * (last.runs / k) ** 3
    share = math.log(k / few.runs) / math.log(many.runs / few.runs)
    return few.penalty ** (1 - share) * many.penalty**share


def _spliced(few: np.ndarray, many: np.ndarray, k: int) -> np.ndarray:
    """k runs out of two sets that are best for one penalty: cross over where a run of `many` lies in one of `few`."""
    extra = k + 1 - len(few)
    run = int(np.argmax(many[extra + 1 : k + 1] <= few[1:]))
    return np.concatenate([many[: run + extra + 1], few[run + 1 :]])


@kernel
def _sum_outwards(values: Floats1, weights: Floats1, zero: int, sums: Floats2) -> None:
    """Prefix sums of w, wx and wxx as double-doubles. They start at x = 0, so that no large value drowns small ones."""
    n = len(values)
    for step in range(n):
        i = zero + step if zero + step < n else n - 1 - step
        source, target, weight = (i, i + 1, weights[i]) if i >= zero else (i + 1, i, -weights[i])
        high, low = weight, 0.0
        for column in range(0, 6, 2):
            total, error = two_sum(sums[source, column], high)
            sums[target, column], sums[target, column + 1] = two_sum(total, error + (sums[source, column + 1] + low))
            product = high * values[i]
            high, low = product, fma(low, values[i], fma(high, values[i], -product))


@inline
def _between(sums: Any, start: int, stop: int, column: int) -> tuple[float, float]:
    high, error = two_sum(sums[6 * stop + column], -sums[6 * start + column])
    return high, error + (sums[6 * stop + column + 1] - sums[6 * start + column + 1])


@inline
def _run_cost(sums: Any, start: int, stop: int) -> float:
    """The SSE of values[start:stop], as (WQ - SS) / W. Each fma cancels the leading bits before it rounds."""
    weight, weight_low = _between(sums, start, stop, 0)
    total, total_low = _between(sums, start, stop, 2)
    squares, squares_low = _between(sums, start, stop, 4)
    square = total * total
    leading = fma(weight, squares, -square) - fma(total, total, -square)
    trailing = weight * squares_low + weight_low * (squares + squares_low) - total_low * (2 * total + total_low)
    scaled, weight = leading + trailing, weight + weight_low
    # The noise in the cost of a lone, far outlier could drown all other costs.
    return scaled / weight if stop - start > 1 and scaled > 0 and weight > 0 else 0.0


@kernel
def _whole_cost(sums: Floats2) -> float:
    return _run_cost(flat(sums), 0, len(sums) - 1)


@inline
def _beats(sums: Any, costs: Any, handicap: float, new: int, old: int, stop: int) -> bool:
    return (costs[new] + _run_cost(sums, new, stop)) - (costs[old] + _run_cost(sums, old, stop)) < handicap


@inline
def _takeover(sums: Any, costs: Any, handicap: float, new: int, old: int, loses: int, n: int) -> int:
    """The first stop after `loses` for which `new` beats `old`, or n + 1. It is seldom far, so steps double."""
    wins, step = n + 1, 1
    while wins - loses > 1:
        stop = n if step == 16 and wins > n else min(loses + step, (loses + wins) // 2)
        if _beats(sums, costs, handicap, new, old, stop):
            wins = stop
        else:
            loses = stop
        step = min(2 * step, n + 16)
    return wins


@kernel
def _extend(
    prefixes: Floats2, table: _Table, penalty: float, start: int, stop: int, head: int, tail: int
) -> tuple[int, int]:
    """Solve values[:i + 1] for i from start to stop. The last run begins at queue[q] for stops from reigns[q] on.

    Costs and counts of runs are kept apart, since a large penalty would drown the costs in their sum.
    """
    sums, n = flat(prefixes), len(prefixes) - 1
    costs, counts, parents = flat(table.costs), flat(table.counts), flat(table.parents)
    queue, reigns = flat(table.queue), flat(table.reigns)
    for new in range(start, stop):
        reign = new + 1
        while tail > head:
            old, first = queue[tail - 1], max(reigns[tail - 1], new + 1)
            handicap = penalty * (counts[old] - counts[new])
            if not _beats(sums, costs, handicap, new, old, first):
                reign = _takeover(sums, costs, handicap, new, old, first, n)
                break
            tail -= 1
        if reign <= n:
            queue[tail], reigns[tail] = new, reign
            tail += 1
        while head + 1 < tail and reigns[head + 1] <= new + 1:
            head += 1
        parent = queue[head]
        costs[new + 1] = costs[parent] + _run_cost(sums, parent, new + 1)
        counts[new + 1], parents[new + 1] = counts[parent] + 1, parent
    return head, tail


@kernel
def _trace(parents: Ints1, at: Longs1) -> None:
    at[-1] = len(parents) - 1
    for run in range(len(at) - 2, -1, -1):
        at[run] = parents[at[run + 1]]
