"""Moving whole clusters: two that cost little more as one are merged, and one that gains more than that is split."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.points import weight_of
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.search.methods.best.far_rows import FAR
from kmtest.search.methods.best.vectors.vector_partition import Partition

_CUT_STEPS = 3
_FAR_WIDER = 3  # in mean squared distance
_TINY = math.ulp(0)


def needs_regrouping(partition: Partition) -> bool:
    """Whether a cluster is empty, has far rows, or is far wider than the usual, as when it holds two groups."""
    _, weights, costs, *_ = partition.clusters
    widths = costs / np.maximum(weights, _TINY)
    order = np.argsort(widths, kind="stable")
    running = np.cumsum(weights[order])
    narrow, usual, wide = widths[order[np.searchsorted(running, running[-1] * np.array([0.2, 0.5, 0.9]))]]
    return bool(not weights.all() or wide > _FAR_WIDER * narrow or partition.farthest.max() > FAR * usual)


@kernel
def _add_sides(
    labels: Ints1, weights: ReadOnly[Floats1], places: Floats1, cuts: Floats1, masses: Floats2, sums: Floats2
) -> None:
    """Add up the weights and the weighted places of each cluster's points, before its cut and beyond it."""
    for i in range(len(labels)):
        j, w = labels[i], weight_of(weights, i)
        side = int(places[i] > cuts[j])
        masses[j, side] += w
        sums[j, side] += w * places[i]


@kernel
def _find_ends(labels: Ints1, weights: ReadOnly[Floats1], places: Floats1, ends: Floats1) -> None:
    """Find the place that is farthest from each cluster's mean, among its points with weight."""
    for i in range(len(labels)):
        if abs(places[i]) > abs(ends[labels[i]]) and weight_of(weights, i) > 0:
            ends[labels[i]] = places[i]


class _Cuts(NamedTuple):
    """A cut across each cluster's long axis."""

    places: np.ndarray
    gains: np.ndarray  # the least by which the cost falls
    is_heavier_beyond: np.ndarray


def _cuts_from(cuts: np.ndarray, partition: Partition, places: np.ndarray) -> _Cuts:
    """Improve these cuts by 2-means along each axis."""
    labels, totals, costs, *_ = partition.clusters
    for step in range(_CUT_STEPS):
        masses, sums = np.zeros((2, partition.k, 2))
        _add_sides(labels, partition.data.kernel_weights, places, cuts, masses, sums)
        means = sums / np.maximum(masses, _TINY)
        if step < _CUT_STEPS - 1:
            cuts = means.mean(axis=1)
    if partition.clusters.is_spherical:
        after = masses * np.maximum((costs / np.maximum(totals, _TINY))[:, None] - means**2, 0)
        gains = partition.priced(costs, totals) - partition.priced(after, masses).sum(axis=1)
    else:
        gains = (masses * means**2).sum(axis=1)
    return _Cuts(cuts, np.where(masses.all(axis=1), gains, 0), masses[:, 1] > masses[:, 0])


def _splits(partition: Partition, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """What each cluster gains at least by a cut across its long axis, and which points lie on the lighter side.

    A cut that starts at the mean parts two large groups. One that starts half way to the end parts off a rare group.
    """
    labels, places, ends = partition.clusters.labels, partition.projections(random), np.zeros(partition.k)
    _find_ends(labels, partition.data.kernel_weights, places, ends)
    middle, outer = (_cuts_from(start, partition, places) for start in (np.zeros(partition.k), ends / 2))
    cuts = _Cuts(*(np.where(outer.gains > middle.gains, *either) for either in zip(outer, middle)))
    return cuts.gains, (places > cuts.places[labels]) != cuts.is_heavier_beyond[labels]


def _merges(partition: Partition) -> tuple[np.ndarray, np.ndarray]:
    """Each cluster's cheapest partner, by Ward's rule, and the price."""
    _, weights, costs, *_ = partition.clusters
    partners, prices, first = np.empty(partition.k, np.int64), np.empty(partition.k), 0
    for gaps in partition.gaps():
        rows = np.arange(len(gaps))
        own = first + rows
        together = weights[own, None] + weights
        more = np.maximum(gaps, 0) * (weights[own, None] * (weights / (together + _TINY)))
        if partition.clusters.is_spherical:
            alone = partition.priced(costs, weights)
            more = partition.priced(costs[own, None] + costs + more, together) - alone[own, None] - alone
        more[rows, own] = more[:, weights == 0] = np.inf
        partners[own] = more.argmin(axis=1)
        prices[own], first = more[rows, partners[own]], first + len(gaps)
    return partners, np.where(weights > 0, prices, 0)


def regroup(partition: Partition, boldness: float, random: np.random.Generator) -> list[float]:
    """Returns each move's gain less its price. Sweeps mend much of a price, so a gain counts `boldness` times."""
    gains, is_lighter = _splits(partition, random)
    partners, prices = _merges(partition)
    weights = partition.clusters.weights
    is_taken, has_grown = np.zeros((2, partition.k), bool)
    heavier, lighter = np.arange(partition.k), np.arange(partition.k)  # the new labels of each cluster's two sides
    hosts, profits = np.argsort(gains, kind="stable").tolist(), []

    def best_host() -> int | None:
        while hosts and is_taken[hosts[-1]]:
            hosts.pop()
        return hosts[-1] if hosts else None

    for freed in np.argsort(prices, kind="stable").tolist():
        partner, price = partners[freed], max(prices[freed], 0)
        pair = [freed, partner] if weights[freed] else [freed]
        if weights[freed] and has_grown[partner] and not is_taken[freed]:
            # In many dimensions one cluster is often the cheapest partner of most. Its mean cannot move towards them
            # all, so each further one pays the whole way.
            price *= 1 + weights[freed] / weights[partner]
            pair = [freed]
        elif is_taken[pair].any():
            continue
        host = best_host()
        if host is None or not boldness * gains[host] > max(prices[freed], 0):
            break
        is_taken[pair] = True
        if len(pair) == 2 and host in pair and gains[host] > price:
            # The bulk of the host joins the other cluster of the pair, and its lighter side keeps the center.
            heavier[host] = partner if host == freed else freed
        else:
            host = best_host()
            if host is None or not boldness * gains[host] > price:
                is_taken[pair] = False
                continue
            heavier[freed] = lighter[freed] = partner
            has_grown[partner] |= len(pair) == 2
            lighter[host] = freed
            is_taken[host] = True
        profits.append(float(gains[host] - price))
    if profits:
        labels = partition.clusters.labels
        partition.relabel(np.where(is_lighter, lighter[labels], heavier[labels]))
    return profits
