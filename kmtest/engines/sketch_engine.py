"""The `sketch` engine, for points with many dimensions.

It rules out nearly all centers with sketches, which have one byte for each coordinate or for each of a few principal
axes (see `support/sketch.py`). The centers that remain are measured in float64, and near ties are decided by the
definition of distance. Nothing is stored for each pair of a point and a center, so memory does not grow with n * k.

Invariant: `upper` is an upper bound on a point's distance to its own center, in the scaled units of the sketch. If a
point's center has not moved, the point can only change to a center that has moved.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, prefetch_row, read_row
from kmtest.engines import EngineSettings
from kmtest.engines.support.bounds import beats
from kmtest.engines.support.cluster_sums import ClusterSums, row_size
from kmtest.engines.support.distance import quick_distance, squared_distance, surely_below
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.membership import sort_by_label
from kmtest.engines.support.recount import Recount
from kmtest.engines.support.sketch import RADIUS, REST, Frame, Sketch
from kmtest.engines.support.sketch_plan import sketch_points
from kmtest.engines.support.sketch_scan import (
    BATCH,
    SLOTS,
    CenterTiles,
    estimate_distances,
    least_slot,
    new_estimates,
    sketch_centers,
    slots_within,
)
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Bools1, Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat, lowest_bit
from kmtest.runtime.threads import run_blocks

# The table of cluster sums may take this many bytes, or half a byte for each value of the data if that is more.
_MOST_SUM_BYTES = 32 * 2**20
_CENTER_COPIES = 5  # how many arrays of the size of the centers the memory check allows for


class _Stage(NamedTuple):
    """What the kernel reads and writes in one stage."""

    frame: Frame
    points: Sketch
    rows: StoredRows  # the points in full precision
    centers: Floats2
    tiles: CenterTiles  # the sketches of the centers. Those that have moved come first.
    has_moved: Bools1  # for each center
    moved_slots: int  # the number of centers that have moved, rounded up to whole tiles
    order: Ints1  # the order in which points are visited. Those whose center has moved come first.
    labels: Ints1
    upper: Singles1


@inline
def _is_nearer(row: Floats2, centers: Floats2, j: int, to_j: float, own: int, to_own: float) -> bool:
    """Return whether center j should replace the own center of the point in `row`.

    `to_j` and `to_own` come from `quick_distance`. If they are too close to tell, both are measured by the definition.
    """
    dim = centers.shape[1]
    if not surely_below(to_j, to_own, dim) and not surely_below(to_own, to_j, dim):
        to_j, to_own = squared_distance(row, 0, centers, j), squared_distance(row, 0, centers, own)
    return beats(to_j, j, to_own, own)


@inline
def _guess_center(stage: _Stage, i: int, estimates: Any, at: int) -> None:
    """Give point i the center whose sketch is nearest, and set the point's upper bound for that center."""
    tiles, figures = stage.tiles, stage.points.figures
    slot = least_slot(estimates, at, len(tiles.center_numbers))
    longest = math.sqrt(max(estimates[at + slot] - 2 * tiles.rests[slot] * figures[i, REST], 0.0))
    stage.labels[i], stage.upper[i] = tiles.center_numbers[slot], longest + figures[i, RADIUS] + tiles.radii[slot]


@inline
def _has_rival(stage: _Stage, i: int, estimates: Any, at: int, slots: int) -> bool:
    """Return whether the sketches allow any center other than its own to be the nearest to point i."""
    for j in range(0, slots, SLOTS):
        near = slots_within(estimates, at, stage.tiles, j, stage.upper[i] + stage.points.figures[i, RADIUS])
        # `near & (near - 1)` is not 0 if two or more bits are set.
        if near and (near & (near - 1) or stage.tiles.center_numbers[j + lowest_bit(near)] != stage.labels[i]):
            return True
    return False


@inline
def _measure_rivals(stage: _Stage, i: int, estimates: Any, at: int, slots: int, row: Floats2) -> None:
    """Find point i's nearest center by measuring its own center, and then each center that may still be nearer."""
    centers, tiles = stage.centers, stage.tiles
    own = stage.labels[i]
    radius = stage.points.figures[i, RADIUS]
    dim = centers.shape[1]
    read_row(stage.rows, i, flat(row), 0)
    to_own = quick_distance(flat(row), flat(centers), own * dim, dim)
    reach = math.sqrt(to_own) * stage.frame.scale
    for j in range(0, slots, SLOTS):
        rivals = slots_within(estimates, at, tiles, j, reach + radius)
        while rivals:
            other = tiles.center_numbers[j + lowest_bit(rivals)]
            rivals &= rivals - 1
            if other != own:
                to_other = quick_distance(flat(row), flat(centers), other * dim, dim)
                if _is_nearer(row, centers, other, to_other, own, to_own):
                    own, to_own = other, to_other
                    reach = math.sqrt(to_other) * stage.frame.scale
                    rivals &= slots_within(estimates, at, tiles, j, reach + radius)
    stage.labels[i], stage.upper[i] = own, reach


@kernel
def _assign(start: int, stop: int, stage: _Stage, estimates: Singles1, row: Floats2) -> int:
    """Update the labels of the points order[start:stop], and return the number of pairs.

    In each batch, the points that the sketches cannot decide are first marked in a bit mask. So the full row of each
    can be fetched into the cache while the one before it is measured.
    """
    order = stage.order
    all_slots = len(stage.tiles.center_numbers)
    found = flat(estimates)
    pairs = 0
    for first in range(start, stop, BATCH):
        slots = all_slots if stage.has_moved[stage.labels[order[first]]] else stage.moved_slots
        estimate_distances(stage.points, order, first, stop, stage.tiles, slots, estimates)
        undecided = 0
        for p in range(min(BATCH, stop - first)):
            i = order[first + p]
            has_moved = stage.has_moved[stage.labels[i]]
            pairs += min(all_slots if has_moved else stage.moved_slots, len(stage.centers))
            if has_moved:
                _guess_center(stage, i, found, p * all_slots)
            if _has_rival(stage, i, found, p * all_slots, slots):
                if not undecided:
                    prefetch_row(stage.rows, i)
                undecided |= 1 << p
        while undecided:
            p = lowest_bit(undecided)
            undecided &= undecided - 1
            if undecided:
                prefetch_row(stage.rows, order[first + lowest_bit(undecided)])
            _measure_rivals(stage, order[first + p], found, p * all_slots, slots, row)
    return pairs


class SketchEngine(LabellingEngine):
    """The engine that rules out centers with sketches of one byte for each coordinate or axis."""

    skips_repeated_centers = True

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._frame, self._points, self.build_seconds = sketch_points(data, k, self.threads)
        self._upper = np.empty(data.n, np.float32)

    def check_memory(self, k: int) -> None:
        require_memory(8.0 * _CENTER_COPIES * k * self.data.dim, f"{k:,} centers of dimension {self.data.dim:,}")

    def new_cluster_sums(self, k: int) -> ClusterSums | Recount:
        fits = 8 * k * row_size(self.data.dim) <= max(_MOST_SUM_BYTES, self.data.n * self.data.dim // 2)
        if fits:
            return ClusterSums(self.data, k, self.threads)
        return Recount(self.data, k, self.threads)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        has_moved = np.ones(len(centers), bool) if previous is None else (centers != previous).any(axis=1)
        moved = int(has_moved.sum())
        if not moved:
            return 0
        moved_first = np.argsort(~has_moved, kind="stable")
        tiles = sketch_centers(centers, self._frame, self.threads, moved_first)
        if len(self._frame.axes):
            # With axes, many centers must be measured. Visiting the points cluster by cluster keeps those in the cache.
            ranks = np.argsort(moved_first)
        else:
            # Without axes, it matters more that the points are read in the order in which they are stored.
            ranks = ~has_moved
        stage = _Stage(
            frame=self._frame,
            points=self._points,
            rows=self.data.stored,
            centers=centers,
            tiles=tiles,
            has_moved=has_moved,
            moved_slots=moved + -moved % SLOTS,
            order=sort_by_label(ranks.astype(np.int32)[self.assigned], len(centers) + 1).order,
            labels=self.assigned,
            upper=self._upper,
        )

        def assign_block(start: int, stop: int) -> int:
            return _assign(start, stop, stage, new_estimates(tiles), on_cache_line((1, self.data.dim)))

        # This estimate of the work assumes that the sketches rule nothing out, so that Ctrl-C is noticed even then.
        return sum(run_blocks(assign_block, self.data.n, centers.size / 8 + self.data.dim, self.threads))
