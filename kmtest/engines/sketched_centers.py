"""Finds the nearest of some fixed centers in many dimensions, with sketches of the centers that are made only once.

The `sketch` engine fits its frame to the points, and sketches the centers in every stage. Here the frame is fitted to
the centers, so a call only has to sketch its own rows. The result follows the definition in `support/distance.py`.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, read_row, stored_rows
from kmtest.engines.support.bounds import beats
from kmtest.engines.support.distance import quick_distance, squared_distance, surely_below
from kmtest.engines.support.sketch import RADIUS, Sketch, plain_frame, sketch_of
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
from kmtest.runtime.signatures import Floats2, Ints1, Singles1
from kmtest.runtime.simd import flat, lowest_bit
from kmtest.runtime.threads import run_blocks

# The frame of centers up to this size ends far below LARGEST_VALUE. So a row that fits the frame needs no other check.
LARGEST_CENTER_VALUE = 1e140


class _Centers(NamedTuple):
    """The centers as the kernel takes them. The distinct ones have a slot each, in the order of their numbers."""

    values: Floats2  # all the centers, by number
    tiles: CenterTiles
    scale: float  # that of the frame


class _Scratch(NamedTuple):
    """The space in which one thread works."""

    order: Ints1  # the rows of one batch
    estimates: Singles1
    row: Floats2


@inline
def _has_rival(tiles: CenterTiles, estimates: Any, at: int, guess: int, radius: float) -> bool:
    """Return whether the sketches allow a nearest center in any slot but `guess`. `radius` is the row's."""
    reach = math.sqrt(max(estimates[at + guess], 0.0)) + tiles.radii[guess] + 2 * radius
    for j in range(0, len(tiles.center_numbers), SLOTS):
        near = slots_within(estimates, at, tiles, j, reach)
        # `near & (near - 1)` is not 0 if two or more bits are set.
        if near and (near & (near - 1) or j + lowest_bit(near) != guess):
            return True
    return False


@inline
def _nearest_rival(centers: _Centers, estimates: Any, at: int, guess: int, radius: float, row: Floats2) -> int:
    """Return the center nearest to `row`, by measuring the one in slot `guess` and then each possible rival."""
    values, tiles = centers.values, centers.tiles
    dim = values.shape[1]
    best = first = tiles.center_numbers[guess]
    to_best = quick_distance(flat(row), flat(values), best * dim, dim)
    reach = math.sqrt(to_best) * centers.scale + radius
    for j in range(0, len(tiles.center_numbers), SLOTS):
        rivals = slots_within(estimates, at, tiles, j, reach)
        while rivals:
            other = tiles.center_numbers[j + lowest_bit(rivals)]
            rivals &= rivals - 1
            if other == first:
                continue
            to_other = quick_distance(flat(row), flat(values), other * dim, dim)
            if surely_below(to_best, to_other, dim):
                continue
            if surely_below(to_other, to_best, dim) or beats(
                squared_distance(row, 0, values, other), other, squared_distance(row, 0, values, best), best
            ):
                best, to_best = other, to_other
                reach = math.sqrt(to_best) * centers.scale + radius
                rivals &= slots_within(estimates, at, tiles, j, reach)
    return best


@kernel
def _label_rows(rows: StoredRows, sketch: Sketch, centers: _Centers, scratch: _Scratch, labels: Ints1) -> bool:
    """Write each row's nearest center to `labels`. Return False, with no labels, if a row does not fit the frame."""
    for i in range(len(labels)):
        if not sketch.figures[i, RADIUS] < np.inf:
            return False
    slots = len(centers.tiles.center_numbers)
    estimates = flat(scratch.estimates)
    for first in range(0, len(labels), BATCH):
        count = min(BATCH, len(labels) - first)
        for p in range(count):
            scratch.order[p] = first + p
        estimate_distances(sketch, scratch.order, 0, count, centers.tiles, slots, scratch.estimates)
        for p in range(count):
            radius = sketch.figures[first + p, RADIUS]
            guess = least_slot(estimates, p * slots, slots)
            nearest = centers.tiles.center_numbers[guess]
            if _has_rival(centers.tiles, estimates, p * slots, guess, radius):
                read_row(rows, first + p, flat(scratch.row), 0)
                nearest = _nearest_rival(centers, estimates, p * slots, guess, radius, scratch.row)
            labels[first + p] = nearest
    return True


class SketchedCenters:
    """Float64 centers within ±LARGEST_CENTER_VALUE, with their sketches. Several threads may use them at a time."""

    def __init__(self, centers: np.ndarray) -> None:
        self._frame = plain_frame(DensePoints(centers))
        # A center that repeats an earlier one is never the nearest, but it would always have to be measured.
        _, firsts = np.unique(centers.view(f"V{8 * centers.shape[1]}"), return_index=True)
        tiles = sketch_centers(centers, self._frame, 1, np.sort(firsts))
        self._centers = _Centers(centers, tiles, self._frame.scale)
        # Scratch space is kept, as making it takes as long as labelling a row. A thread takes its own off this list.
        self._spare_scratch: list[_Scratch] = []
        # Bytes are multiplied many at a time. A higher estimate would give blocks that spend most time in Python.
        self._batch_work = BATCH * (centers.size / 128 + 2 * centers.shape[1])

    def nearest(self, rows: np.ndarray, divisors: np.ndarray | None, threads: int) -> np.ndarray | None:
        """Return the number of each row's nearest center, after dividing the rows by any `divisors`.

        The result is None if a row does not fit the frame: if it has NaN, or lies very far outside the centers.
        """
        labels = np.empty(len(rows), np.int32)
        batches = -(-len(rows) // BATCH)
        fitted = run_blocks(self._label_batches, batches, self._batch_work, threads, rows, divisors, labels)
        return labels if all(fitted) else None

    def _label_batches(
        self, start: int, stop: int, rows: np.ndarray, divisors: np.ndarray | None, labels: np.ndarray
    ) -> bool:
        block = slice(start * BATCH, stop * BATCH)
        stored = stored_rows(rows[block], None if divisors is None else divisors[block])
        try:
            scratch = self._spare_scratch.pop()
        except IndexError:
            row = on_cache_line((1, rows.shape[1]))
            scratch = _Scratch(np.empty(BATCH, np.int32), new_estimates(self._centers.tiles), row)
        fits = _label_rows(stored, sketch_of(stored, self._frame, 1), self._centers, scratch, labels[block])
        self._spare_scratch.append(scratch)
        return fits
