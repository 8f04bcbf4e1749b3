"""Move whole clusters of a `VectorPartition`.

One move merges two clusters, which frees a center, and uses that center to split a third cluster, the host. The move is
made if the split gains more than the merger costs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.points import weight_of
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.search.methods.best.far_rows import FAR
from kmtest.search.methods.best.vectors.vector_partition import VectorPartition
from kmtest.search.move_costs import merge_cost

_CUT_STEPS = 3  # steps of 2-means that improve a cut
_MUCH_WIDER = 3  # A cluster is much wider than another if its mean squared distance is this many times as large.
_TINY = math.ulp(0)  # the least divisor, so that an empty cluster does not give 0 / 0


def needs_regrouping(partition: VectorPartition) -> bool:
    """Return whether a cluster is empty, has far rows, or is much wider than others, as if it held two groups."""
    weights, costs = partition.clusters.weights, partition.clusters.costs
    widths = costs / np.maximum(weights, _TINY)
    order = np.argsort(widths, kind="stable")
    running = np.cumsum(weights[order])
    narrow, median, wide = widths[order[np.searchsorted(running, running[-1] * np.array([0.2, 0.5, 0.9]))]]
    return bool(not weights.all() or wide > _MUCH_WIDER * narrow or partition.farthest.max() > FAR * median)


@kernel
def _add_sides(
    labels: Ints1, weights: ReadOnly[Floats1], positions: Floats1, cuts: Floats1, side_weights: Floats2, sums: Floats2
) -> None:
    """Add up the weights and the weighted positions of each cluster's points, on each side of its cut."""
    for i in range(len(labels)):
        j = labels[i]
        w = weight_of(weights, i)
        side = int(positions[i] > cuts[j])
        side_weights[j, side] += w
        sums[j, side] += w * positions[i]


@kernel
def _find_ends(labels: Ints1, weights: ReadOnly[Floats1], positions: Floats1, ends: Floats1) -> None:
    """Fill `ends` with the position that is farthest from each cluster's mean, among the points that have weight."""
    for i in range(len(labels)):
        if abs(positions[i]) > abs(ends[labels[i]]) and weight_of(weights, i) > 0:
            ends[labels[i]] = positions[i]


class _Cuts(NamedTuple):
    """A cut across the long axis of each cluster."""

    positions: np.ndarray  # where it crosses the axis
    gains: np.ndarray  # a lower bound on how much it lowers the cost
    is_heavier_beyond: np.ndarray  # whether the side with the higher positions has more weight


def _improve_cuts(cuts: np.ndarray, partition: VectorPartition, positions: np.ndarray) -> _Cuts:
    """Improve the cuts by a few steps of 2-means along each cluster's axis."""
    clusters = partition.clusters
    for step in range(_CUT_STEPS):
        side_weights, sums = np.zeros((2, partition.k, 2))
        _add_sides(clusters.labels, partition.data.kernel_weights, positions, cuts, side_weights, sums)
        means = sums / np.maximum(side_weights, _TINY)
        if step < _CUT_STEPS - 1:
            cuts = means.mean(axis=1)
    if clusters.is_spherical:
        widths = clusters.costs / np.maximum(clusters.weights, _TINY)
        side_costs = side_weights * np.maximum(widths[:, None] - means**2, 0)
        before = partition.costs_around_centers(clusters.costs, clusters.weights)
        gains = before - partition.costs_around_centers(side_costs, side_weights).sum(axis=1)
    else:
        gains = (side_weights * means**2).sum(axis=1)
    return _Cuts(cuts, np.where(side_weights.all(axis=1), gains, 0), side_weights[:, 1] > side_weights[:, 0])


def _find_splits(partition: VectorPartition, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the least gain from cutting each cluster across its long axis, and which points lie on the lighter side.

    Two cuts are tried. One starts at the mean, and separates two large groups. The other starts half way to the
    farthest point, and separates a small group from the rest.
    """
    labels = partition.clusters.labels
    positions = partition.projections(random)
    ends = np.zeros(partition.k)
    _find_ends(labels, partition.data.kernel_weights, positions, ends)
    middle = _improve_cuts(np.zeros(partition.k), partition, positions)
    outer = _improve_cuts(ends / 2, partition, positions)
    is_outer_better = outer.gains > middle.gains
    cuts = _Cuts(*(np.where(is_outer_better, of_outer, of_middle) for of_outer, of_middle in zip(outer, middle)))
    return cuts.gains, (positions > cuts.positions[labels]) != cuts.is_heavier_beyond[labels]


def _find_mergers(partition: VectorPartition) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's cheapest partner for a merger, and the price. An empty cluster has the price 0."""
    weights, costs = partition.clusters.weights, partition.clusters.costs
    partners, prices = np.empty(partition.k, np.int64), np.empty(partition.k)
    first = 0
    for distances in partition.center_distances():
        rows = np.arange(len(distances))
        own = first + rows
        rises = np.maximum(distances, 0) * merge_cost(1.0, weights[own, None], weights)
        if partition.clusters.is_spherical:
            alone = partition.costs_around_centers(costs, weights)
            merged = partition.costs_around_centers(costs[own, None] + costs + rises, weights[own, None] + weights)
            rises = merged - alone[own, None] - alone
        rises[rows, own] = rises[:, weights == 0] = np.inf
        partners[own] = rises.argmin(axis=1)
        prices[own] = rises[rows, partners[own]]
        first += len(distances)
    return partners, np.where(weights > 0, prices, 0)


def regroup(partition: VectorPartition, boldness: float, random: np.random.Generator) -> list[float]:
    """Pair the cheapest mergers with the best splits, and make these moves. Return each move's gain minus its price.

    Later sweeps win back much of a merger's price. So a move is made if `boldness` times its gain exceeds its price.
    """
    gains, is_lighter = _find_splits(partition, random)
    partners, prices = _find_mergers(partition)
    weights = partition.clusters.weights
    is_taken = np.zeros(partition.k, bool)  # whether a cluster is part of a move already
    has_grown = np.zeros(partition.k, bool)  # whether another cluster has been merged into it
    heavier, lighter = np.arange(partition.k), np.arange(partition.k)  # the new labels of each cluster's two sides
    hosts = np.argsort(gains, kind="stable").tolist()  # The best host is last.
    profits = []

    def best_host() -> int | None:
        while hosts and is_taken[hosts[-1]]:
            hosts.pop()
        return hosts[-1] if hosts else None

    for freed in np.argsort(prices, kind="stable").tolist():
        partner = partners[freed]
        price = max(prices[freed], 0)
        pair = [freed, partner] if weights[freed] else [freed]
        if weights[freed] and has_grown[partner] and not is_taken[freed]:
            # In many dimensions, one cluster is often the cheapest partner of most others. Its mean cannot move towards
            # all of them, so each further cluster is priced as if that mean stayed where it is.
            price *= 1 + weights[freed] / weights[partner]
            pair = [freed]
        elif is_taken[pair].any():
            continue
        host = best_host()
        if host is None or not boldness * gains[host] > max(prices[freed], 0):
            break
        is_taken[pair] = True
        if len(pair) == 2 and host in pair and gains[host] > price:
            # The host is one of the pair. Its heavier side joins the other one, and its lighter side keeps the center.
            heavier[host] = partner if host == freed else freed
        else:
            host = best_host()
            if host is None or not boldness * gains[host] > price:
                is_taken[pair] = False
                continue
            heavier[freed] = lighter[freed] = partner
            if len(pair) == 2:
                has_grown[partner] = True
            lighter[host] = freed
            is_taken[host] = True
        profits.append(float(gains[host] - price))
    if profits:
        labels = partition.clusters.labels
        partition.relabel(np.where(is_lighter, lighter[labels], heavier[labels]))
    return profits
