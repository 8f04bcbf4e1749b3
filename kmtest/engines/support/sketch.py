"""Sketches: rows rounded to a byte for each coordinate, or for each of a few leading axes, with a bound on the error.

Rows are centred and scaled by a power of two. A row's sketch is `step` times its bytes, followed by `rest`: the length
of what the axes leave out. Leaving out the rest's direction can only shorten a distance, and turning it round can only
lengthen it. So the distance of two sketches, less their `radius`, is below that of their rows; with the rests added
in place of subtracted, and the radii too, it is above.

A radius is the measured error of the rounding, plus a share of the row's length. A thousandth covers float32 from there
on: some ten roundings of 2^-24 (|x| + |c|)² in a squared distance, which move the distance by no more than their root.
Each of m products with an axis adds (d + 2) 2^-24. `floor` covers underflow, here and in the definition of distance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.engines.support.axes import STRIP, in_strips, multiply
from kmtest.engines.support.screen import CLAMP, origin_and_scale
from kmtest.runtime.kernels import kernel
from kmtest.runtime.memory import require_memory
from kmtest.runtime.signatures import Bytes2, Floats1, Ints2, Singles2, Singles3
from kmtest.runtime.simd import (
    converted,
    flat,
    greatest_lane,
    lane_sum,
    load,
    maximum,
    minimum,
    multiply_add,
    splat,
    store,
)
from kmtest.runtime.threads import run_blocks

STEP, SQUARE, REST, RADIUS = range(4)  # a sketch's figures
CENTER_LEVELS, POINT_ZERO = 64, 128  # what `add_byte_products` takes: centers within ±64, and points without a sign
_FLOAT32_SHARE = 1e-3
_VALUES_AT_ONCE = 2**16
_ZERO, _HALF, _TINY = np.float32(0), np.float32(POINT_ZERO + 0.5), np.float32(2.0**-60)


class Frame(NamedTuple):
    origin: Floats1
    scale: float
    floor: float
    axes: Singles3  # in strips; none if all coordinates are kept
    axis_error: float  # a share of the length


class Sketch(NamedTuple):
    words: Ints2  # four bytes each
    figures: Singles2


def plain_frame(data: DensePoints) -> Frame:
    origin, scale = origin_and_scale(data)
    floor = max(2.0**-45, 4 * scale * math.sqrt(data.dim * math.ulp(0)))
    return Frame(origin, scale, floor, np.empty((0, data.dim, STRIP), np.float32), 0.0)


def along(frame: Frame, axes: np.ndarray) -> Frame:
    """`axes` are orthonormal, or 0; a row for each column of `framed`."""
    return frame._replace(axes=in_strips(axes), axis_error=1.1 * math.sqrt(axes.shape[1]) * (len(axes) + 2) * 2.0**-24)


@kernel
def _frame_rows(first: int, rows: StoredRows, frame: Frame, row: Floats1, out: Singles2, squares: Floats1) -> None:
    """`row` is as wide as `out`, and 0 beyond the coordinates."""
    width, x, origin = len(row), flat(row), flat(frame.origin)
    for p in range(len(out)):
        read_row(rows, first + p, x, 0)
        for axis in range(len(frame.origin)):
            x[axis] = minimum(maximum((x[axis] - origin[axis]) * frame.scale, -CLAMP), CLAMP)
        total = splat(0.0, STRIP)
        for at in range(0, width, STRIP):
            some = load(x, at, STRIP)
            total = multiply_add(some, some, total)
            store(flat(out), p * width + at, converted(some, _ZERO))
        squares[p] = lane_sum(total)


def framed(rows: StoredRows, start: int, stop: int, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """These rows in float32, padded to whole strips, and their squared lengths."""
    width = len(frame.origin) + -len(frame.origin) % STRIP
    out, squares = np.empty((stop - start, width), np.float32), np.empty(stop - start)
    _frame_rows(start, rows, frame, np.zeros(width), out, squares)
    return out, squares


@kernel
def _round(rows: Singles2, squares: Floats1, frame: Frame, levels: int, codes: Bytes2, figures: Singles2) -> None:
    width, x, zero = rows.shape[1], flat(rows), 0 if levels == CENTER_LEVELS else POINT_ZERO
    for p in range(len(rows)):
        largest = errors = splat(_TINY, STRIP)
        for at in range(p * width, (p + 1) * width, STRIP):
            largest = maximum(largest, maximum(load(x, at, STRIP), load(x, at, STRIP) * -1.0))
        step = greatest_lane(largest) / np.float32(levels)
        inverse, kept, rounded = np.float32(1) / step, splat(0.0, STRIP), splat(0.0, STRIP)
        for at in range(p * width, (p + 1) * width, STRIP):
            some = load(x, at, STRIP)
            whole = converted(some * inverse + _HALF, np.int32(0)) - POINT_ZERO
            store(flat(codes), at, converted(whole + zero, np.uint8(0)))
            error = some - converted(whole, _ZERO) * step
            errors = multiply_add(error, error, errors)
            kept = multiply_add(converted(some, 0.0), converted(some, 0.0), kept)
            rounded = multiply_add(converted(whole, 0.0), converted(whole, 0.0), rounded)
        length, low, high = math.sqrt(squares[p]), 0.0, 0.0
        if len(frame.axes):
            left, doubt = squares[p] - lane_sum(kept), frame.axis_error * (2 + frame.axis_error) * squares[p]
            low, high = math.sqrt(max(left - doubt, 0.0)), math.sqrt(max(left + doubt, 0.0))
        radius = 1.01 * math.sqrt(lane_sum(errors) + (high - low) ** 2 / 4)
        radius += (_FLOAT32_SHARE + frame.axis_error) * length + frame.floor
        figures[p, STEP], figures[p, REST] = step, (low + high) / 2
        figures[p, SQUARE] = lane_sum(rounded) * step * step + (low + high) ** 2 / 4
        figures[p, RADIUS] = radius if length < CLAMP else np.inf  # nothing is known of one that was clamped


def sketch_of(rows: StoredRows, frame: Frame, threads: int, of_centers: bool = False) -> Sketch:
    count, dim = len(rows.doubles) + len(rows.singles), len(frame.origin)
    width = STRIP * len(frame.axes) or dim + -dim % STRIP
    require_memory(count * (width + 40.0), f"a sketch of {count:,} points of dimension {dim:,}")
    codes, figures = np.empty((count, width), np.uint8), np.empty((count, 4), np.float32)
    # Any number but the centers' own, and few enough for a sum of products to fit an int32.
    levels = CENTER_LEVELS if of_centers else (min(POINT_ZERO, 2**31 // (CENTER_LEVELS * width)) - 2) | 1
    step = 6 * (1 + _VALUES_AT_ONCE // (6 * dim))

    def fill(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            last = min(first + step, stop)
            values, squares = framed(rows, first, last, frame)
            if len(frame.axes):
                whole, values = values, np.empty((last - first, width), np.float32)
                multiply(0, last - first, whole, frame.axes, values)
            _round(values, squares, frame, levels, codes[first:last], figures[first:last])

    run_blocks(fill, count, dim * (2 + len(frame.axes)), threads)
    return Sketch(codes.view(np.int32), figures)
