"""Estimates the squared distances from a batch of points to all the centers, from their sketches.

The work is a matrix product of bytes. Each result, called an estimate, is the squared distance between two sketches.
`sketch.py` explains how it bounds the true distance.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.stored_rows import stored_rows
from kmtest.engines.support.sketch import POINT_ZERO, RADIUS, REST, SHORT_WORDS, SQUARE, STEP, Frame, Sketch, sketch_of
from kmtest.runtime.kernels import copied_to_cache_line, inline, on_cache_line, subroutine
from kmtest.runtime.signatures import Ints1, Ints3, Singles1
from kmtest.runtime.simd import (
    add_byte_products,
    add_halves,
    add_short_byte_products,
    bits,
    converted,
    flat,
    has_short_byte_products,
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
    short_starts: Ints3  # tiles x stretches x SLOTS: the same for the two 16-bit sums over each stretch of words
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
    byte_pairs = words.view(np.int8).reshape(len(slots), -1, 2, 2)
    pair_sums = byte_pairs[..., 0].astype(np.int16) + byte_pairs[..., 1]
    sums = np.add.reduceat(pair_sums, np.arange(0, words.shape[1], SHORT_WORDS), axis=1, dtype=np.int32)
    starts = -POINT_ZERO * sums.sum(axis=(1, 2), dtype=np.int32)
    short_starts = (-POINT_ZERO * sums).astype(np.int16).view(np.int32)[..., 0]  # They wrap around, as the sums do.

    def in_tiles(rows: np.ndarray) -> np.ndarray:
        return copied_to_cache_line(rows.reshape(-1, SLOTS, rows.shape[1]).transpose(0, 2, 1))

    steps, rests = -2 * figures[STEP], -2 * figures[REST]
    return CenterTiles(
        in_tiles(words), starts, in_tiles(short_starts), steps, figures[SQUARE], rests, figures[RADIUS], slots
    )


def sketch_centers(centers: np.ndarray, frame: Frame, threads: int, numbers: np.ndarray | None = None) -> CenterTiles:
    """Return the sketches of the centers in tiles, in the order that `numbers` gives, or else in their own order."""
    sketch = sketch_of(stored_rows(centers), frame, threads, of_centers=True)
    return _arrange_in_tiles(sketch, np.arange(len(centers)) if numbers is None else numbers)


def new_estimates(tiles: CenterTiles) -> np.ndarray:
    """Return an array for `estimate_distances` to fill. It is flat, and holds a row for each point of a batch."""
    return on_cache_line(BATCH * len(tiles.center_numbers), np.float32)


@inline
def _four_products(start: Any, tiles: CenterTiles, j: int, x: Any, p: int, q: int, r: int, s: int) -> Any:
    """Return the dot products of four points with one vector of centers, from slot j on.

    The points begin at offsets p, q, r and s of `x`. `start` holds those centers' `starts`.
    """
    words, count = flat(tiles.words), tiles.words.shape[1]
    at = (j - j % SLOTS) * count + j % SLOTS
    a = b = c = d = start
    for word in range(count):
        here = at + word * SLOTS
        a, b = add_byte_products(a, words, here, x[p + word]), add_byte_products(b, words, here, x[q + word])
        c, d = add_byte_products(c, words, here, x[r + word]), add_byte_products(d, words, here, x[s + word])
    return a, b, c, d


@inline
def _four_short_products(tiles: CenterTiles, j: int, x: Any, p: int, q: int, r: int, s: int) -> Any:
    """Return the same as `_four_products`, for half a tile, by summing each stretch of words in 16 bits."""
    words, count = flat(tiles.words), tiles.words.shape[1]
    stretches = tiles.short_starts.shape[1]
    at = (j - j % SLOTS) * count + j % SLOTS
    start_at = (j - j % SLOTS) * stretches + j % SLOTS
    total_a = total_b = total_c = total_d = splat(np.int32(0), _HALF)
    for stretch in range(stretches):
        a = b = c = d = load(flat(tiles.short_starts), start_at + stretch * SLOTS, _HALF)
        for word in range(stretch * SHORT_WORDS, min((stretch + 1) * SHORT_WORDS, count)):
            here = at + word * SLOTS
            a = add_short_byte_products(a, words, here, x[p + word])
            b = add_short_byte_products(b, words, here, x[q + word])
            c = add_short_byte_products(c, words, here, x[r + word])
            d = add_short_byte_products(d, words, here, x[s + word])
        total_a, total_b = total_a + add_halves(a), total_b + add_halves(b)
        total_c, total_d = total_c + add_halves(c), total_d + add_halves(d)
    return total_a, total_b, total_c, total_d


@inline
def _store_estimates(products: Any, figures: Any, i: int, centers: Any, out: Any, at: int) -> None:
    """Turn point i's dot products with some centers into estimates, and store them from `out[at]` on."""
    steps, squares, rests = centers
    others = multiply_add(rests, figures[4 * i + REST], squares + figures[4 * i + SQUARE])
    store(out, at, multiply_add(converted(products, _ZERO) * steps, figures[4 * i + STEP], others))


@inline
def _store_four_estimates(products: Any, centers: Any, figures: Any, four: Any, out: Any, rows: Any, j: int) -> None:
    """Store the estimates of four points for the vector of centers from slot j on."""
    _store_estimates(products[0], figures, four[0], centers, out, rows[0] + j)
    _store_estimates(products[1], figures, four[1], centers, out, rows[1] + j)
    _store_estimates(products[2], figures, four[2], centers, out, rows[2] + j)
    _store_estimates(products[3], figures, four[3], centers, out, rows[3] + j)


@inline
def _slots_at_once() -> int:
    """Return how many centers `_estimate_four` measures."""
    return SLOTS if has_wide_registers() and not has_short_byte_products() else _HALF


@inline
def _estimate_four(points: Sketch, four: Any, tiles: CenterTiles, j: int, out: Any, rows: Any) -> None:
    """Store the estimates of four points for the centers from slot j on. `rows` are where their rows begin in `out`."""
    x, figures, count = flat(points.words), flat(points.figures), points.words.shape[1]
    p, q, r, s = four[0] * count, four[1] * count, four[2] * count, four[3] * count
    starts, steps, squares, rests = flat(tiles.starts), flat(tiles.steps), flat(tiles.squares), flat(tiles.rests)
    if has_wide_registers() and not has_short_byte_products():
        wide_products = _four_products(load(starts, j, SLOTS), tiles, j, x, p, q, r, s)
        wide = load(steps, j, SLOTS), load(squares, j, SLOTS), load(rests, j, SLOTS)
        _store_four_estimates(wide_products, wide, figures, four, out, rows, j)
    else:
        if has_short_byte_products():
            products = _four_short_products(tiles, j, x, p, q, r, s)
        else:
            products = _four_products(load(starts, j, _HALF), tiles, j, x, p, q, r, s)
        half = load(steps, j, _HALF), load(squares, j, _HALF), load(rests, j, _HALF)
        _store_four_estimates(products, half, figures, four, out, rows, j)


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
    listed = flat(order)
    # The next batch is fetched into the cache while this one is computed.
    for ahead in range(first + BATCH, min(first + 2 * BATCH, stop)):
        prefetch(flat(points.figures), 4 * listed[ahead])
        for word in range(0, count, 16):
            prefetch(flat(points.words), listed[ahead] * count + word)
    for j in range(0, slots, _slots_at_once()):
        for p in range(first, min(first + BATCH, stop), 4):
            four = listed[p], listed[min(p + 1, last)], listed[min(p + 2, last)], listed[min(p + 3, last)]
            at = (p - first) * row
            _estimate_four(points, four, tiles, j, flat(out), (at, at + row, at + 2 * row, at + 3 * row))


@subroutine
def estimate_listed(
    points: Sketch, batch: Ints1, listed: Ints1, tiles: CenterTiles, first_slot: int, last_slot: int, out: Singles1
) -> None:
    """Fill in the estimates for some slots, in those rows of `out` that `listed` names. Row p is of point batch[p]."""
    row = len(tiles.center_numbers)
    last = len(listed) - 1
    numbers, places = flat(batch), flat(listed)
    for j in range(first_slot, last_slot, _slots_at_once()):
        for at in range(0, len(listed), 4):
            p, q, r, s = places[at], places[min(at + 1, last)], places[min(at + 2, last)], places[min(at + 3, last)]
            four = numbers[p], numbers[q], numbers[r], numbers[s]
            _estimate_four(points, four, tiles, j, flat(out), (p * row, q * row, r * row, s * row))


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
