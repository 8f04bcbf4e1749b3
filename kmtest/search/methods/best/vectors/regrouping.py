"""Moving whole clusters: two that cost little more as one are merged, and one that gains more than that is split."""

from __future__ import annotations

import math

import numpy as np

from kmtest.search.methods.best.vectors.partition import Partition

_CUT_STEPS = 3
_FAR_WIDER = 3  # in mean squared distance
_TINY = math.ulp(0)


def has_straddlers(partition: Partition) -> bool:
    """Whether a tenth of the weight is in clusters far wider than the usual, as when a center serves two groups."""
    _, weights, costs, *_ = partition.clusters
    widths = costs / np.maximum(weights, _TINY)
    order = np.argsort(widths, kind="stable")
    running = np.cumsum(weights[order])
    narrow, wide = widths[order[np.searchsorted(running, running[-1] * np.array([0.2, 0.9]))]]
    return bool(wide > _FAR_WIDER * narrow)


def _splits(partition: Partition, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """What each cluster gains at least by a cut across its long axis, and the points beyond the cuts."""
    (labels, totals, costs, *_), k = partition.clusters, partition.k
    places, weights, cuts = partition.projections(random), partition.data.weights_at(), np.zeros(k)
    for _ in range(_CUT_STEPS):  # 2-means along the axis
        is_beyond = places > cuts[labels]
        halves = 2 * labels + is_beyond
        masses = np.bincount(halves, weights, 2 * k).reshape(k, 2)
        means = np.bincount(halves, weights * places, 2 * k).reshape(k, 2) / np.maximum(masses, _TINY)
        cuts = means.mean(axis=1)
    after = masses * np.maximum((costs / np.maximum(totals, _TINY))[:, None] - means**2, 0)
    if not partition.clusters.is_spherical:
        return (masses * means**2).sum(axis=1) * masses.all(axis=1), is_beyond
    return (partition.priced(costs, totals) - partition.priced(after, masses).sum(axis=1)) * masses.all(
        axis=1
    ), is_beyond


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
    (gains, is_beyond), (partners, prices) = _splits(partition, random), _merges(partition)
    is_empty, is_taken = partition.clusters.weights == 0, np.zeros(partition.k, bool)
    near, beyond = np.arange(partition.k), np.arange(partition.k)  # the new labels of each cluster's two sides
    hosts, profits = np.argsort(gains, kind="stable").tolist(), []
    for freed in np.argsort(prices, kind="stable").tolist():
        pair = [freed] if is_empty[freed] else [freed, partners[freed]]
        if is_taken[pair].any():
            continue
        is_taken[pair] = True
        while hosts and is_taken[hosts[-1]]:
            hosts.pop()
        if not hosts or not boldness * gains[hosts[-1]] > max(prices[freed], 0):
            break
        near[freed] = beyond[freed] = partners[freed]
        beyond[hosts[-1]], is_taken[hosts[-1]] = freed, True
        profits.append(float(gains[hosts[-1]] - prices[freed]))
    if profits:
        labels = partition.clusters.labels
        partition.relabel(np.where(is_beyond, beyond[labels], near[labels]))
    return profits
