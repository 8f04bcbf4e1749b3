"""Estimates the squared distances from a batch of points to all the centers, from their sketches.

The work is a matrix product of bytes. Each result, called an estimate, is the squared distance between two sketches.
`sketch.py` explains how it bounds the true distance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.sketch import POINT_ZERO, RADIUS, REST, SQUARE, STEP, Frame, Sketch, sketch_of
from kmtest.runtime.kernels import copied_to_cache_line, inline, on_cache_line, subroutine
from kmtest.runtime.signatures import Ints1, Ints3, Singles1
from kmtest.runtime.simd import (
    add_byte_products,
    bits,
    converted,
    flat,
    has_wide_registers,
    least_lane,
    load,
    lowest_bit,
    minimum,
    multiply_add,
    prefetch,
    splat,
    store,
)

SLOTS = 32  # the number of centers in a tile. The place of one center is called a slot.
_HALF = 16  # Processors without wide registers work on half a tile at a time.
BATCH = 16  # the number of points that are estimated together
_ZERO, _INFINITY = np.float32(0), np.float32(np.inf)


class CenterTiles(NamedTuple):
    """The sketches of the centers, in tiles. Each center has one slot, and unused slots are infinitely far away."""

    words: Ints3  # tiles x words x SLOTS: the bytes, four to a word
    starts: Ints1  # the value at which each dot product starts, which cancels the POINT_ZERO in the points' bytes
    steps: Singles1  # each sketch's step, times -2
    squares: Singles1  # each sketch's squared length
    rests: Singles1  # each sketch's rest, times -2
    radii: Singles1
    center_numbers: Ints1  # the number of the center in each slot


def _arrange_in_tiles(sketch: Sketch, numbers: np.ndarray) -> CenterTiles:
    """Arrange the sketches of centers in tiles. `numbers` lists the centers, in the order of their slots."""
    slots = np.concatenate([numbers, np.zeros(-len(numbers) % SLOTS, numbers.dtype)]).astype(np.int32)
    words = sketch.words[slots]
    figures = sketch.figures[slots].T.copy()
    figures[SQUARE, len(numbers) :] = np.inf
    starts = (-POINT_ZERO * words.view(np.int8).sum(axis=1, dtype=np.int64)).astype(np.int32)
    words = copied_to_cache_line(words.reshape(-1, SLOTS, words.shape[1]).transpose(0, 2, 1))
    return CenterTiles(words, starts, -2 * figures[STEP], figures[SQUARE], -2 * figures[REST], figures[RADIUS], slots)


def sketch_centers(centers: np.ndarray, frame: Frame, threads: int, numbers: np.ndarray | None = None) -> CenterTiles:
    """Return the sketches of the centers in tiles, in the order that `numbers` gives, or else in their own order."""
    sketch = sketch_of(stored_rows(centers), frame, threads, of_centers=True)
    return _arrange_in_tiles(sketch, np.arange(len(centers)) if numbers is None else numbers)


def new_estimates(tiles: CenterTiles) -> np.ndarray:
    """Return an array for `estimate_distances` to fill. It is flat, and holds a row for each point of a batch."""
    return on_cache_line(BATCH * len(tiles.center_numbers), np.float32)


@inline
def _four_products(start: Any, words: Any, at: int, x: Any, p: int, q: int, r: int, s: int, count: int) -> Any:
    """Return the dot products of four points with the centers whose words begin at `words[at]`.

    The points begin at offsets p, q, r and s of `x`, and each has `count` words.
    """
    a = b = c = d = start
    for word in range(count):
        here = at + word * SLOTS
        a, b = add_byte_products(a, words, here, x[p + word]), add_byte_products(b, words, here, x[q + word])
        c, d = add_byte_products(c, words, here, x[r + word]), add_byte_products(d, words, here, x[s + word])
    return a, b, c, d


@inline
def _store_estimates(products: Any, figures: Any, i: int, centers: Any, out: Any, at: int) -> None:
    """Turn point i's dot products with some centers into estimates, and store them from `out[at]` on."""
    steps, squares, rests = centers
    others = multiply_add(rests, figures[4 * i + REST], squares + figures[4 * i + SQUARE])
    store(out, at, multiply_add(converted(products, _ZERO) * steps, figures[4 * i + STEP], others))


@inline
def _estimate_four_points(
    start: Any, centers: Any, points: Sketch, four: Any, words: Any, at: int, out: Any, to: int, row: int
) -> None:
    """Store the estimates of four points for one vector of centers, from `out[to]` on, in rows of length `row`."""
    p, q, r, s = four
    count = points.words.shape[1]
    figures = flat(points.figures)
    a, b, c, d = _four_products(start, words, at, flat(points.words), p * count, q * count, r * count, s * count, count)
    _store_estimates(a, figures, p, centers, out, to)
    _store_estimates(b, figures, q, centers, out, to + row)
    _store_estimates(c, figures, r, centers, out, to + 2 * row)
    _store_estimates(d, figures, s, centers, out, to + 3 * row)


@subroutine
def estimate_distances(
    points: Sketch, order: Ints1, first: int, stop: int, tiles: CenterTiles, slots: int, out: Singles1
) -> None:
    """Fill one row of `out` with estimates for each of the BATCH points from order[first] on.

    The batch ends early at order[stop]. At least the first `slots` slots of each row are filled.
    """
    count = points.words.shape[1]
    row = len(tiles.center_numbers)
    last = stop - 1
    words, listed = flat(tiles.words), flat(order)
    starts, steps, squares, rests = flat(tiles.starts), flat(tiles.steps), flat(tiles.squares), flat(tiles.rests)
    # The next batch is fetched into the cache while this one is computed.
    for ahead in range(first + BATCH, min(first + 2 * BATCH, stop)):
        prefetch(flat(points.figures), 4 * listed[ahead])
        for word in range(0, count, 16):
            prefetch(flat(points.words), listed[ahead] * count + word)
    for j in range(0, slots, SLOTS if has_wide_registers() else _HALF):
        at = (j - j % SLOTS) * count + j % SLOTS
        for p in range(first, min(first + BATCH, stop), 4):
            four = listed[p], listed[min(p + 1, last)], listed[min(p + 2, last)], listed[min(p + 3, last)]
            to = (p - first) * row + j
            if has_wide_registers():
                wide = load(steps, j, SLOTS), load(squares, j, SLOTS), load(rests, j, SLOTS)
                _estimate_four_points(load(starts, j, SLOTS), wide, points, four, words, at, flat(out), to, row)
            else:
                half = load(steps, j, _HALF), load(squares, j, _HALF), load(rests, j, _HALF)
                _estimate_four_points(load(starts, j, _HALF), half, points, four, words, at, flat(out), to, row)


@inline
def least_slot(estimates: Any, at: int, slots: int) -> int:
    """Return the slot with the least estimate, in the row that begins at `estimates[at]`."""
    lows = splat(_INFINITY, SLOTS)
    for j in range(0, slots, SLOTS):
        lows = minimum(lows, load(estimates, at + j, SLOTS))
    least = least_lane(lows)
    for j in range(0, slots, SLOTS):
        found = bits(load(estimates, at + j, SLOTS) <= least)
        if found:
            return j + lowest_bit(found)
    return 0


@inline
def slots_within(estimates: Any, at: int, tiles: CenterTiles, j: int, reach: float) -> int:
    """Return a bit mask of the SLOTS slots from j on, with a bit set if that center may lie within `reach` of a point.

    The point's row begins at `estimates[at]`. `reach` must already include the radius of the point's sketch.
    """
    reaches = load(flat(tiles.radii), j, SLOTS) + np.float32(reach)
    return bits(load(estimates, at + j, SLOTS) < reaches * reaches)
