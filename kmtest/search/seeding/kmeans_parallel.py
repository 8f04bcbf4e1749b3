"""k-means||: each of a few rounds draws about 2k candidates at once, and the candidates are then clustered.

For that clustering, each candidate gets the weight of the points that are nearest to it.

In a round, a point is drawn with the chance 2k * its cost / the total cost. The data are processed in blocks, and no
block knows the total cost. But a block knows its own cost, which is no larger. So each point gets a random ticket, and
is drawn if its ticket exceeds the total cost. A block offers the points whose tickets exceed its own cost, and the
final choice is made once the total is known. In that way, a round takes a single pass over the data.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.engines.support.tiles import as_tiles, nearest_row
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.plus_plus import plus_plus
from kmtest.search.seeding.side_search import run_side_search
from kmtest.search.state import Search

_ROUNDS = 5  # as in the paper
_MOST_ROUNDS = 100  # There are more than _ROUNDS rounds only while there are fewer than k candidates.
_DRAWS_PER_CENTER = 2  # the paper's oversampling factor
_VALUES_AT_ONCE = 2**14  # A block is processed in pieces of this size, which stay in the cache.


class Offer(NamedTuple):
    """What one block contributes to a round."""

    cost: float  # the cost of the block's points
    weights: np.ndarray  # for each candidate, the weight of the block's points that are nearest to it
    points: np.ndarray  # the points that may be drawn
    tickets: np.ndarray  # Each of these points is drawn if its ticket exceeds the total cost.


class Nearest(NamedTuple):
    """For each point, the nearest of the first `known` candidates, and the squared distance to it."""

    labels: np.ndarray
    distances: np.ndarray
    known: int


def no_nearest_yet(n: int) -> Nearest:
    """Return the `Nearest` of n points that have not been measured against any candidate."""
    return Nearest(np.zeros(n, np.int32), np.full(n, np.inf), 0)


def block_step(
    points: np.ndarray,
    weights: np.ndarray | None,
    candidates: np.ndarray,
    random: np.random.Generator,
    k: int,
    nearest: Nearest | None = None,
) -> Offer:
    """Do one block's part of a round.

    With `nearest` from the previous round, only the new candidates are measured. Its arrays are updated in place.
    """
    labels, distances, known = nearest or no_nearest_yet(len(points))
    if known < len(candidates):
        tiles = as_tiles(candidates[known:])
        step = 1 + _VALUES_AT_ONCE // points.shape[1]
        for start in range(0, len(points), step):
            some = slice(start, start + step)
            rows = readonly(np.ascontiguousarray(points[some], np.float64))
            _update_nearest(rows, tiles, known, labels[some], distances[some])
    costs = distances if weights is None else weights * distances
    cost = float(costs.sum())
    offered, offered_tickets = [], []
    for start in range(0, len(points), _VALUES_AT_ONCE):
        piece = costs[start : start + _VALUES_AT_ONCE]
        with np.errstate(over="ignore"):
            tickets = _DRAWS_PER_CENTER * k * piece / (1 - random.random(len(piece)))
        offered.append(start + np.flatnonzero(tickets > cost))
        offered_tickets.append(tickets[tickets > cost])
    offered_points = points[np.concatenate(offered)].astype(np.float64)
    return Offer(cost, np.bincount(labels, weights, len(candidates)), offered_points, np.concatenate(offered_tickets))


def seed_in_rounds(search: Search, k: int, run_round: Callable[[np.ndarray, list[int]], list[Offer]]) -> np.ndarray:
    """Collect candidates round by round, and return k centers that cluster them.

    `run_round(candidates, seed)` must call `block_step` for each block, with a generator that is seeded by `seed` and
    by the block's place in the data.
    """
    random = search.stream.spawn()
    seed = int(random.integers(2**63))
    candidates = search.data.take([search.data.draw(search.stream)])
    for number in range(_MOST_ROUNDS + 1):
        offers = run_round(candidates, [seed, number])
        cost = sum(offer.cost for offer in offers)
        weights = np.sum([offer.weights for offer in offers], axis=0)
        has_enough = np.count_nonzero(weights) >= k and (number >= _ROUNDS or search.out_of_time())
        if has_enough or cost == 0 or number == _MOST_ROUNDS:
            break
        candidates = np.concatenate([candidates, *(offer.points[offer.tickets > cost] for offer in offers)])
    weighted_candidates = DensePoints(candidates, weights)
    start = plus_plus(weighted_candidates, k, random, search.threads)
    return run_side_search(search, weighted_candidates, start).centers


def kmeans_parallel(search: Search, k: int) -> np.ndarray:
    """Return k start centers by k-means||, for data in this process. The threads share the blocks."""
    data = dense_copy(search.data)
    labels, distances, known = no_nearest_yet(data.n)

    def step(start: int, stop: int, candidates: np.ndarray, seed: list[int]) -> Offer:
        block = slice(start, stop)
        random = np.random.default_rng([*seed, start])
        weights = None if data.weights is None else data.weights[block]
        nearest = Nearest(labels[block], distances[block], known)
        return block_step(data.array[block], weights, candidates, random, k, nearest)

    def run_round(candidates: np.ndarray, seed: list[int]) -> list[Offer]:
        nonlocal known
        offers = run_blocks(step, data.n, k * data.dim / 2 + 16, search.threads, candidates, seed)
        known = len(candidates)
        return offers

    return seed_in_rounds(search, k, run_round)


@kernel
def _update_nearest(points: ReadOnly[Floats2], tiles: Floats3, first: int, labels: Ints1, distances: Floats1) -> None:
    """Update the points' labels and distances for the new candidates in `tiles`, which are numbered from `first` on."""
    for i in range(len(points)):
        row, distance = nearest_row(tiles, points, i)
        if distance < distances[i]:
            labels[i], distances[i] = first + row, distance
