"""The leading principal axes of a sample, and products with them.

No BLAS is used: its threads would not be ours, and its bits would depend on their number.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.runtime.kernels import copied_to_cache_line, inline, kernel
from kmtest.runtime.registry import import_untimed
from kmtest.runtime.signatures import Floats2, Singles2, Singles3
from kmtest.runtime.simd import flat, lane_sum, load, multiply_add, splat, store
from kmtest.runtime.threads import run_blocks

STRIP = 16  # columns that are stored together
_ROUNDS = 2  # any axes give true bounds, and more rounds hardly sharpen them
_DEPENDENT = 1e-20  # of a row's square: what is left after the earlier rows is then only rounding
_ZERO = np.float32(0)


def in_strips(columns: np.ndarray) -> np.ndarray:
    """A matrix, whose width is a multiple of STRIP, as `multiply` takes it."""
    return copied_to_cache_line(columns.reshape(len(columns), -1, STRIP).transpose(1, 0, 2), np.float32)


@kernel
def multiply(start: int, stop: int, left: Singles2, strips: Singles3, product: Singles2) -> None:
    """These rows of the product, six at a time. The last repeats to fill a six."""
    dim, width, x, right, out = left.shape[1], product.shape[1], flat(left), flat(strips), flat(product)
    for p in range(start, stop, 6):
        q, r, s = min(p + 1, stop - 1), min(p + 2, stop - 1), min(p + 3, stop - 1)
        t, u = min(p + 4, stop - 1), min(p + 5, stop - 1)
        for at in range(0, width, STRIP):
            a = b = c = d = e = f = splat(_ZERO, STRIP)
            for axis in range(dim):
                y = load(right, at * dim + axis * STRIP, STRIP)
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
    product = np.empty((len(left), right.shape[1]), np.float32)
    rows = np.ascontiguousarray(left, np.float32)
    run_blocks(multiply, len(left), right.size / 8, threads, rows, in_strips(right), product)
    return product


@inline
def row_product(rows: Floats2, i: int, j: int) -> float:
    width, total = rows.shape[1], splat(0.0, STRIP)
    for at in range(0, width, STRIP):
        total = multiply_add(load(flat(rows), i * width + at, STRIP), load(flat(rows), j * width + at, STRIP), total)
    return lane_sum(total)


@kernel
def _orthonormalise(rows: Floats2) -> None:
    """Gram and Schmidt's method, twice over. A row that depends on the earlier ones becomes 0, which is harmless."""
    width, values = rows.shape[1], flat(rows)
    for i in range(len(rows)):
        before = row_product(rows, i, i)
        for turn in range(2 * i):
            j = turn % i
            along = -row_product(rows, i, j)
            for at in range(0, width, STRIP):
                other = load(values, j * width + at, STRIP)
                store(values, i * width + at, multiply_add(other, along, load(values, i * width + at, STRIP)))
        left = row_product(rows, i, i)
        factor = 1 / math.sqrt(left) if left > _DEPENDENT * before else 0.0
        for at in range(width):
            values[i * width + at] *= factor


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    dim = len(columns)
    rows = np.zeros((columns.shape[1], dim + -dim % STRIP))
    rows[:, :dim] = columns.T
    _orthonormalise(rows)
    return rows[:, :dim].T


def leading_axes(sample: np.ndarray, count: int, threads: int) -> np.ndarray:
    """d x count, the longest roughly first: orthogonal iteration, from the first rows."""
    across, axes = np.ascontiguousarray(sample.T), sample[:count].T * 2.0**-40
    for _ in range(_ROUNDS):
        along = product_of(sample, axes, threads)
        axes = _orthonormal(product_of(across, along / (np.abs(along).max() or 1), threads))
    return axes


def blended(axes: np.ndarray, threads: int) -> np.ndarray:
    """Other axes of the same space, along each of which the points spread alike, so that bytes round them well."""
    import_untimed("numpy.random")
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (axes.shape[1],) * 2)
    return _orthonormal(product_of(axes, signs, threads))
