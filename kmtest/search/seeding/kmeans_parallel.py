"""k-means||: a few rounds each draw about 2k candidates at once, which are then clustered by the weight they attract.

In a round, a point is drawn with chance 2k * its cost / the whole cost. No block knows the whole cost, but its own is
no larger. So it offers the points that pass by its own cost, with their tickets, and a round is a single pass.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints, dense_copy
from kmtest.engines.support.tiles import nearest_row, paged
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, ReadOnly
from kmtest.runtime.threads import run_blocks
from kmtest.search.seeding.plus_plus import plus_plus
from kmtest.search.seeding.side_search import settle
from kmtest.search.state import Search

_ROUNDS, _MOST_ROUNDS = 5, 100  # the paper's; more only while the candidates are fewer than k
_VALUES_AT_ONCE = 2**14
_DRAWS_PER_CENTER = 2  # the paper's oversampling


class Offer(NamedTuple):
    """A block's part in a round."""

    cost: float
    weights: np.ndarray  # of the block's points that are nearest to each candidate
    points: np.ndarray
    tickets: np.ndarray  # a point is drawn if the whole cost is below its ticket


class Nearest(NamedTuple):
    """Each point's nearest among the first `known` candidates, and its squared distance."""

    labels: np.ndarray
    distances: np.ndarray
    known: int


def block_step(
    points: np.ndarray,
    weights: np.ndarray | None,
    candidates: np.ndarray,
    random: np.random.Generator,
    k: int,
    nearest: Nearest | None = None,
) -> Offer:
    """One block's round. `nearest`, which is brought up to date, spares measuring the older candidates again."""
    labels, distances, known = nearest or (np.zeros(len(points), np.int32), np.full(len(points), np.inf), 0)
    if known < len(candidates):
        pages, step = paged(candidates[known:]), 1 + _VALUES_AT_ONCE // points.shape[1]
        for some in (slice(start, start + step) for start in range(0, len(points), step)):
            rows = readonly(np.ascontiguousarray(points[some], np.float64))
            _approach(rows, pages, known, labels[some], distances[some])
    costs = distances if weights is None else weights * distances
    cost, offered, tickets = float(costs.sum()), [], []
    for start in range(0, len(points), _VALUES_AT_ONCE):  # in pieces that stay in the cache
        piece = costs[start : start + _VALUES_AT_ONCE]
        with np.errstate(over="ignore"):
            drawn = _DRAWS_PER_CENTER * k * piece / (1 - random.random(len(piece)))
        offered.append(start + np.flatnonzero(drawn > cost))
        tickets.append(drawn[drawn > cost])
    chosen = points[np.concatenate(offered)].astype(np.float64)
    return Offer(cost, np.bincount(labels, weights, len(candidates)), chosen, np.concatenate(tickets))


def seed_in_rounds(search: Search, k: int, play: Callable[[np.ndarray, list[int]], list[Offer]]) -> np.ndarray:
    """`play(candidates, seed)` runs `block_step` on each block, seeded with `seed` and the block's place."""
    random = search.stream.spawn()
    seed = int(random.integers(2**63))
    candidates = search.data.take([search.data.draw(search.stream)])
    for number in range(_MOST_ROUNDS + 1):
        offers = play(candidates, [seed, number])
        cost, weights = sum(offer.cost for offer in offers), np.sum([offer.weights for offer in offers], axis=0)
        enough = np.count_nonzero(weights) >= k and (number >= _ROUNDS or search.out_of_time())
        if enough or cost == 0 or number == _MOST_ROUNDS:
            break
        candidates = np.concatenate([candidates, *(offer.points[offer.tickets > cost] for offer in offers)])
    summary = DensePoints(candidates, weights)
    return settle(search, summary, plus_plus(summary, k, random, search.threads)).centers


def kmeans_parallel(search: Search, k: int) -> np.ndarray:
    data = dense_copy(search.data)
    labels, distances, known = np.zeros(data.n, np.int32), np.full(data.n, np.inf), 0

    def step(start: int, stop: int, candidates: np.ndarray, seed: list[int]) -> Offer:
        block, random = slice(start, stop), np.random.default_rng([*seed, start])
        weights = None if data.weights is None else data.weights[block]
        nearest = Nearest(labels[block], distances[block], known)
        return block_step(data.array[block], weights, candidates, random, k, nearest)

    def play(candidates: np.ndarray, seed: list[int]) -> list[Offer]:
        nonlocal known
        offers = run_blocks(step, data.n, k * data.dim / 2 + 16, search.threads, candidates, seed)
        known = len(candidates)
        return offers

    return seed_in_rounds(search, k, play)


@kernel
def _approach(points: ReadOnly[Floats2], pages: Floats3, first: int, labels: Ints1, distances: Floats1) -> None:
    for i in range(len(points)):
        row, distance = nearest_row(pages, points, i)
        if distance < distances[i]:
            labels[i], distances[i] = first + row, distance
