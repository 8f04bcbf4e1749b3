"""The moves that several methods share, with the rules for a cluster that a move leaves empty."""

from __future__ import annotations

import math

import numpy as np

from kmtest.engines.support.protocol import LocalEngine
from kmtest.search.state import Search, Solution

LEAST_LEFT = 1e-9  # of a cluster's weight; with less, its mean would be lost to rounding
CLEAR_GAIN = 1 - 1e-10  # a gain must exceed rounding, or two moves could undo each other for ever
_FILLING_RULES = ("relocate", "transfer")
_VALUES_AT_ONCE = 2**17


def lloyd_move(search: Search, current: Solution, damping: float = 1.0, rule: str | None = None) -> Solution:
    """Move each center to its points' mean, and evaluate. `rule` overrides `empty_clusters`."""
    rule = rule or search.settings.empty_clusters
    totals = current.totals or search.visit(current)
    if rule == "drop" and not totals.weights.all():
        # Dropping changes no point's cluster. Done first and alone, it lets the engine count what the move changes.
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
            far = _taken_out(search.engine, len(empty), totals.weights.copy(), centers)
        else:
            far = search.engine.farthest_points(len(empty))
        centers[empty[: len(far)]] = far
    search.tell("moved", centers, totals.costs, None)
    return search.evaluate(centers)


def _taken_out(engine: LocalEngine, count: int, weights: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The farthest points. They leave the means of their clusters, unless that would leave next to nothing."""
    far = engine.data.take(numbers := engine.farthest_numbers(count))
    for point, j, weight in zip(far, engine.labels()[numbers], engine.data.weights_at(numbers)):
        if weights[j] - weight > LEAST_LEFT * weights[j]:
            weights[j] -= weight
            means[j] -= (point - means[j]) * (weight / weights[j])
    return far


def swapped(search: Search, centers: np.ndarray, last: Solution) -> np.ndarray:
    """The centers with a random one replaced by a random point. `last` is the last of them to be evaluated."""
    j = search.stream.index(len(centers))
    centers = centers.copy()
    centers[j] = search.data.take(search.data.draw(search.stream))
    search.tell("moved", centers, last.totals and last.totals.costs, j)
    return centers


def descend(
    search: Search, current: Solution, most_moves: float = math.inf, recorded: bool = True, rule: str | None = None
) -> tuple[Solution, bool]:
    """Lloyd moves until one changes no point's cluster. Returns the solution, and whether it got that far.

    If `recorded`, each move is a stage and the stage limit holds.
    """
    rule = rule or search.settings.empty_clusters
    current = current._replace(totals=search.visit(current))
    seen: set[int] = set()
    moves = 0
    while moves < most_moves and not (recorded and search.stage >= search.limit):
        before = current  # first, so that the centers before these are freed
        current = lloyd_move(search, before, rule=rule)
        moves += 1
        if recorded:
            search.record("lloyd", current)
        if _is_settled(search, before, current, rule):
            return current, True
        # Rounding can make centers cycle where exact arithmetic would have stopped.
        if current.sse >= before.sse:
            if (fingerprint := hash(current.centers.tobytes())) in seen:
                return current, True
            seen.add(fingerprint)
    return current, False


def _is_settled(search: Search, before: Solution, after: Solution, rule: str) -> bool:
    assert after.totals is not None
    if rule in _FILLING_RULES and after.sse > search.negligible_sse and not after.totals.weights.all():
        return False
    if after.totals.reclassified == 0 or 0 < after.sse <= search.negligible_sse:
        return True
    tolerance = search.settings.tolerance
    comparable = tolerance > 0 and before.centers.shape == after.centers.shape
    return comparable and squared_move(before.centers, after.centers) <= tolerance


def squared_move(before: np.ndarray, after: np.ndarray) -> float:
    step = 1 + _VALUES_AT_ONCE // before.shape[1]
    return sum(float(((after[j : j + step] - before[j : j + step]) ** 2).sum()) for j in range(0, len(before), step))


def relative_loss(before: float, after: float) -> float:
    """kmltest's RDL, the share of the distortion that was lost, in IEEE arithmetic. An undefined one counts as 0."""
    if before:
        return (before - after) / before
    return math.copysign(math.inf, -after) if after else 0.0


def finish_run(search: Search, current: Solution, best: Solution, **details: float) -> Solution:
    """The end of a run of either hybrid: Lloyd stages until one gains no more than `min_consec_rdl`."""
    while True:
        before, current = current.sse, lloyd_move(search, current, search.settings.damp_factor)
        loss = relative_loss(before, current.sse)
        search.record("lloyd", current, best, **details, consecRDL=loss)
        # A distortion that has cancelled to below 0 can seem to gain for ever.
        if loss <= search.settings.min_consec_rdl or (before < 0 and search.stage > search.limit + 1000):
            return current
