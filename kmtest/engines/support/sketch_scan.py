"""The squared distances between the sketches of a few points and those of all centers, as a product of bytes."""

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

SLOTS, _HALF = 32, 16  # centers that are stored together, word by word
BATCH = 16  # points that are measured together
_ZERO, _INFINITY = np.float32(0), np.float32(np.inf)


class Panels(NamedTuple):
    """Centers' sketches, each in a slot. Unused slots are infinitely far."""

    words: Ints3  # panels x words x SLOTS
    starts: Ints1  # what takes POINT_ZERO out of a product
    steps: Singles1  # times -2
    squares: Singles1
    rests: Singles1  # times -2
    radii: Singles1
    names: Ints1  # the center in each slot


def panels_of(sketch: Sketch, names: np.ndarray) -> Panels:
    """Of these rows of a sketch of centers."""
    slots = np.concatenate([names, np.zeros(-len(names) % SLOTS, names.dtype)]).astype(np.int32)
    words, figures = sketch.words[slots], sketch.figures[slots].T.copy()
    figures[SQUARE, len(names) :] = np.inf
    starts = (-POINT_ZERO * words.view(np.int8).sum(axis=1, dtype=np.int64)).astype(np.int32)
    words = copied_to_cache_line(words.reshape(-1, SLOTS, words.shape[1]).transpose(0, 2, 1))
    return Panels(words, starts, -2 * figures[STEP], figures[SQUARE], -2 * figures[REST], figures[RADIUS], slots)


def sketch_centers(centers: np.ndarray, frame: Frame, threads: int, names: np.ndarray | None = None) -> Panels:
    sketch = sketch_of(stored_rows(centers), frame, threads, of_centers=True)
    return panels_of(sketch, np.arange(len(centers)) if names is None else names)


def new_estimates(panels: Panels) -> np.ndarray:
    """Scratch for `estimate`: a row for each point of a batch."""
    return on_cache_line(BATCH * len(panels.names), np.float32)


@inline
def _four_products(start: Any, words: Any, at: int, x: Any, p: int, q: int, r: int, s: int, count: int) -> Any:
    a = b = c = d = start
    for word in range(count):
        here = at + word * SLOTS
        a, b = add_byte_products(a, words, here, x[p + word]), add_byte_products(b, words, here, x[q + word])
        c, d = add_byte_products(c, words, here, x[r + word]), add_byte_products(d, words, here, x[s + word])
    return a, b, c, d


@inline
def _keep(products: Any, figures: Any, i: int, centers: Any, out: Any, at: int) -> None:
    steps, squares, rests = centers
    others = multiply_add(rests, figures[4 * i + REST], squares + figures[4 * i + SQUARE])
    store(out, at, multiply_add(converted(products, _ZERO) * steps, figures[4 * i + STEP], others))


@inline
def _tile(
    start: Any, centers: Any, points: Sketch, four: Any, words: Any, at: int, out: Any, to: int, row: int
) -> None:
    (p, q, r, s), count, figures = four, points.words.shape[1], flat(points.figures)
    a, b, c, d = _four_products(start, words, at, flat(points.words), p * count, q * count, r * count, s * count, count)
    _keep(a, figures, p, centers, out, to)
    _keep(b, figures, q, centers, out, to + row)
    _keep(c, figures, r, centers, out, to + 2 * row)
    _keep(d, figures, s, centers, out, to + 3 * row)


@subroutine
def estimate(points: Sketch, order: Ints1, first: int, stop: int, panels: Panels, slots: int, out: Singles1) -> None:
    """Fill a row of `out` for each of the BATCH points from order[first] on, for the first `slots` slots at least."""
    count, row, last, words, listed = (
        points.words.shape[1],
        len(panels.names),
        stop - 1,
        flat(panels.words),
        flat(order),
    )
    starts, steps, squares, rests = flat(panels.starts), flat(panels.steps), flat(panels.squares), flat(panels.rests)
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
                _tile(load(starts, j, SLOTS), wide, points, four, words, at, flat(out), to, row)
            else:
                half = load(steps, j, _HALF), load(squares, j, _HALF), load(rests, j, _HALF)
                _tile(load(starts, j, _HALF), half, points, four, words, at, flat(out), to, row)


@inline
def least_slot(estimates: Any, at: int, slots: int) -> int:
    """In the row that begins at `at`."""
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
def within(estimates: Any, at: int, panels: Panels, j: int, reach: float) -> int:
    """A bit for each slot from j on whose center may lie within `reach`, which includes the point's radius."""
    reaches = load(flat(panels.radii), j, SLOTS) + np.float32(reach)
    return bits(load(estimates, at + j, SLOTS) < reaches * reaches)
