"""Running sums of each cluster. Every exact engine keeps them, and updates them only for points that change cluster.

Ordinary float64 sums would drift as points are added and removed. So each sum is a double-double: two float64 numbers,
a high part and a low part, which together have about 100 significant bits. These sums do not drift, and after rounding
to float64 they do not depend on the order in which points were added. So all engines get the same centers and the same
distortion, on any number of threads.

Each cluster has one row of sums. The row has four sections of `width` values each, and one more value at its end:

1. the high parts of the weighted sum of x, for each axis;
2. their low parts;
3. the high parts of the weighted sum of x * x, for each axis;
4. their low parts;
5. the number of points of positive weight.

A point is added as its d coordinates followed by a 1. So column d of the first two sections holds the cluster's weight.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints, weight_of
from kmtest.data.stored_rows import RowReader, read_row
from kmtest.engines.support.membership import sort_by_label
from kmtest.engines.support.own_distances import direct_costs
from kmtest.engines.support.protocol import ClusterTotals
from kmtest.runtime.kernels import inline, kernel, on_cache_line
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, ReadOnly
from kmtest.runtime.simd import bits, flat, fma, load, lowest_bit, pack, store
from kmtest.runtime.threads import run_blocks, run_tasks

_LANES = 4  # the number of columns that are added with one vector instruction
# A row's peak is the largest sum of squares that it has held. Its rounding errors are in proportion to that peak.
SSE_UNRELIABLE = 2.0**-44  # An SSE below this fraction of all the peaks has too few correct bits.
_ROW_UNRELIABLE = 2.0**-70  # So has a row whose sum of squares is below this fraction of its peak.
# A cost below this fraction of the peak is taken as 0. It is a double-double's rounding error, with room for many
# additions.
COST_IS_NOISE = 2.0**-90
_CACHED_BYTES = 2**19  # If the rows take more than this, points are added cluster by cluster, to stay in the cache.
_VALUES_WORTH_A_THREAD = 50_000  # Less work than this does not repay waking another thread.
_VALUES_BETWEEN_INTERRUPTS = 20_000_000  # A kernel returns after this much work, so that Ctrl-C is noticed.


def row_size(dim: int) -> int:
    """Return the number of values in one row of sums, for points of dimension `dim`."""
    return 4 * ((dim + _LANES) // _LANES * _LANES) + 1


@inline
def _width(dim: int) -> int:
    """Return the length of one section of a row: dim + 1, rounded up to whole vectors."""
    return (dim + _LANES) // _LANES * _LANES


@inline
def row_at(row: int, dim: int) -> int:
    """Return the offset at which a row begins in a `flat` array of rows."""
    return row * (4 * _width(dim) + 1)


@inline
def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """Return a + b rounded to float64, and the exact error of that rounding (Knuth's algorithm)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@inline
def _accumulate(rows: Any, at: int, width: int, high: Any, low: Any) -> None:
    """Add one vector of double-doubles to the sums whose high parts begin at `rows[at]`."""
    total, error = two_sum(load(rows, at, _LANES), high)
    store(rows, at, total)
    store(rows, at + width, load(rows, at + width, _LANES) + (error + low))


@inline
def _point_column(values: Any, first: int, stride: int, axis: int, dim: int) -> float:
    """Return one column of a point as it is added: a coordinate, the 1 that follows them, or a 0 for padding."""
    if axis < dim:
        return values[first + axis * stride]
    return 1.0 if axis == dim else 0.0


@inline
def add_point(rows: Any, row: int, values: Any, first: int, stride: int, dim: int, weight: float) -> None:
    """Add a point to a row of sums. A negative weight removes the point.

    The point's coordinates are values[first], values[first + stride], and so on.
    """
    at, width = row_at(row, dim), _width(dim)
    for axis in range(0, width, _LANES):
        if stride == 1 and axis + _LANES <= dim:
            x = load(values, first + axis, _LANES)
        else:
            a, b = _point_column(values, first, stride, axis, dim), _point_column(values, first, stride, axis + 1, dim)
            c, d = (
                _point_column(values, first, stride, axis + 2, dim),
                _point_column(values, first, stride, axis + 3, dim),
            )
            x = pack((a, b, c, d))
        term = x * weight
        term_error = fma(x, weight, term * -1.0)  # A fused multiply-add gives the exact rounding error of a product.
        square = term * x
        _accumulate(rows, at + axis, width, term, term_error)
        _accumulate(rows, at + 2 * width + axis, width, square, fma(term_error, x, fma(term, x, square * -1.0)))
    rows[at + 4 * width] += (weight > 0) - (weight < 0)


@inline
def add_row(rows: Any, row: int, others: Any, other: int, dim: int, sign: float) -> None:
    """Add row `other` of `others` to a row of sums. A `sign` of -1 subtracts it."""
    at, source, width = row_at(row, dim), row_at(other, dim), _width(dim)
    for section in range(0, 4 * width, 2 * width):
        for i in range(section, section + width, _LANES):
            high, low = load(others, source + i, _LANES), load(others, source + width + i, _LANES)
            _accumulate(rows, at + i, width, high * sign, low * sign)
    rows[at + 4 * width] += sign * others[source + 4 * width]


@inline
def row_count(rows: Any, row: int, dim: int) -> int:
    """Return the number of points of positive weight in a row of sums."""
    return int(rows[row_at(row + 1, dim) - 1])


@inline
def clear_row(rows: Any, row: int, dim: int) -> None:
    """Set a row of sums to zero."""
    for i in range(row_at(row, dim), row_at(row + 1, dim)):
        rows[i] = 0.0


@kernel
def _list_moves(labels: Ints1, summed_labels: Ints1, moves: Ints1) -> int:
    """List in `moves` the points whose two labels differ, and return how many there are."""
    count = 0
    whole = len(labels) // 16 * 16  # These labels are compared 16 at a time, and the rest one by one.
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
    """Remove each point in `moves` from its row in `summed_labels`, and add it to its row in `labels`.

    Only the rows first..last are changed, so that each thread can take its own range of rows.
    """
    for i in moves:
        for sign in (-1.0, 1.0):
            row = labels[i] if sign > 0 else summed_labels[i]
            if first <= row < last:
                read_row(data.rows, i, flat(data.row), 0)
                add_point(flat(rows), row, flat(data.row), 0, 1, len(data.row), sign * weight_of(data.weights, i))


@kernel
def _record_moves(moves: Ints1, labels: Ints1, summed_labels: Ints1, weights: ReadOnly[Floats1]) -> int:
    """Copy the labels of the moved points to `summed_labels`, and return how many of them have positive weight."""
    count = 0
    for i in moves:
        summed_labels[i] = labels[i]
        count += weight_of(weights, i) > 0
    return count


@inline
def _normalise(rows: Any, at: int, width: int) -> tuple[float, float]:
    """Rewrite a double-double in place so that its high part is its value rounded to float64. Return both parts."""
    rows[at], rows[at + width] = two_sum(rows[at], rows[at + width])
    return rows[at], rows[at + width]


@inline
def _subtract_product(
    high: float, low: float, factor: float, other_high: float, other_low: float
) -> tuple[float, float]:
    """Return (high + low) - factor * (other_high + other_low), as a double-double."""
    product = factor * other_high
    total, error = two_sum(high, -product)
    return two_sum(total, error + (low - (fma(factor, other_high, -product) + factor * other_low)))


@inline
def quotient(total: float, total_low: float, weight: float, weight_low: float) -> float:
    """Return the quotient of two double-doubles, total / weight, rounded to float64 only once."""
    rough = (total + total_low) / weight
    return rough + (fma(-rough, weight, total) + (total_low - rough * weight_low)) / weight


@inline
def mean_and_cost(c: float, weights: Any, totals: Any, squares: Any) -> tuple[float, float]:
    """Return a cluster's mean and cost along one axis, on which its center is at `c`.

    The other arguments are double-doubles: the cluster's weight W, its sum S and its sum of squares Q.
    """
    weight, weight_low = weights
    total, total_low = totals
    inverse = 1 / weight
    rough = total * inverse
    mean = rough + (fma(-rough, weight, total) + (total_low - rough * weight_low)) * inverse
    # The cost is Q - 2cS + Wcc, which is computed as (Q - cS) - c(S - cW).
    offset, offset_low = _subtract_product(total, total_low, c, weight, weight_low)
    rest, rest_low = _subtract_product(squares[0], squares[1], c, total, total_low)
    return mean, _subtract_product(rest, rest_low, c, offset, offset_low)[0]


class Totals(NamedTuple):
    """The arrays of an `ClusterTotals`, in a form that a kernel can fill."""

    weights: Floats1
    sums: Floats2
    means: Floats2
    costs: Floats1


def blank_totals(k: int, dim: int) -> Totals:
    """Return uninitialized `Totals` for k clusters."""
    means = np.empty((k, dim)) if k * dim < _VALUES_WORTH_A_THREAD else on_cache_line((k, dim))
    return Totals(np.empty(k), np.empty((k, dim)), means, np.empty(k))


@kernel
def summarise(table: Floats2, peaks: Floats2, centers: Floats2, out: Totals) -> tuple[float, float, bool]:
    """Fill `out` from a table of cluster sums, and update each row's peak sum of squares and peak weight in `peaks`.

    Return the SSE, the sum of the peak sums of squares, and whether any row has too few correct bits left.
    """
    weights, sums, means, costs = out
    dim = centers.shape[1]
    rows = flat(table)
    width = _width(dim)
    center, sum_out, mean_out = flat(centers), flat(sums), flat(means)
    sse = peak_sum = 0.0
    imprecise = False
    for j in range(len(centers)):
        at = row_at(j, dim)
        empty = row_count(rows, j, dim) == 0
        if empty:
            clear_row(rows, j, dim)
            peaks[j, 0] = peaks[j, 1] = 0.0
        weight, weight_low = _normalise(rows, at + dim, width)
        cost = squares = 0.0
        for axis in range(dim):
            c = center[j * dim + axis]
            total, total_low = _normalise(rows, at + axis, width)
            square, square_low = _normalise(rows, at + 2 * width + axis, width)
            mean, axis_cost = mean_and_cost(c, (weight, weight_low), (total, total_low), (square, square_low))
            sum_out[j * dim + axis] = total
            mean_out[j * dim + axis] = c if empty else mean
            cost += axis_cost
            squares += square
        peaks[j, 0], peaks[j, 1] = max(peaks[j, 0], squares), max(peaks[j, 1], weight)
        weights[j] = weight
        costs[j] = cost if cost > COST_IS_NOISE * peaks[j, 0] else 0.0
        imprecise |= squares < _ROW_UNRELIABLE * peaks[j, 0] or weight * weight < _ROW_UNRELIABLE * peaks[j, 1] ** 2
        sse += costs[j]
        peak_sum += peaks[j, 0]
    return sse, peak_sum, imprecise


class ClusterSums:
    """The sums of k clusters of dense points. `rows` has one row for each cluster."""

    def __init__(self, data: DensePoints, k: int, threads: int) -> None:
        self.data = data
        self.threads = threads
        self.rows = np.zeros((k, row_size(data.dim)))
        # For each row: its largest sum of squares and its largest weight since it was last empty.
        self._peaks = np.zeros((k, 2))

    def update(self, labels: np.ndarray, summed_labels: np.ndarray) -> int:
        """Move each point to its row in `labels`, and return how many points of positive weight moved.

        `summed_labels` gives the row that holds each point so far, or -1 for none. It is updated to equal `labels`.
        Each row is changed by one thread only, so the result does not depend on the number of threads.
        """
        data = self.data
        k = len(self.rows)
        moves = np.empty(data.n, np.int32)
        count = _list_moves(labels, summed_labels, moves)
        step = max(1, _VALUES_BETWEEN_INTERRUPTS // data.dim)
        moved = 0
        for start in range(0, count, step):
            batch = moves[start : min(start + step, count)]
            if self.rows.nbytes > _CACHED_BYTES:
                batch = batch[sort_by_label(np.maximum(labels[batch], 0), k)[0]]
            parts = min(self.threads, k, 1 + len(batch) * (data.dim + 4) // _VALUES_WORTH_A_THREAD)

            def apply_part(part: int, batch: np.ndarray = batch, parts: int = parts) -> None:
                first, last = k * part // parts, k * (part + 1) // parts
                apply_moves(self.rows, first, last, batch, labels, summed_labels, data.reader())

            run_tasks(apply_part, parts, self.threads)
            moved += _record_moves(batch, labels, summed_labels, data.kernel_weights)
        return moved

    def _summarise(self, centers: np.ndarray, out: Totals) -> tuple[float, float, bool]:
        """Call `summarise` on all the rows, on several threads if the centers are large, and return its result."""
        if centers.size < _VALUES_WORTH_A_THREAD:
            return summarise(self.rows, self._peaks, centers, out)

        def summarise_block(start: int, stop: int) -> bool:
            block = slice(start, stop)
            totals = Totals(*(array[block] for array in out))
            _, _, imprecise = summarise(self.rows[block], self._peaks[block], centers[block], totals)
            return imprecise

        imprecise = any(run_blocks(summarise_block, len(centers), 50 * centers.shape[1], self.threads))
        return sum_in_order(out.costs), sum_in_order(self._peaks[:, 0]), imprecise

    def evaluation(
        self, centers: np.ndarray, labels: Callable[[], np.ndarray], pairs: int, reclassified: int | None
    ) -> ClusterTotals:
        """Return the `ClusterTotals` of `centers` that follows from the current sums.

        `labels` is called only if the sums have too few correct bits left, so that the points must be read again.
        """
        out = blank_totals(*centers.shape)
        sse, peak_sum, imprecise = self._summarise(centers, out)
        if imprecise:
            self.rows[:] = self._peaks[:] = 0
            self.update(labels(), np.full(self.data.n, -1, np.int32))
            sse, peak_sum, _ = self._summarise(centers, out)
        found = ClusterTotals(*out, sse, pairs, reclassified)
        return trusted_evaluation(found, peak_sum, self.data, centers, labels, self.threads)


def sum_in_order(values: np.ndarray) -> float:
    """Add the values from first to last, as `summarise` does. `np.sum` uses another order, which rounds differently."""
    return float(np.cumsum(values)[-1])


def trusted_evaluation(
    found: ClusterTotals,
    squares: float,
    data: LocalPoints,
    centers: np.ndarray,
    labels: Callable[[], Any],
    threads: int,
) -> ClusterTotals:
    """Return `found` if its costs are precise enough, and otherwise a copy whose costs are summed point by point.

    A cost is computed as a difference of large sums. If the SSE is tiny compared with the sum of `squares`, those sums
    have nearly cancelled, and few correct bits are left.
    """
    if found.sse >= SSE_UNRELIABLE * squares:
        return found
    costs = direct_costs(data, centers, labels(), threads)
    return found._replace(costs=costs, sse=float(costs.sum()))
