"""Compute the exact optimum in one dimension, where each cluster is a segment of the sorted values.

Instead of limiting the number of segments, we charge a penalty for each. One pass of dynamic programming then finds the
best cuts. The cost of a segment is a Monge function, so the pass needs only a queue of candidates for where the last
segment begins. A few passes find the penalty that gives exactly k segments.

The memory is linear in n. Neither the memory nor the time grows with k.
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

_VALUES_BETWEEN_CHECKS = 100_000  # so that Ctrl-C and the time limit are seen
_BYTES_PER_VALUE = 110  # the prefix sums, the table, and copies of the values and weights
# The values are scaled up to about 2 to this power. It is as large as is safe, so that the squares of small
# differences do not underflow.
_SCALED_EXPONENT = 400


class _Cuts(NamedTuple):
    """The best segments for one penalty. Segment s is values[at[s]:at[s + 1]]."""

    at: np.ndarray
    cost: float
    penalty: float

    @property
    def segments(self) -> int:
        return len(self.at) - 1


class _Table(NamedTuple):
    """The arrays of the dynamic program. The first three have an entry for each prefix of the values."""

    costs: Floats1  # the cost of the prefix's best segments, without the penalties
    counts: Ints1  # the number of these segments
    parents: Ints1  # where the last of them begins
    queue: Ints1  # the candidates for the beginning of the last segment
    best_from: Ints1  # for each candidate in the queue, the shortest prefix for which it is the best


def optimal_centers(values: np.ndarray, weights: np.ndarray | None, k: int, check: Callable[[], None]) -> np.ndarray:
    """Return the k x 1 centers with the least SSE, in rising order.

    If fewer than k distinct values have weight, the last center is repeated. `check` is called often, and may raise.
    """
    values, weights = _merge_equal_values(values.ravel(), weights)
    check()
    if len(values) > k:
        at = _best_cuts(values, weights, k, check) if k > 1 else np.array([0, len(values)])
        firsts = values[at[:-1]]
        offsets = values - np.repeat(firsts, np.diff(at))
        values = firsts + np.add.reduceat(weights * offsets, at[:-1]) / np.add.reduceat(weights, at[:-1])
    return np.pad(values, (0, k - len(values)), mode="edge").reshape(k, 1)


def _merge_equal_values(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values that have weight, in rising order, and the total weight of each."""
    if weights is None:
        values, counts = np.unique(values, return_counts=True)
        return values.astype(np.float64), counts.astype(np.float64)
    values, places = np.unique(values[weights > 0], return_inverse=True)
    return values.astype(np.float64), np.bincount(places, weights[weights > 0])


def _best_cuts(values: np.ndarray, weights: np.ndarray, k: int, check: Callable[[], None]) -> np.ndarray:
    """Return the k + 1 boundaries of the best k segments of these distinct, sorted values."""
    n = len(values)
    require_memory(_BYTES_PER_VALUE * n, f"the exact optimum of {n:,} distinct values")
    nearest_zero, farthest = sorted((values[0], values[-1]), key=abs)
    if abs(farthest - nearest_zero) <= abs(nearest_zero):
        values = values - nearest_zero  # This subtraction is exact, by Sterbenz's lemma.
    values = np.ldexp(values, _SCALED_EXPONENT - math.frexp(np.abs(values).max())[1])
    weights = np.ldexp(weights, -math.frexp(weights.max())[1])
    sums = np.zeros((n + 1, 6))
    _sum_outwards(values, weights, int(np.searchsorted(values, 0)), sums)
    table = _Table(np.zeros(n + 1), *np.zeros((4, n + 1), np.int32))

    def solve(penalty: float) -> _Cuts:
        head = tail = 0
        for start in range(0, n, _VALUES_BETWEEN_CHECKS):
            check()
            head, tail = _extend_table(sums, table, penalty, start, min(start + _VALUES_BETWEEN_CHECKS, n), head, tail)
        at = np.empty(table.counts[n] + 1, np.int64)
        _trace_cuts(table.parents, at)
        return _Cuts(at, float(table.costs[n]), penalty)

    # `few` has fewer than k segments, and `many` has more. Each pass tries to bring one of them closer to k.
    few = _Cuts(np.array([0, n]), _whole_cost(sums), math.inf)
    many = _Cuts(np.arange(n + 1), 0.0, 0.0)
    # For a smooth density p the least SSE is about (the integral of p^(1/3))^3 / 12k^2, and the penalty is its slope.
    guess: float | None = float(np.cbrt(weights[1:] * np.diff(values) ** 2).sum() / k) ** 3 / 4
    while True:
        # On the plot of cost against the number of segments, this is the slope of the chord from `few` to `many`.
        chord = max(few.cost - many.cost, 0.0) / (many.segments - few.segments)
        found = solve(chord if guess is None else guess)
        if found.segments == k:
            return found.at
        narrower = few.segments < found.segments < many.segments
        if guess is None and not narrower:  # No solution lies below the chord, so the best k segments lie on it.
            return _splice(few.at, many.at, k)
        if few.segments <= found.segments <= many.segments:
            if found.segments < k:
                few = found
            else:
                many = found
        guess = _next_penalty(few, many, found, k) if narrower else None


def _next_penalty(few: _Cuts, many: _Cuts, last: _Cuts, k: int) -> float | None:
    """Guess the penalty that gives k segments, assuming that their number follows a power law.

    None means that the slope of the chord should be used instead. That is slower, but it is sure to make progress.
    """
    if many.segments - few.segments == 2:
        return None
    if many.penalty == 0 or few.penalty == math.inf:
        return last.penalty * (last.segments / k) ** 3
    share = math.log(k / few.segments) / math.log(many.segments / few.segments)
    return few.penalty ** (1 - share) * many.penalty**share


def _splice(few: np.ndarray, many: np.ndarray, k: int) -> np.ndarray:
    """Return the cuts of k segments, made from two sets of cuts that are both best for the same penalty.

    The result follows `many` up to a segment that lies inside a segment of `few`, and follows `few` from there on.
    """
    extra = k + 1 - len(few)
    segment = int(np.argmax(many[extra + 1 : k + 1] <= few[1:]))
    return np.concatenate([many[: segment + extra + 1], few[segment + 1 :]])


@kernel
def _sum_outwards(values: Floats1, weights: Floats1, zero: int, sums: Floats2) -> None:
    """Fill `sums` with the prefix sums of w, w x and w x², each as a high and a low part (a double-double).

    The sums start at x = 0 and go outwards in both directions, so that no large value swamps the small ones.
    """
    n = len(values)
    for step in range(n):
        i = zero + step if zero + step < n else n - 1 - step
        if i >= zero:
            source, target = i, i + 1
            weight = weights[i]
        else:
            source, target = i + 1, i
            weight = -weights[i]
        high, low = weight, 0.0
        for column in range(0, 6, 2):
            total, error = two_sum(sums[source, column], high)
            sums[target, column], sums[target, column + 1] = two_sum(total, error + (sums[source, column + 1] + low))
            product = high * values[i]
            high, low = product, fma(low, values[i], fma(high, values[i], -product))


@inline
def _sum_between(sums: Any, start: int, stop: int, column: int) -> tuple[float, float]:
    """Return one of the three sums over values[start:stop], as a high and a low part."""
    high, error = two_sum(sums[6 * stop + column], -sums[6 * start + column])
    return high, error + (sums[6 * stop + column + 1] - sums[6 * start + column + 1])


@inline
def _segment_cost(sums: Any, start: int, stop: int) -> float:
    """Return the SSE of values[start:stop], as (weight * squares - total²) / weight.

    The two products nearly cancel. Each `fma` cancels their leading bits before it rounds.
    """
    weight, weight_low = _sum_between(sums, start, stop, 0)
    total, total_low = _sum_between(sums, start, stop, 2)
    squares, squares_low = _sum_between(sums, start, stop, 4)
    square = total * total
    leading = fma(weight, squares, -square) - fma(total, total, -square)
    trailing = weight * squares_low + weight_low * (squares + squares_low) - total_low * (2 * total + total_low)
    scaled = leading + trailing
    weight += weight_low
    # A single value costs exactly 0. For a far outlier, the formula's rounding error could swamp all other costs.
    return scaled / weight if stop - start > 1 and scaled > 0 and weight > 0 else 0.0


@kernel
def _whole_cost(sums: Floats2) -> float:
    """Return the SSE of all the values as one segment."""
    return _segment_cost(flat(sums), 0, len(sums) - 1)


@inline
def _beats(sums: Any, costs: Any, handicap: float, new: int, old: int, stop: int) -> bool:
    """Return whether the last segment of values[:stop] had better begin at `new` than at `old`.

    `handicap` is how much more `old` pays in penalties than `new` does.
    """
    return (costs[new] + _segment_cost(sums, new, stop)) - (costs[old] + _segment_cost(sums, old, stop)) < handicap


@inline
def _first_win(sums: Any, costs: Any, handicap: float, new: int, old: int, loses: int, n: int) -> int:
    """Return the first stop after `loses` for which `new` beats `old`, or n + 1 if there is none.

    That stop is seldom far away, so the search begins with small steps and doubles them.
    """
    wins = n + 1
    step = 1
    while wins - loses > 1:
        stop = n if step == 16 and wins > n else min(loses + step, (loses + wins) // 2)
        if _beats(sums, costs, handicap, new, old, stop):
            wins = stop
        else:
            loses = stop
        step = min(2 * step, n + 16)
    return wins


@kernel
def _extend_table(
    prefixes: Floats2, table: _Table, penalty: float, start: int, stop: int, head: int, tail: int
) -> tuple[int, int]:
    """Solve the prefixes values[:i + 1] for i from `start` to `stop`. Return the new head and tail of the queue.

    The costs and the numbers of segments are kept apart, because in their sum a large penalty would swamp the costs.
    """
    sums = flat(prefixes)
    n = len(prefixes) - 1
    costs, counts, parents = flat(table.costs), flat(table.counts), flat(table.parents)
    queue, best_from = flat(table.queue), flat(table.best_from)
    for new in range(start, stop):
        wins_from = new + 1
        while tail > head:
            old = queue[tail - 1]
            first = max(best_from[tail - 1], new + 1)
            handicap = penalty * (counts[old] - counts[new])
            if not _beats(sums, costs, handicap, new, old, first):
                wins_from = _first_win(sums, costs, handicap, new, old, first, n)
                break
            tail -= 1
        if wins_from <= n:
            queue[tail], best_from[tail] = new, wins_from
            tail += 1
        while head + 1 < tail and best_from[head + 1] <= new + 1:
            head += 1
        parent = queue[head]
        costs[new + 1] = costs[parent] + _segment_cost(sums, parent, new + 1)
        counts[new + 1] = counts[parent] + 1
        parents[new + 1] = parent
    return head, tail


@kernel
def _trace_cuts(parents: Ints1, at: Longs1) -> None:
    """Fill `at` with the boundaries of the best segments, following `parents` back from the end."""
    at[-1] = len(parents) - 1
    for segment in range(len(at) - 2, -1, -1):
        at[segment] = parents[at[segment + 1]]
