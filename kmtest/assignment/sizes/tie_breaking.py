"""Moves the prices a little, so that no point lies exactly on a border between clusters.

The shortest paths leave a point on the border at each edge that they have used. A model would give such a point either
cluster. If a point of cluster a ties with b, then b must become a little dearer than a. So each price falls by a small
step for every cluster that can be reached from it along such ties. Clusters on a cycle of ties, as when equal rows lie
in both, reach the same clusters, and their tie stays.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_ROUNDING = 1e-11  # A margin below this share of the costs is a tie.
_COSTS_AT_ONCE = 2**20


def _reachable_counts(ties: set[tuple[int, int]], lanes: int) -> np.ndarray:
    """Return how many clusters can be reached from each. A set of clusters is held as the bits of an integer."""
    reached = [1 << cluster for cluster in range(lanes)]
    has_grown = True
    while has_grown:
        before = reached.copy()
        for a, b in ties:
            reached[a] |= reached[b]
        has_grown = reached != before
    return np.array([each.bit_count() for each in reached])


def prices_between_ties(
    costs_of: Callable[[np.ndarray], np.ndarray],
    border: np.ndarray,
    least_other_gap: float,
    labels: np.ndarray,
    prices: np.ndarray,
) -> np.ndarray:
    """Return the new prices. `border` has the points with the narrowest gaps, and `costs_of` what they pay where."""
    lanes = len(prices)
    ties: set[tuple[int, int]] = set()
    narrowest = least_other_gap
    for some in np.array_split(border, 1 + len(border) * lanes // _COSTS_AT_ONCE):
        if not len(some):
            continue
        costs, own_lane = costs_of(some), (np.arange(len(some)), labels[some])
        margins = costs - costs[own_lane][:, None]
        margins[own_lane] = np.inf
        noise = _ROUNDING * (np.abs(costs) + np.abs(prices) + np.abs(prices[labels[some], None]))
        rows, others = np.nonzero(np.abs(margins) <= noise)
        ties.update(zip(labels[some[rows]].tolist(), others.tolist()))
        narrowest = min(narrowest, margins.min(initial=np.inf, where=margins > noise))
    if not ties or narrowest == np.inf:
        return prices
    return prices - _reachable_counts(ties, lanes) * (narrowest / (2 * lanes))
