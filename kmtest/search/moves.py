"""The moves that several methods share: a Lloyd move, a random swap, and Lloyd's algorithm to convergence.

The rules of the setting `empty_clusters` are applied here.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.engines import ENGINES
from kmtest.engines.support.protocol import LocalEngine
from kmtest.errors import InputError
from kmtest.search.settings import NO_LIMIT
from kmtest.search.state import Search, Solution

# A point may leave a cluster only if this share of the cluster's weight stays. With less, rounding would ruin the mean.
LEAST_WEIGHT_LEFT = 1e-9
_FILLING_RULES = ("relocate", "transfer")  # the rules that give an empty cluster a new center
_VALUES_AT_ONCE = 2**17  # limits the size of temporary arrays
_MOST_RISES = 200  # A user's engine that raises the cost so often would never let Lloyd's algorithm end.
_MOST_STAGES_PAST_LIMIT = 1000  # for a run of a hybrid whose distortion is negative


def lloyd_move(search: Search, current: Solution, damping: float = 1.0, rule: str | None = None) -> Solution:
    """Move each center to the mean of its points, and return the evaluated solution.

    `damping` is the share of the way to the mean that a center goes. `rule` overrides the setting `empty_clusters`.
    """
    rule = rule or search.settings.empty_clusters
    totals = current.totals or search.visit(current)
    if rule == "drop" and not totals.weights.all():
        # Dropping an empty cluster changes no point's cluster. It is done first, as a step of its own, so that the
        # engine can count the points that the move itself reassigns.
        current = Solution(current.centers[totals.weights > 0], current.sse)
        totals = search.visit(current)
    centers = totals.means
    if damping != 1:
        weights = totals.weights[:, None]
        sums = totals.means * weights if totals.sums is None else totals.sums
        with np.errstate(invalid="ignore", divide="ignore"):
            damped = (1 - damping) * current.centers + (damping * sums) / weights
        centers = np.where(weights > 0, damped, centers)
    if rule in _FILLING_RULES and not totals.weights.all():
        empty = np.flatnonzero(totals.weights == 0)
        search.visit(current)
        centers = centers.copy()
        if rule == "transfer" and isinstance(search.engine, LocalEngine):
            far = _take_out_farthest_points(search.engine, len(empty), totals.weights.copy(), centers)
        else:
            far = search.engine.farthest_points(len(empty))
        centers[empty[: len(far)]] = far
    search.tell("moved", centers, totals.costs, None)
    return search.evaluate(centers)


def _take_out_farthest_points(engine: LocalEngine, count: int, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the points that are farthest from their centers, and remove them from `weights` and `means` in place.

    A point is not removed if its cluster would be left with almost no weight.
    """
    numbers = engine.farthest_numbers(count)
    far = engine.data.take(numbers)
    for point, j, weight in zip(far, engine.labels()[numbers], engine.data.weights_at(numbers)):
        if weights[j] - weight > LEAST_WEIGHT_LEFT * weights[j]:
            weights[j] -= weight
            means[j] -= (point - means[j]) * (weight / weights[j])
    return far


def cluster_costs(solution: Solution) -> np.ndarray | None:
    """Return the cost of each cluster, or None if no engine has evaluated the solution."""
    return None if solution.totals is None else solution.totals.costs


def swap_random_center(search: Search, centers: np.ndarray, last: Solution) -> np.ndarray:
    """Return a copy of the centers in which a random center is replaced by a random point.

    `last` is the solution that was evaluated most recently. The listeners are told its costs.
    """
    j = search.stream.index(len(centers))
    centers = centers.copy()
    centers[j] = search.data.take(search.data.draw(search.stream))
    search.tell("moved", centers, cluster_costs(last), j)
    return centers


def run_lloyd(
    search: Search, current: Solution, most_moves: float = math.inf, recorded: bool = True, rule: str | None = None
) -> tuple[Solution, bool]:
    """Run Lloyd's algorithm to convergence, or for `most_moves` moves. Return the solution and whether it converged.

    If `recorded` is true, each move is recorded as a stage, and the stage limit applies.
    """
    rule = rule or search.settings.empty_clusters
    current = current._replace(totals=search.visit(current))
    fingerprints: set[int] = set()
    moves = 0
    while moves < most_moves and not (recorded and search.stage >= search.limit):
        before = current  # This comes before the move, so that the older centers are freed first.
        current = lloyd_move(search, before, rule=rule)
        moves += 1
        if recorded:
            search.record("lloyd", current)
        if _has_converged(search, before, current, rule):
            return current, True
        # Rounding can make the centers cycle where exact arithmetic would have stopped.
        if current.sse >= before.sse:
            fingerprint = hash(current.centers.tobytes())
            if fingerprint in fingerprints:
                return current, True
            fingerprints.add(fingerprint)
            is_rising = len(fingerprints) > _MOST_RISES and current.sse > before.sse * (1 + 1e-6)
            if is_rising and search.limit == NO_LIMIT and ENGINES[search.engine.name].is_users:
                raise InputError(
                    f"the cost keeps rising under engine {search.engine.name}, so its labels are not those of the "
                    "nearest centers; `validate yes` shows the first wrong one"
                )
    return current, False


def _has_converged(search: Search, before: Solution, after: Solution, rule: str) -> bool:
    """Return whether Lloyd's algorithm may stop after the move from `before` to `after`."""
    assert after.totals is not None
    if rule in _FILLING_RULES and after.sse > search.negligible_sse and not after.totals.weights.all():
        return False  # The next move will fill an empty cluster.
    if after.totals.reclassified == 0 or 0 < after.sse <= search.negligible_sse:
        return True
    tolerance = search.settings.tolerance
    comparable = tolerance > 0 and before.centers.shape == after.centers.shape
    return comparable and squared_move(before.centers, after.centers) <= tolerance


def squared_move(before: np.ndarray, after: np.ndarray) -> float:
    """Return the sum of the squared distances that the centers have moved."""
    step = 1 + _VALUES_AT_ONCE // before.shape[1]
    return sum(float(((after[j : j + step] - before[j : j + step]) ** 2).sum()) for j in range(0, len(before), step))


def relative_loss(before: float, after: float) -> float:
    """Return the share by which the distortion fell, which kmltest calls RDL (relative distortion loss).

    A division by zero gives an infinity, as in IEEE arithmetic, except that 0 / 0 counts as 0.
    """
    if before:
        return (before - after) / before
    return math.copysign(math.inf, -after) if after else 0.0


def finish_run(search: Search, current: Solution, best: Solution, **details: float) -> Solution:
    """Finish a run of either hybrid method: make Lloyd stages until one gains no more than `min_consec_rdl`."""
    while True:
        before = current.sse
        current = lloyd_move(search, current, search.settings.damp_factor)
        loss = relative_loss(before, current.sse)
        search.record("lloyd", current, best, **details, consecRDL=loss)
        if loss <= search.settings.min_consec_rdl:
            return current
        # Cancellation can make the classic engine's distortion negative, and then it can seem to improve for ever.
        if before < 0 and search.stage > search.limit + _MOST_STAGES_PAST_LIMIT:
            return current
