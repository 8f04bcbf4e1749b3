"""Running totals of each cluster, which every exact engine keeps by booking only the points that move.

The totals are double-doubles, with some 100 significant bits. So they do not drift, and once rounded they do not
depend on the order of booking: all engines get the same centers and the same distortion, on any number of threads.

A row holds four planes of `width` values, and then the number of points with weight. The planes are the high and low
parts of the weighted sum of x, and of x * x. A point counts as its coordinates followed by a 1, so that column d of the
first planes is the weight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.stored_rows import RowReader, read_row
from kmtest.engines.support.distance import direct_costs
from kmtest.engines.support.membership import by_label
from kmtest.engines.support.protocol import Evaluation
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import bits, flat, fma, load, lowest_bit, pack, store
from kmtest.runtime.threads import run_blocks, run_tasks

_LANES = 4
# Below these shares of the largest squares that a row has held, too few of its bits are left.
_SSE_UNRELIABLE = 2.0**-44
_ROW_UNRELIABLE = 2.0**-70
COST_IS_NOISE = 2.0**-90  # a double-double's rounding, with room for many bookings
_CACHED_BYTES = 2**19  # with larger rows, points are summed_labels cluster by cluster
_VALUES_WORTH_A_THREAD = 50_000
_VALUES_BETWEEN_INTERRUPTS = 20_000_000


def row_size(dim: int) -> int:
    return 4 * ((dim + _LANES) // _LANES * _LANES) + 1


@inline
def _width(dim: int) -> int:
    return (dim + _LANES) // _LANES * _LANES


@inline
def row_at(row: int, dim: int) -> int:
    """Where a row begins in a `flat` array of rows."""
    return row * (4 * _width(dim) + 1)


@inline
def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """a + b, and the error of its rounding (Knuth)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@inline
def _accumulate(rows: Any, at: int, width: int, high: Any, low: Any) -> None:
    total, error = two_sum(load(rows, at, _LANES), high)
    store(rows, at, total)
    store(rows, at + width, load(rows, at + width, _LANES) + (error + low))


@inline
def _entry(values: Any, first: int, stride: int, axis: int, dim: int) -> float:
    return values[first + axis * stride] if axis < dim else 1.0 if axis == dim else 0.0


@inline
def add_point(rows: Any, row: int, values: Any, first: int, stride: int, dim: int, weight: float) -> None:
    """Add the point at values[first], values[first + stride], ... to a row. A negative weight takes it away."""
    at, width = row_at(row, dim), _width(dim)
    for axis in range(0, width, _LANES):
        if stride == 1 and axis + _LANES <= dim:
            x = load(values, first + axis, _LANES)
        else:
            a, b = _entry(values, first, stride, axis, dim), _entry(values, first, stride, axis + 1, dim)
            c, d = _entry(values, first, stride, axis + 2, dim), _entry(values, first, stride, axis + 3, dim)
            x = pack((a, b, c, d))
        term = x * weight
        term_error = fma(x, weight, term * -1.0)
        square = term * x
        _accumulate(rows, at + axis, width, term, term_error)
        _accumulate(rows, at + 2 * width + axis, width, square, fma(term_error, x, fma(term, x, square * -1.0)))
    rows[at + 4 * width] += (weight > 0) - (weight < 0)


@inline
def add_row(rows: Any, row: int, others: Any, other: int, dim: int, sign: float) -> None:
    """Add another row to a row, or with a sign of -1 take it away."""
    at, source, width = row_at(row, dim), row_at(other, dim), _width(dim)
    for plane in range(0, 4 * width, 2 * width):
        for i in range(plane, plane + width, _LANES):
            high, low = load(others, source + i, _LANES), load(others, source + width + i, _LANES)
            _accumulate(rows, at + i, width, high * sign, low * sign)
    rows[at + 4 * width] += sign * others[source + 4 * width]


@inline
def row_count(rows: Any, row: int, dim: int) -> int:
    return int(rows[row_at(row + 1, dim) - 1])


@inline
def clear_row(rows: Any, row: int, dim: int) -> None:
    for i in range(row_at(row, dim), row_at(row + 1, dim)):
        rows[i] = 0.0


@kernel
def _list_moves(labels: Ints1, summed_labels: Ints1, moves: Ints1) -> int:
    count, whole = 0, len(labels) // 16 * 16
    for first in range(0, whole, 16):
        changed = bits(load(flat(labels), first, 16) != load(flat(summed_labels), first, 16))
        while changed:
            moves[count] = first + lowest_bit(changed)
            count += 1
            changed &= changed - 1
    for i in range(whole, len(labels)):
        if labels[i] != summed_labels[i]:
            moves[count] = i
            count += 1
    return count


@kernel
def apply_moves(
    rows: Floats2, first: int, last: int, moves: Ints1, labels: Ints1, summed_labels: Ints1, data: RowReader
) -> None:
    """Book what leaves or joins the clusters first..last."""
    for i in moves:
        for sign in (-1.0, 1.0):
            row = labels[i] if sign > 0 else summed_labels[i]
            if first <= row < last:
                read_row(data.rows, i, flat(data.row), 0)
                add_point(flat(rows), row, flat(data.row), 0, 1, len(data.row), sign * weight_of(data.weights, i))


@kernel
def _settle(moves: Ints1, labels: Ints1, summed_labels: Ints1, weights: ReadOnly[Floats1]) -> int:
    count = 0
    for i in moves:
        summed_labels[i] = labels[i]
        count += weight_of(weights, i) > 0
    return count


@inline
def _normalised(rows: Any, at: int, width: int) -> tuple[float, float]:
    rows[at], rows[at + width] = two_sum(rows[at], rows[at + width])
    return rows[at], rows[at + width]


@inline
def _less_product(high: float, low: float, factor: float, other_high: float, other_low: float) -> tuple[float, float]:
    """(high + low) - factor * (other_high + other_low)."""
    product = factor * other_high
    total, error = two_sum(high, -product)
    return two_sum(total, error + (low - (fma(factor, other_high, -product) + factor * other_low)))


@inline
def quotient(total: float, total_low: float, weight: float, weight_low: float) -> float:
    """Of two double-doubles, with a single rounding."""
    rough = (total + total_low) / weight
    return rough + (fma(-rough, weight, total) + (total_low - rough * weight_low)) / weight


@inline
def mean_and_cost(c: float, weights: Any, totals: Any, squares: Any) -> tuple[float, float]:
    """On one axis, of a cluster whose center is at c. The others are double-doubles."""
    (weight, weight_low), (total, total_low), inverse = weights, totals, 1 / weights[0]
    rough = total * inverse
    mean = rough + (fma(-rough, weight, total) + (total_low - rough * weight_low)) * inverse
    # The cost is Q - 2cS + Wcc, taken as (Q - cS) - c(S - cW).
    pull, pull_low = _less_product(total, total_low, c, weight, weight_low)
    rest, rest_low = _less_product(squares[0], squares[1], c, total, total_low)
    return mean, _less_product(rest, rest_low, c, pull, pull_low)[0]


class Totals(NamedTuple):
    """The arrays of an `Evaluation`."""

    weights: Floats1
    sums: Floats2
    means: Floats2
    costs: Floats1


def blank_totals(k: int, dim: int) -> Totals:
    means = np.empty((k, dim)) if k * dim < _VALUES_WORTH_A_THREAD else on_cache_line((k, dim))
    return Totals(np.empty(k), np.empty((k, dim)), means, np.empty(k))


@kernel
def summarise(book: Floats2, peaks: Floats2, centers: Floats2, out: Totals) -> tuple[float, float, bool]:
    """Fill in weights, sums, means and costs. Returns the SSE, the sum of the peaks, and whether a row is worn out."""
    weights, sums, means, costs = out
    dim, rows = centers.shape[1], flat(book)
    width = _width(dim)
    center, sum_out, mean_out = flat(centers), flat(sums), flat(means)
    sse = peak_sum = 0.0
    worn = False
    for j in range(len(centers)):
        at = row_at(j, dim)
        empty = row_count(rows, j, dim) == 0
        if empty:
            clear_row(rows, j, dim)
            peaks[j, 0] = peaks[j, 1] = 0.0
        weight, weight_low = _normalised(rows, at + dim, width)
        cost = squares = 0.0
        for axis in range(dim):
            c = center[j * dim + axis]
            total, total_low = _normalised(rows, at + axis, width)
            square, square_low = _normalised(rows, at + 2 * width + axis, width)
            mean, more = mean_and_cost(c, (weight, weight_low), (total, total_low), (square, square_low))
            sum_out[j * dim + axis], mean_out[j * dim + axis] = total, c if empty else mean
            cost += more
            squares += square
        peaks[j, 0], peaks[j, 1] = max(peaks[j, 0], squares), max(peaks[j, 1], weight)
        weights[j], costs[j] = weight, cost if cost > COST_IS_NOISE * peaks[j, 0] else 0.0
        worn |= squares < _ROW_UNRELIABLE * peaks[j, 0] or weight * weight < _ROW_UNRELIABLE * peaks[j, 1] ** 2
        sse += costs[j]
        peak_sum += peaks[j, 0]
    return sse, peak_sum, worn


class ClusterSums:
    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self.data, self.threads = data, threads
        self.rows = np.zeros((k, row_size(data.dim)))
        self._peaks = np.zeros((k, 2))  # the largest sum of squares and weight since the row was last empty

    def update(self, labels: np.ndarray, summed_labels: np.ndarray) -> int:
        """Move each point from its row in `summed_labels` (none if -1), which is updated, to its row in `labels`.

        Returns how many points with weight moved. Threads share out the rows, so their number changes no bit.
        """
        data, k = self.data, len(self.rows)
        moves = np.empty(data.n, np.int32)
        count = _list_moves(labels, summed_labels, moves)
        step = max(1, _VALUES_BETWEEN_INTERRUPTS // data.dim)
        moved = 0
        for start in range(0, count, step):
            some = moves[start : min(start + step, count)]
            if self.rows.nbytes > _CACHED_BYTES:
                some = some[by_label(labels[some], k)[0]]
            parts = min(self.threads, k, 1 + len(some) * (data.dim + 4) // _VALUES_WORTH_A_THREAD)

            def apply_part(part: int, some: np.ndarray = some, parts: int = parts) -> None:
                first, last = k * part // parts, k * (part + 1) // parts
                apply_moves(self.rows, first, last, some, labels, summed_labels, data.reader())

            run_tasks(apply_part, parts, self.threads)
            moved += _settle(some, labels, summed_labels, data.kernel_weights)
        return moved

    def _summarise(self, centers: np.ndarray, out: Totals) -> tuple[float, float, bool]:
        if centers.size < _VALUES_WORTH_A_THREAD:
            return summarise(self.rows, self._peaks, centers, out)

        def is_worn(*span: int) -> bool:
            rows, peaks, some, *totals = (array[slice(*span)] for array in (self.rows, self._peaks, centers, *out))
            return summarise(rows, peaks, some, Totals(*totals))[2]

        worn = any(run_blocks(is_worn, len(centers), 50 * centers.shape[1], self.threads))
        return sum_in_order(out.costs), sum_in_order(self._peaks[:, 0]), worn

    def evaluation(
        self, centers: np.ndarray, labels: Callable[[], np.ndarray], pairs: int, reclassified: int | None
    ) -> Evaluation:
        """The totals as they stand. `labels` is called only where they have lost too many bits to be trusted."""
        out = blank_totals(*centers.shape)
        sse, peak_sum, worn = self._summarise(centers, out)
        if worn:
            self.rows[:] = self._peaks[:] = 0
            self.update(labels(), np.full(self.data.n, -1, np.int32))
            sse, peak_sum, _ = self._summarise(centers, out)
        found = Evaluation(*out, sse, pairs, reclassified)
        return trusted_evaluation(found, peak_sum, self.data, centers, labels, self.threads)


def sum_in_order(values: np.ndarray) -> float:
    """As `summarise` adds up."""
    return float(np.cumsum(values)[-1])


def trusted_evaluation(
    found: Evaluation, squares: float, data: LocalPoints, centers: np.ndarray, labels: Callable[[], Any], threads: int
) -> Evaluation:
    """With costs summed point by point, if they are what is left of squares that all but cancel."""
    if found.sse >= _SSE_UNRELIABLE * squares:
        return found
    costs = direct_costs(data, centers, labels(), threads)
    return found._replace(costs=costs, sse=float(costs.sum()))
