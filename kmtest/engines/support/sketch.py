"""Sketches: small approximate copies of rows, with a bound on their error.

A sketch has one byte for each coordinate of a row, or one byte for each of a few principal axes. The rows are first
shifted to a central origin and scaled by a power of two. As a vector, a row's sketch is `step` times its bytes,
followed by one more coordinate, `rest`. That is the length of the part of the row that the axes leave out.

The direction of the left-out part is not known. Two rows are nearest if those parts point the same way, and farthest if
they point opposite ways. With `radius` as the bound on each sketch's error, this gives two bounds on the distance
between two rows:

- The distance between their sketches, minus the two radii, is a lower bound.
- The same distance with the rests added instead of subtracted, plus the two radii, is an upper bound.

A radius is the measured error of rounding to bytes, plus a fraction of the row's length. A fraction of one thousandth
covers all later float32 arithmetic. That has about ten roundings of 2^-24 (|x| + |c|)² in a squared distance, and they
change the distance by no more than the square root of their sum. Each of the m products with an axis adds a relative
error of (d + 2) 2^-24. `floor` covers underflow, both here and in the definition of distance.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.stored_rows import StoredRows, count_rows, read_row
from kmtest.engines.support.axes import TILE_COLUMNS, multiply, to_column_tiles
from kmtest.engines.support.screen import CLAMP, origin_and_scale
from kmtest.runtime.kernels import inline, kernel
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
    pack,
    splat,
    store,
    where,
)
from kmtest.runtime.threads import run_blocks

STEP, SQUARE, REST, RADIUS = range(4)  # the columns of `Sketch.figures`. SQUARE is the sketch's squared length.
# `add_byte_products` needs the bytes of centers to lie within ±64, and the bytes of points to be unsigned.
CENTER_LEVELS = 64
POINT_ZERO = 128  # the byte that stands for 0 in the sketch of a point
# Some processors are twice as quick if they sum products in 16 bits. They do so for a stretch of SHORT_WORDS words at a
# time, with one sum for bytes 0 and 1 of each word, and one for bytes 2 and 3. By the Cauchy-Schwarz inequality such a
# sum fits if those bytes, as a vector, are no longer than 255 for a point and 128 for a center. Rounding can lengthen
# that vector by √32 / 2, which is why the limits below are lower.
SHORT_WORDS = 16
_LONGEST_POINT_PART, _LONGEST_CENTER_PART = 252, 125
_FLOAT32_SHARE = 1e-3  # the fraction of a row's length that is added to its radius
_VALUES_AT_ONCE = 2**16  # Rows are converted in batches of about this many values.
_ZERO = np.float32(0)
_HALF = np.float32(POINT_ZERO + 0.5)  # After adding this, truncation rounds to the nearest integer.
_TINY = np.float32(2.0**-60)  # This keeps the step of a row of zeros above 0.


class Frame(NamedTuple):
    """The coordinate system of a sketch. A row x becomes (x - origin) * scale, and is then projected on any axes."""

    origin: Floats1
    scale: float
    floor: float  # a bound on the absolute error from underflow
    axes: Singles3  # the axes, in tiles of columns. There are none if all coordinates are kept.
    axis_error: float  # a bound on the error of the projection, as a fraction of the row's length


class Sketch(NamedTuple):
    """The sketches of some rows."""

    words: Ints2  # each row's bytes, four to an int32 word
    figures: Singles2  # each row's STEP, SQUARE, REST and RADIUS


def plain_frame(data: DensePoints) -> Frame:
    """Return a frame for the points that keeps all their coordinates."""
    origin, scale = origin_and_scale(data)
    floor = max(2.0**-45, 4 * scale * math.sqrt(data.dim * math.ulp(0)))
    return Frame(origin, scale, floor, np.empty((0, data.dim, TILE_COLUMNS), np.float32), 0.0)


def frame_with_axes(frame: Frame, axes: np.ndarray) -> Frame:
    """Return a copy of `frame` that projects rows on the columns of `axes`.

    The columns must be orthonormal, except that some may be all 0. `axes` has one row for each column of the padded
    rows that `shift_and_scale_rows` returns.
    """
    axis_error = 1.1 * math.sqrt(axes.shape[1]) * (len(axes) + 2) * 2.0**-24
    return frame._replace(axes=to_column_tiles(axes), axis_error=axis_error)


@kernel
def _shift_and_scale(first: int, rows: StoredRows, frame: Frame, row: Floats1, out: Singles2, squares: Floats1) -> None:
    """Fill `out` with the shifted and scaled rows from `first` on, and `squares` with their squared lengths.

    `row` is scratch. It must be as wide as `out`, and 0 after the last coordinate.
    """
    width = len(row)
    x, origin = flat(row), flat(frame.origin)
    for p in range(len(out)):
        read_row(rows, first + p, x, 0)
        for axis in range(len(frame.origin)):
            x[axis] = minimum(maximum((x[axis] - origin[axis]) * frame.scale, -CLAMP), CLAMP)
        total = splat(0.0, TILE_COLUMNS)
        for at in range(0, width, TILE_COLUMNS):
            vector = load(x, at, TILE_COLUMNS)
            total = multiply_add(vector, vector, total)
            store(flat(out), p * width + at, converted(vector, _ZERO))
        squares[p] = lane_sum(total)


def shift_and_scale_rows(rows: StoredRows, start: int, stop: int, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Return rows start..stop, shifted and scaled by the frame, and their squared lengths.

    The rows are float32, and padded with zeros to a whole number of tiles of columns.
    """
    width = len(frame.origin) + -len(frame.origin) % TILE_COLUMNS
    out = np.empty((stop - start, width), np.float32)
    squares = np.empty(stop - start)
    _shift_and_scale(start, rows, frame, np.zeros(width), out, squares)
    return out, squares


@inline
def _longest_part(x: Any, start: int, stop: int) -> float:
    """Return the greatest length among the parts of x[start:stop] whose products are summed in 16 bits."""
    is_low = pack((1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0)) > 0
    longest = _ZERO
    for first in range(start, stop, 4 * SHORT_WORDS):
        squares = splat(_ZERO, TILE_COLUMNS)
        for at in range(first, min(first + 4 * SHORT_WORDS, stop), TILE_COLUMNS):
            squares = squares + load(x, at, TILE_COLUMNS) * load(x, at, TILE_COLUMNS)
        low, high = lane_sum(where(is_low, squares, _ZERO)), lane_sum(where(is_low, _ZERO, squares))
        longest = maximum(longest, maximum(low, high))
    return math.sqrt(longest)


@kernel
def _round_to_bytes(
    rows: Singles2, squares: Floats1, frame: Frame, levels: int, codes: Bytes2, figures: Singles2
) -> None:
    """Round each row to bytes within ±`levels`, and write the bytes to `codes` and its four figures to `figures`.

    `squares` holds the squared lengths of the rows before any projection on axes.
    """
    width = rows.shape[1]
    x = flat(rows)
    zero = 0 if levels == CENTER_LEVELS else POINT_ZERO
    longest_allowed = np.float32(_LONGEST_CENTER_PART if levels == CENTER_LEVELS else _LONGEST_POINT_PART)
    for p in range(len(rows)):
        largest = errors = splat(_TINY, TILE_COLUMNS)
        for at in range(p * width, (p + 1) * width, TILE_COLUMNS):
            largest = maximum(largest, maximum(load(x, at, TILE_COLUMNS), load(x, at, TILE_COLUMNS) * -1.0))
        step = greatest_lane(largest) / np.float32(levels)
        step = maximum(step, np.float32(_longest_part(x, p * width, (p + 1) * width)) / longest_allowed)
        inverse = np.float32(1) / step
        kept = rounded = splat(0.0, TILE_COLUMNS)  # sums of squares, before and after rounding
        for at in range(p * width, (p + 1) * width, TILE_COLUMNS):
            vector = load(x, at, TILE_COLUMNS)
            integers = converted(vector * inverse + _HALF, np.int32(0)) - POINT_ZERO
            store(flat(codes), at, converted(integers + zero, np.uint8(0)))
            error = vector - converted(integers, _ZERO) * step
            errors = multiply_add(error, error, errors)
            kept = multiply_add(converted(vector, 0.0), converted(vector, 0.0), kept)
            rounded = multiply_add(converted(integers, 0.0), converted(integers, 0.0), rounded)
        length = math.sqrt(squares[p])
        low = high = 0.0  # bounds on the length that the axes leave out
        if len(frame.axes):
            left_out = squares[p] - lane_sum(kept)
            margin = frame.axis_error * (2 + frame.axis_error) * squares[p]
            low, high = math.sqrt(max(left_out - margin, 0.0)), math.sqrt(max(left_out + margin, 0.0))
        radius = 1.01 * math.sqrt(lane_sum(errors) + (high - low) ** 2 / 4)
        radius += (_FLOAT32_SHARE + frame.axis_error) * length + frame.floor
        figures[p, STEP] = step
        figures[p, REST] = (low + high) / 2
        figures[p, SQUARE] = lane_sum(rounded) * step * step + (low + high) ** 2 / 4
        figures[p, RADIUS] = radius if length < CLAMP else np.inf  # The error of a clamped row is not known.


def sketch_of(rows: StoredRows, frame: Frame, threads: int, of_centers: bool = False) -> Sketch:
    """Return the sketches of `rows`. Centers get signed bytes, and points get unsigned bytes."""
    count = count_rows(rows)
    dim = len(frame.origin)
    width = TILE_COLUMNS * len(frame.axes) if len(frame.axes) else dim + -dim % TILE_COLUMNS
    require_memory(count * (width + 40.0), f"a sketch of {count:,} points of dimension {dim:,}")
    codes = np.empty((count, width), np.uint8)
    figures = np.empty((count, 4), np.float32)
    if of_centers:
        levels = CENTER_LEVELS
    else:
        # There must be few enough levels for a sum of products to fit in an int32. The number is made odd so that it
        # never equals CENTER_LEVELS, by which `_round_to_bytes` recognizes centers.
        levels = (min(POINT_ZERO, 2**31 // (CENTER_LEVELS * width)) - 2) | 1
    step = 6 * (1 + _VALUES_AT_ONCE // (6 * dim))  # `multiply` takes six rows at a time.

    def sketch_block(start: int, stop: int) -> None:
        for first in range(start, stop, step):
            last = min(first + step, stop)
            values, squares = shift_and_scale_rows(rows, first, last, frame)
            if len(frame.axes):
                projected = np.empty((last - first, width), np.float32)
                multiply(0, last - first, values, frame.axes, projected)
                values = projected
            _round_to_bytes(values, squares, frame, levels, codes[first:last], figures[first:last])

    run_blocks(sketch_block, count, dim * (2 + len(frame.axes)), threads)
    return Sketch(codes.view(np.int32), figures)
