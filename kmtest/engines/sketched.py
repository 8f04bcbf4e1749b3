"""For many dimensions: sketches of a byte for each coordinate, or for each leading axis, rule out nearly all centers.

Invariant: `upper` is above a point's distance to its center, in the sketch's units. A point whose center has not moved
can only go to one that has. Whatever the sketches leave open is measured in float64, and near ties by the definition.
Nothing is kept for a pair, so memory does not grow with n k.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, expect_row, read_row
from kmtest.engines import EngineSettings
from kmtest.engines.support.bounds import beats
from kmtest.engines.support.cluster_sums import ClusterSums, row_size
from kmtest.engines.support.distance import quick_distance, squared_distance, surely_below
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.membership import by_label
from kmtest.engines.support.recount import Recount
from kmtest.engines.support.sketch import RADIUS, REST, Frame, Sketch
from kmtest.engines.support.sketch_plan import sketched
from kmtest.engines.support.sketch_scan import (
    BATCH,
    SLOTS,
    Panels,
    estimate,
    least_slot,
    new_estimates,
    sketch_centers,
    within,
)
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Bools1, Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat, lowest_bit
from kmtest.runtime.threads import run_blocks

_MOST_SUM_BYTES = 32 * 2**20  # or a tenth of the data
_CENTER_COPIES = 5


class _Stage(NamedTuple):
    frame: Frame
    points: Sketch
    rows: StoredRows
    centers: Floats2
    panels: Panels  # those that have moved come first
    has_moved: Bools1
    moved_slots: int
    order: Ints1  # likewise
    labels: Ints1
    upper: Singles1


@inline
def _is_nearer(row: Floats2, centers: Floats2, j: int, to_j: float, own: int, to_own: float) -> bool:
    dim = centers.shape[1]
    if not surely_below(to_j, to_own, dim) and not surely_below(to_own, to_j, dim):
        to_j, to_own = squared_distance(row, 0, centers, j), squared_distance(row, 0, centers, own)
    return beats(to_j, j, to_own, own)


@inline
def _guess(stage: _Stage, i: int, estimates: Any, at: int) -> None:
    """Give a point the center whose sketch is nearest."""
    panels, figures = stage.panels, stage.points.figures
    slot = least_slot(estimates, at, len(panels.names))
    longest = math.sqrt(max(estimates[at + slot] - 2 * panels.rests[slot] * figures[i, REST], 0.0))
    stage.labels[i], stage.upper[i] = panels.names[slot], longest + figures[i, RADIUS] + panels.radii[slot]


@inline
def _has_rival(stage: _Stage, i: int, estimates: Any, at: int, slots: int) -> bool:
    for j in range(0, slots, SLOTS):
        near = within(estimates, at, stage.panels, j, stage.upper[i] + stage.points.figures[i, RADIUS])
        if near and (near & (near - 1) or stage.panels.names[j + lowest_bit(near)] != stage.labels[i]):
            return True
    return False


@inline
def _settle(stage: _Stage, i: int, estimates: Any, at: int, slots: int, row: Floats2) -> None:
    """Measure a point against its center, and against each other that may then still be nearer."""
    centers, panels, own, radius = stage.centers, stage.panels, stage.labels[i], stage.points.figures[i, RADIUS]
    dim = centers.shape[1]
    read_row(stage.rows, i, flat(row), 0)
    to_own = quick_distance(flat(row), flat(centers), own * dim, dim)
    reach = math.sqrt(to_own) * stage.frame.scale
    for j in range(0, slots, SLOTS):
        rivals = within(estimates, at, panels, j, reach + radius)
        while rivals:
            other, rivals = panels.names[j + lowest_bit(rivals)], rivals & (rivals - 1)
            if other != own:
                to_other = quick_distance(flat(row), flat(centers), other * dim, dim)
                if _is_nearer(row, centers, other, to_other, own, to_own):
                    own, to_own, reach = other, to_other, math.sqrt(to_other) * stage.frame.scale
                    rivals &= within(estimates, at, panels, j, reach + radius)
    stage.labels[i], stage.upper[i] = own, reach


@kernel
def _assign(start: int, stop: int, stage: _Stage, estimates: Singles1, row: Floats2) -> int:
    """Returns the pairs. A batch's open points are listed first, so that each row is fetched ahead of its turn."""
    order, all_slots, found, pairs = stage.order, len(stage.panels.names), flat(estimates), 0
    for first in range(start, stop, BATCH):
        slots = all_slots if stage.has_moved[stage.labels[order[first]]] else stage.moved_slots
        estimate(stage.points, order, first, stop, stage.panels, slots, estimates)
        unsettled = 0
        for p in range(min(BATCH, stop - first)):
            i = order[first + p]
            has_moved = stage.has_moved[stage.labels[i]]
            pairs += min(all_slots if has_moved else stage.moved_slots, len(stage.centers))
            if has_moved:
                _guess(stage, i, found, p * all_slots)
            if _has_rival(stage, i, found, p * all_slots, slots):
                if not unsettled:
                    expect_row(stage.rows, i)
                unsettled |= 1 << p
        while unsettled:
            p, unsettled = lowest_bit(unsettled), unsettled & (unsettled - 1)
            if unsettled:
                expect_row(stage.rows, order[first + lowest_bit(unsettled)])
            _settle(stage, order[first + p], found, p * all_slots, slots, row)
    return pairs


class Sketched(LabellingEngine):
    skips_repeated_centers = True

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self._frame, self._points, self.build_seconds = sketched(data, k, self.threads)
        self._upper = np.empty(data.n, np.float32)

    def check_memory(self, k: int) -> None:
        require_memory(8.0 * _CENTER_COPIES * k * self.data.dim, f"{k:,} centers of dimension {self.data.dim:,}")

    def new_cluster_sums(self, k: int) -> ClusterSums | Recount:
        fits = 8 * k * row_size(self.data.dim) <= max(_MOST_SUM_BYTES, self.data.n * self.data.dim // 2)
        return (ClusterSums if fits else Recount)(self.data, k, self.threads)

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        has_moved = np.ones(len(centers), bool) if previous is None else (centers != previous).any(axis=1)
        if not (moved := int(has_moved.sum())):
            return 0
        names = np.argsort(~has_moved, kind="stable")
        panels = sketch_centers(centers, self._frame, self.threads, names)
        # Along axes many centers are measured, and they should stay in the cache. Otherwise rows should come in order.
        ranks = np.argsort(names) if len(self._frame.axes) else ~has_moved
        order = by_label(ranks.astype(np.int32)[self.assigned], len(centers) + 1).order
        arrays = has_moved, moved + -moved % SLOTS, order, self.assigned, self._upper
        stage = _Stage(self._frame, self._points, self.data.stored, centers, panels, *arrays)

        def assign(start: int, stop: int) -> int:
            return _assign(start, stop, stage, new_estimates(panels), on_cache_line((1, self.data.dim)))

        # The work is that of sketches that rule nothing out, for the sake of Ctrl-C.
        return sum(run_blocks(assign, self.data.n, centers.size / 8 + self.data.dim, self.threads))
