"""Groups of neighbouring centers for the `sketch` engine, and how far each group has moved."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines.support.distance import quick_distance
from kmtest.engines.support.screen import spatial_order
from kmtest.engines.support.sketch import Frame
from kmtest.engines.support.sketch_scan import SLOTS, CenterTiles
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat

GROUP_LANES = 8  # The bounds of so many groups are updated at a time.
_MOST_GROUPS = 56  # Each has a bit of an int64.
_FREE_BOUND_BYTES = 32 * 2**20  # The bounds may take this much, or an eighth of the data's size if that is more.
_LEAST_POINTS_PER_CENTER = 8  # With fewer, sorting the centers into groups takes longer than it can save.
_MOST_SORTED_COLUMNS = 128  # Only so many coordinates, evenly spaced, decide which centers are neighbours.
_FARTHEST = 1e30  # A drift is capped at this, which is beyond any bound and fits a float32.


class CenterGroups(NamedTuple):
    """Each group is `size` consecutive slots. Distances are in the scaled units of the sketch."""

    size: int
    centers_by_slot: Ints1
    slot_of: Ints1  # For each center, like the next two.
    group_of: Ints1
    drifts: Singles1  # An upper bound on how far it has just moved, which is 0 only if it has not.
    group_drifts: Singles1  # The largest drift in each group. The length is rounded up to a multiple of GROUP_LANES.
    radii: Singles1  # The largest radius of a sketch in each group.
    all_groups: int  # A bit for each group.
    moved_groups: int  # A bit for each group that has a center that has moved.


def group_centers(single_centers: np.ndarray, data: DensePoints, is_used_once: bool) -> CenterGroups:
    """Sort centers, which are shifted and scaled, into groups of neighbours. `with_drifts` fills in the rest."""
    k = len(single_centers)
    room = max(_FREE_BOUND_BYTES, data.values.nbytes // 8) // (4 * data.n)
    most_groups = 1 if is_used_once else min(max(room // GROUP_LANES, 1) * GROUP_LANES, _MOST_GROUPS)
    size = SLOTS * math.ceil(k / (SLOTS * most_groups))
    count = math.ceil(k / size)
    order = np.arange(k, dtype=np.int32)
    if count > 1 and data.n >= _LEAST_POINTS_PER_CENTER * k:
        step = math.ceil(data.dim / _MOST_SORTED_COLUMNS)
        order = spatial_order(single_centers[:, ::step].astype(np.float64), size).astype(np.int32)
    slot_of = np.argsort(order).astype(np.int32)
    per_group = np.zeros(count + -count % GROUP_LANES, np.float32)
    return CenterGroups(size, order, slot_of, slot_of // size, per_group, per_group, per_group, 2**count - 1, 0)


@kernel
def _measure_drifts(centers: Floats2, previous: Floats2, frame: Frame, drifts: Singles1) -> None:
    dim = centers.shape[1]
    for j in range(len(centers)):
        square = quick_distance(flat(centers[j]), flat(previous), j * dim, dim)
        has_moved = square > 0
        if not has_moved:  # The square of a tiny move underflows.
            for axis in range(dim):
                has_moved |= centers[j, axis] != previous[j, axis]
        drifts[j] = min(math.sqrt(square) * frame.scale * (1 + 1e-6) + frame.floor, _FARTHEST) if has_moved else 0.0


def with_drifts(
    groups: CenterGroups, centers: np.ndarray, previous: np.ndarray | None, frame: Frame, tiles: CenterTiles
) -> CenterGroups:
    """Return the groups with their drifts since `previous` and their radii. At first every center counts as moved."""
    k = len(centers)
    drifts = np.ones(k, np.float32)
    if previous is not None:
        _measure_drifts(centers, previous, frame, drifts)
    firsts = np.arange(0, k, groups.size)
    group_drifts, radii = np.zeros((2, len(groups.group_drifts)), np.float32)
    group_drifts[: len(firsts)] = np.maximum.reduceat(drifts[groups.centers_by_slot], firsts)
    radii[: len(firsts)] = np.maximum.reduceat(tiles.radii[:k], firsts)
    moved_groups = sum(1 << group for group in np.flatnonzero(group_drifts).tolist())
    return groups._replace(drifts=drifts, group_drifts=group_drifts, radii=radii, moved_groups=moved_groups)
