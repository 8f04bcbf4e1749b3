"""Finds the leading principal axes of a sample, and multiplies matrices in float32.

BLAS is not used. It would start threads that kmtest does not control, and its results would depend on their number.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.runtime.kernels import copied_to_cache_line, inline, kernel
from kmtest.runtime.registry import import_untimed
from kmtest.runtime.signatures import Floats2, Singles2, Singles3
from kmtest.runtime.simd import flat, lane_sum, load, multiply_add, splat, store
from kmtest.runtime.threads import run_blocks

TILE_COLUMNS = 16  # the number of a matrix's columns in one tile
_ROUNDS = 2  # the rounds of orthogonal iteration. Any axes give true bounds, and more rounds hardly tighten them.
# If a row keeps less than this fraction of its squared length after the earlier rows are projected out, then what is
# left is only rounding error.
_DEPENDENT = 1e-20
_ZERO = np.float32(0)


def to_column_tiles(columns: np.ndarray) -> np.ndarray:
    """Return a matrix in tiles of columns, as `multiply` takes it. Its width must be a multiple of TILE_COLUMNS."""
    return copied_to_cache_line(columns.reshape(len(columns), -1, TILE_COLUMNS).transpose(1, 0, 2), np.float32)


@kernel
def multiply(start: int, stop: int, left: Singles2, tiles: Singles3, product: Singles2) -> None:
    """Compute rows start..stop of the product of `left` and a matrix in tiles.

    Six rows are computed at a time. If fewer than six are left, the last one is repeated.
    """
    dim, width = left.shape[1], product.shape[1]
    x, right, out = flat(left), flat(tiles), flat(product)
    for p in range(start, stop, 6):
        q, r, s = min(p + 1, stop - 1), min(p + 2, stop - 1), min(p + 3, stop - 1)
        t, u = min(p + 4, stop - 1), min(p + 5, stop - 1)
        for at in range(0, width, TILE_COLUMNS):
            a = b = c = d = e = f = splat(_ZERO, TILE_COLUMNS)
            for axis in range(dim):
                y = load(right, at * dim + axis * TILE_COLUMNS, TILE_COLUMNS)
                a, b = multiply_add(y, x[p * dim + axis], a), multiply_add(y, x[q * dim + axis], b)
                c, d = multiply_add(y, x[r * dim + axis], c), multiply_add(y, x[s * dim + axis], d)
                e, f = multiply_add(y, x[t * dim + axis], e), multiply_add(y, x[u * dim + axis], f)
            store(out, p * width + at, a)
            store(out, q * width + at, b)
            store(out, r * width + at, c)
            store(out, s * width + at, d)
            store(out, t * width + at, e)
            store(out, u * width + at, f)


def product_of(left: np.ndarray, right: np.ndarray, threads: int) -> np.ndarray:
    """Return the matrix product left @ right in float32. The width of `right` must be a multiple of TILE_COLUMNS."""
    product = np.empty((len(left), right.shape[1]), np.float32)
    rows = np.ascontiguousarray(left, np.float32)
    run_blocks(multiply, len(left), right.size / 8, threads, rows, to_column_tiles(right), product)
    return product


@inline
def row_product(rows: Floats2, i: int, j: int) -> float:
    """Return the dot product of rows i and j. Their length must be a multiple of TILE_COLUMNS."""
    width = rows.shape[1]
    total = splat(0.0, TILE_COLUMNS)
    for at in range(0, width, TILE_COLUMNS):
        total = multiply_add(
            load(flat(rows), i * width + at, TILE_COLUMNS), load(flat(rows), j * width + at, TILE_COLUMNS), total
        )
    return lane_sum(total)


@kernel
def _orthonormalise(rows: Floats2) -> None:
    """Make the rows orthonormal in place, by the Gram-Schmidt method with two passes for each row.

    A row that is a linear combination of earlier rows becomes 0. That is harmless, because such an axis adds nothing to
    a sketch.
    """
    width = rows.shape[1]
    values = flat(rows)
    for i in range(len(rows)):
        before = row_product(rows, i, i)
        for turn in range(2 * i):
            j = turn % i
            projection = -row_product(rows, i, j)
            for at in range(0, width, TILE_COLUMNS):
                other = load(values, j * width + at, TILE_COLUMNS)
                store(
                    values, i * width + at, multiply_add(other, projection, load(values, i * width + at, TILE_COLUMNS))
                )
        left = row_product(rows, i, i)
        factor = 1 / math.sqrt(left) if left > _DEPENDENT * before else 0.0
        for at in range(width):
            values[i * width + at] *= factor


def _orthonormal_columns(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the same space as the given ones."""
    dim = len(columns)
    rows = np.zeros((columns.shape[1], dim + -dim % TILE_COLUMNS))
    rows[:, :dim] = columns.T
    _orthonormalise(rows)
    return rows[:, :dim].T


def leading_axes(sample: np.ndarray, count: int, threads: int) -> np.ndarray:
    """Return the first `count` principal axes of a sample, as the columns of a d x count matrix.

    They are found by orthogonal iteration, starting from the sample's first rows. They are approximate, and only
    roughly in order of decreasing variance.
    """
    transposed = np.ascontiguousarray(sample.T)
    axes = sample[:count].T * 2.0**-40  # The rows are scaled up to 2^40. This keeps their products within float32.
    for _ in range(_ROUNDS):
        projection = product_of(sample, axes, threads)
        axes = _orthonormal_columns(product_of(transposed, projection / (np.abs(projection).max() or 1), threads))
    return axes


def mix_axes(axes: np.ndarray, threads: int) -> np.ndarray:
    """Return random mixtures of the axes: other orthonormal axes that span the same space.

    The points have about the same variance along each of the new axes, so rounding them to bytes loses little.
    """
    import_untimed("numpy.random")
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (axes.shape[1],) * 2)
    return _orthonormal_columns(product_of(axes, signs, threads))
