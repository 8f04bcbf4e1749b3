"""Start centers for a very large k: divide the points into about √k groups, and cluster each group on its own.

That takes about 2 n √k distances for each Lloyd move, in place of n k.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.membership import sort_by_label
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.runtime.threads import run_tasks
from kmtest.search.methods.best.breathing import merge_clusters
from kmtest.search.quick_search import seed_and_move
from kmtest.search.state import Search

_POINTS_PER_GROUP = 128  # The groups are found on a sample of this many points for each.
_MOVES_FOR_GROUPS, _MOVES_IN_A_GROUP = 8, 4
# The groups get this multiple of k centers, and the cheapest mergers then leave k. So a group that needs more than its
# share is not short of centers, and a cluster on a border between groups does not keep one on each side.
_SURPLUS = 1.5
_GROUPS_AT_ONCE = 32  # Progress is told after so many.


def two_level_centers(search: Search, data: DensePoints) -> np.ndarray:
    """Return k start centers. If the data have fewer distinct points, some centers repeat."""
    random = search.stream.spawn()
    group_count = math.isqrt(search.k)
    sample = next(data.batches(_POINTS_PER_GROUP * group_count, random))
    assert isinstance(sample, DensePoints)
    group_centers = seed_and_move(sample, group_count, _MOVES_FOR_GROUPS, random, search.threads).centers
    groups = assign_points(data, group_centers, EngineSettings(threads=search.threads))
    labels = np.where(data.weights_at() > 0, groups.labels(), np.int32(group_count))
    order, starts = sort_by_label(labels, group_count + 1)
    sizes = np.diff(starts[: group_count + 1])
    shares = _share_out(int(_SURPLUS * search.k), groups.totals.weights, groups.totals.costs, sizes, data.dim)
    generators = random.spawn(group_count)

    def cluster_group(first: int, place: int) -> ClusterTotals:
        group = used[first + place]
        members = data.some(order[starts[group] : starts[group + 1]], keeps_weights=True)
        totals = seed_and_move(members, int(shares[group]), _MOVES_IN_A_GROUP, generators[group], 1).totals
        assert totals is not None
        return totals

    used = np.flatnonzero(shares)
    found: list[ClusterTotals] = []
    for first in range(0, len(used), _GROUPS_AT_ONCE):
        search.tell("seeding", search.k * first // len(used), search.k)
        found += run_tasks(partial(cluster_group, first), min(_GROUPS_AT_ONCE, len(used) - first), search.threads)
    means, weights = np.concatenate([each.means for each in found]), np.concatenate([each.weights for each in found])
    if len(means) > search.k:
        means = merge_clusters(search, means, weights, len(means) - search.k)
    return np.resize(means, (search.k, data.dim))


def _share_out(k: int, weights: np.ndarray, costs: np.ndarray, sizes: np.ndarray, dim: int) -> np.ndarray:
    """Return each group's number of centers. A group that has points gets at least one, and no more than its points.

    With m centers, a group's cost falls to about m^(-2/d) of what it is. The sum of these is least if m is in
    proportion to the power d / (d + 2) of the cost. The data's true dimension is seldom above 8.
    """
    power = min(dim, 8) / (min(dim, 8) + 2)
    needs = (costs / (costs.max() or 1)) ** power + 1e-9 * weights / weights.max()
    shares = np.minimum(sizes, 1)
    while shares.sum() < min(k, sizes.sum()):
        left = k - shares.sum()
        open_needs = np.where(shares < sizes, needs + 1e-300, 0)
        wanted = left * (open_needs / open_needs.sum())
        more = np.minimum(wanted.astype(np.int64), sizes - shares)
        if not more.any():  # Each group wants less than one more, so the neediest get one each.
            neediest = np.argsort(-wanted, kind="stable")[:left]
            more[neediest] = shares[neediest] < sizes[neediest]
        shares = shares + more
    return shares
