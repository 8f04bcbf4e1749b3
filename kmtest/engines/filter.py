"""The filtering algorithm (Kanungo et al., "The Analysis of a Simple k-Means Clustering Algorithm"), tuned.

Invariant: a node's candidates include the center of each of its points. A candidate is dropped only if it is farther
than another from the whole of the node's box, by more than rounding could undo.

The tree remembers its labels: a node whose points all share one has it as `owner`, and what is stored below an owned
node is stale. So a stage books only what changes hands, and a whole node at a time where it can.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import UNWEIGHTED, weight_of
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import ClusterSums, add_point, add_row, clear_row, row_count, row_size
from kmtest.engines.support.distance import UNIT_ROUNDOFF
from kmtest.engines.support.protocol import DenseEngine, Evaluation
from kmtest.runtime.kernels import inline, kernel, readonly
from kmtest.runtime.signatures import Bytes2, Floats1, Floats2, Floats3, Ints1, Longs1, ReadOnly
from kmtest.runtime.simd import (
    DimensionTag,
    bits,
    dimension,
    dimension_tag,
    flat,
    load,
    lowest_bit,
    maximum,
    splat,
    store,
    take_ticket,
    where,
)
from kmtest.runtime.threads import run_shared, run_tasks
from kmtest.tree.box_tree import DEPTH, HIGH, LANES, PADDING, START, STOP, BoxTree, midpoint_forest, rule_tree

_MIXED = -1
_BUCKET_SIZE = 96  # a leaf's points are measured in vectors, so large leaves beat further pruning
_POINTS_PER_TASK = 8192  # at least, as each task filters all k centers from its own root
_USUAL_TASKS, _VALUES_PER_FURTHER_TASK = 12, 500_000
_PAIRS_WORTH_A_THREAD = 6000
_WORK_BETWEEN_INTERRUPTS = 50_000_000
_UNDERFLOW = 1e-300  # above what squares that underflow can lose


class _Totalled(NamedTuple):
    """A tree with what a walk reads beside it."""

    tree: BoxTree
    weights: ReadOnly[Floats1]  # in tree order
    totals: Floats2  # a ledger's row for each node


class _Labels(NamedTuple):
    """What the walks keep from stage to stage."""

    owners: Ints1  # of nodes
    placed: Ints1  # the labels of positions in leaves that have no owner
    changes: Floats3  # for each task, k + 1 ledger's rows
    touched: Bytes2  # which of those rows are in use


class _State(NamedTuple):
    """What a walk reads and writes, in `flat` arrays. Row k of the changes takes the points that had no center yet."""

    dim: int
    stride: int
    columns: Any
    weights: np.ndarray
    links: Any
    totals: Any
    owners: Any
    placed: Any
    changes: Any
    touched: Any


@inline
def _move_point(state: _State, position: int, old: int, new: int) -> int:
    weight = weight_of(state.weights, position)
    add_point(state.changes, old, state.columns, position, state.stride, state.dim, -weight)
    add_point(state.changes, new, state.columns, position, state.stride, state.dim, weight)
    state.touched[old] = state.touched[new] = 1
    return weight > 0


@inline
def _hand_over(state: _State, node: int, center: int) -> int:
    """Give a whole subtree to one center. Returns how many points with weight moved."""
    links, moved = state.links, 0
    here, last = node, links[4 * node + STOP]
    while True:
        owner = state.owners[here]
        if owner == _MIXED and links[4 * here + HIGH]:
            here += 1
            continue
        if owner == _MIXED:
            for position in range(links[4 * here + START], links[4 * here + STOP]):
                if state.placed[position] != center:
                    moved += _move_point(state, position, state.placed[position], center)
        elif owner != center:
            add_row(state.changes, owner, state.totals, here, state.dim, -1.0)
            add_row(state.changes, center, state.totals, here, state.dim, 1.0)
            state.touched[owner] = state.touched[center] = 1
            moved += row_count(state.totals, here, state.dim)
        if links[4 * here + STOP] == last:
            state.owners[node] = center
            return moved
        here = _after(links, here)


@inline
def _after(links: Any, node: int) -> int:
    """The node that follows a whole subtree in walk order."""
    while links[4 * node + HIGH]:
        node = links[4 * node + HIGH]
    return node + 1


@inline
def _nearest_in_lanes(state: _State, first: int, centers: Any, lists: Any, listed: int, count: int) -> tuple[Any, Any]:
    """The labels of 2 * LANES points. Candidates are in rising order, so the first of a tie wins."""
    least_a = least_b = splat(np.inf, LANES)
    a = b = splat(lists[listed], LANES)
    for i in range(listed, listed + count):
        center = lists[i]
        to_a = to_b = splat(-0.0, LANES)  # adding -0 changes no bit, so LLVM leaves it out
        for axis in range(state.dim):
            at, c = axis * state.stride + first, centers[center * state.dim + axis]
            step_a, step_b = load(state.columns, at, LANES) - c, load(state.columns, at + LANES, LANES) - c
            to_a, to_b = to_a + step_a * step_a, to_b + step_b * step_b
        a, least_a = where(to_a < least_a, center, a), where(to_a < least_a, to_a, least_a)
        b, least_b = where(to_b < least_b, center, b), where(to_b < least_b, to_b, least_b)
    return a, b


@inline
def _split_leaf(state: _State, node: int, centers: Any, lists: Any, listed: int, count: int) -> int:
    """Label a leaf's points one by one. Returns how many points with weight moved."""
    start, stop, owner = state.links[4 * node + START], state.links[4 * node + STOP], state.owners[node]
    if owner != _MIXED:
        state.owners[node] = _MIXED
        for position in range(start, stop):
            state.placed[position] = owner
    moved, found = 0, listed + count
    for first in range(start, stop, 2 * LANES):
        a, b = _nearest_in_lanes(state, first, centers, lists, listed, count)
        changed = (
            bits(a != load(state.placed, first, LANES)) | bits(b != load(state.placed, first + LANES, LANES)) << LANES
        )
        changed &= (1 << min(stop - first, 2 * LANES)) - 1
        store(lists, found, a)
        store(lists, found + LANES, b)
        while changed:
            lane = lowest_bit(changed)
            changed &= changed - 1
            moved += _move_point(state, first + lane, state.placed[first + lane], lists[found + lane])
            state.placed[first + lane] = lists[found + lane]
    return moved


@inline
def _prune(boxes: Any, at: int, dim: int, centers: Any, lists: Any, listed: int, count: int) -> int:
    """Copy the candidates that can own part of a box to the end of their list. Returns how many."""
    star, least = lists[listed], np.inf
    for i in range(listed, listed + count):
        center, distance = lists[i], -0.0
        for axis in range(dim):
            step = (boxes[at + axis] + boxes[at + dim + axis]) / 2 - centers[center * dim + axis]
            distance += step * step
        star, least = where(distance < least, center, star), where(distance < least, distance, least)
    kept, reach, size = listed + count, 0.0, 0.0
    for axis in range(dim):
        low, high, origin = boxes[at + axis], boxes[at + dim + axis], centers[star * dim + axis]
        reach += maximum(high - origin, origin - low) ** 2
        size += high - low
    if size == 0:  # the box is a point, so `star` is its center by the definition itself
        lists[kept] = star
        return 1
    # Each computed distance is within (dim + 2) roundings of the true one, and none to `star` exceeds `reach`.
    error = 8 * (dim + 2) * UNIT_ROUNDOFF
    margin = error * reach + _UNDERFLOW
    for i in range(listed, listed + count):
        center, to_center, to_star = lists[i], -0.0, margin
        for axis in range(dim):
            c, origin = centers[center * dim + axis], centers[star * dim + axis]
            corner = where(c > origin, boxes[at + dim + axis], boxes[at + axis])
            to_center += (corner - c) * (corner - c)
            to_star += (corner - origin) * (corner - origin)
        lists[kept] = center
        kept += to_center * (1 - error) <= to_star
    return kept - listed - count


@inline
def _walk(state: _State, node: int, boxes: Any, centers: Any, k: int, lists: Any, stack: Any) -> tuple[int, int]:
    """Filter all the centers down one subtree. Returns the pairs and the number of points that moved."""
    dim, links, owners = state.dim, state.links, state.owners
    listed, count = 0, k
    for j in range(count):
        lists[j] = j
    height = pairs = moved = 0
    while True:
        pairs += count
        listed, count = listed + count, _prune(boxes, 2 * dim * node, dim, centers, lists, listed, count)
        high = links[4 * node + HIGH]
        if count == 1:
            if owners[node] != lists[listed]:
                moved += _hand_over(state, node, lists[listed])
        elif high == 0:
            pairs += count * (links[4 * node + STOP] - links[4 * node + START])
            moved += _split_leaf(state, node, centers, lists, listed, count)
        else:
            if owners[node] != _MIXED:
                owners[node + 1] = owners[high] = owners[node]
                owners[node] = _MIXED
            stack[height], stack[height + 1], stack[height + 2] = high, listed, count
            node, height = node + 1, height + 3
            continue
        if height == 0:
            return pairs, moved
        height -= 3
        node, listed, count = stack[height] + 0, stack[height + 1] + 0, stack[height + 2] + 0


@kernel
def _walk_subtrees(
    tickets: Longs1, tag: DimensionTag, totalled: _Totalled, kept: _Labels, centers: Floats2, scratch: Ints1
) -> tuple[int, int]:
    """Walk subtrees for a while, each booking into its own changes. `scratch` is a stack, and then candidate lists."""
    (columns, _, links, boxes, roots), weights, totals = totalled
    owners, placed, changes, touched = kept
    dim, k = dimension(tag, len(columns)), len(centers)
    stack, lists = flat(scratch), flat(scratch[3 * (len(scratch) // (k + 3)) :])
    pairs = moved = 0
    while pairs * dim < _WORK_BETWEEN_INTERRUPTS:
        task = take_ticket(tickets)
        if task >= len(roots):
            break
        state = _State(
            dim, columns.shape[1], flat(columns), weights, flat(links), flat(totals), flat(owners), flat(placed),
            flat(changes[task]), flat(touched[task]),
        )  # fmt: skip
        more_pairs, more_moved = _walk(state, roots[task], flat(boxes), flat(centers), k, lists, stack)
        pairs, moved = pairs + more_pairs, moved + more_moved
    return pairs, moved


@kernel
def _add_totals(tag: DimensionTag, tree: BoxTree, weights: ReadOnly[Floats1], root: int, totals: Floats2) -> None:
    dim, links, rows = dimension(tag, len(tree.columns)), flat(tree.links), flat(totals)
    for node in range(_after(links, root) - 1, root - 1, -1):
        clear_row(rows, node, dim)
        if links[4 * node + HIGH]:
            add_row(rows, node, rows, node + 1, dim, 1.0)
            add_row(rows, node, rows, links[4 * node + HIGH], dim, 1.0)
        else:
            for at in range(links[4 * node + START], links[4 * node + STOP]):
                add_point(rows, node, flat(tree.columns), at, tree.columns.shape[1], dim, weight_of(weights, at))


@kernel
def _merge(tag: DimensionTag, dim: int, changes: Floats3, touched: Bytes2, book: Floats2) -> None:
    """Add the tasks' changes to the ledger, in task order, and clear them."""
    dim, k = dimension(tag, dim), len(book)
    for task in range(len(touched)):
        for j in range(k):
            if touched[task, j]:
                touched[task, j] = 0
                add_row(flat(book), j, flat(changes), task * (k + 1) + j, dim, 1.0)
                clear_row(flat(changes), task * (k + 1) + j, dim)


@kernel
def _gather_labels(tree: BoxTree, owners: Ints1, placed: Ints1, node: int, labels: Ints1) -> None:
    links, order, out = flat(tree.links), flat(tree.order), flat(labels)
    end = _after(links, node)
    while node < end:
        owner = owners[node]
        if owner == _MIXED and links[4 * node + HIGH]:
            node += 1
        else:
            for position in range(links[4 * node + START], links[4 * node + STOP]):
                out[order[position]] = flat(placed)[position] if owner == _MIXED else owner
            node = _after(links, node)


def _build(data: DensePoints, options: EngineSettings, threads: int) -> _Totalled:
    bucket_size = options.bucket_size or _BUCKET_SIZE
    # The paper counts pairs in one walk from the root. Large data get more tasks, for Ctrl-C and for many threads.
    most_parts = _USUAL_TASKS + data.n * data.dim // _VALUES_PER_FURTHER_TASK
    parts = 1 if bucket_size == 1 else max(1, min(data.n // _POINTS_PER_TASK, most_parts))
    if options.split_rule == "suggest" and bucket_size > 1:
        tree = midpoint_forest(data.array, bucket_size, parts, threads)
    else:
        tree = rule_tree(data.array, options.split_rule, bucket_size, parts)
    weights = UNWEIGHTED if data.weights is None else readonly(data.weights[tree.order])
    totals, tag = np.empty((len(tree.links), row_size(data.dim))), dimension_tag(data.dim)
    run_tasks(lambda i: _add_totals(tag, tree, weights, tree.roots[i], totals), len(tree.roots), threads)
    return _Totalled(tree, weights, totals)


class Filter(DenseEngine):
    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        key = ("filter", options.split_rule, options.bucket_size)
        self._totalled, self.build_seconds = data.built(key, lambda: _build(data, options, self.threads))
        self._tag = dimension_tag(data.dim)
        self.tree = self._totalled.tree
        self._labels = np.empty(len(self.tree.links), np.int32), np.empty(data.n + PADDING, np.int32)
        self._levels = int(self.tree.links[:, DEPTH].max()) + 2

    def _reset(self, k: int) -> None:
        roots = self.tree.roots
        self.cluster_sums = ClusterSums(self.data, k, self.threads)
        self._labels[0][roots] = k
        self._changes = np.zeros((len(roots), k + 1, row_size(self.data.dim)))
        self._touched = np.zeros((len(roots), k + PADDING), np.uint8)  # padded, or threads would share cache lines
        self._kept = _Labels(*self._labels, self._changes, self._touched)
        self._pairs = self.data.n

    def _walk_some(self, tickets: np.ndarray, centers: np.ndarray) -> tuple[int, int]:
        scratch = np.empty((self._levels + 2 * LANES) * (len(centers) + 3), np.int32)
        return _walk_subtrees(tickets, self._tag, self._totalled, self._kept, centers, scratch)

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        afresh = len(centers) != len(self.centers)
        if afresh:
            self._reset(len(centers))
        threads = self.threads if self._pairs > _PAIRS_WORTH_A_THREAD else 1
        counts = run_shared(self._walk_some, len(self.tree.roots), threads, centers)
        _merge(self._tag, self.data.dim, self._changes, self._touched, self.cluster_sums.rows)
        self.centers = centers
        self._pairs, moved = map(sum, zip(*counts))
        return self.cluster_sums.evaluation(centers, self.labels, self._pairs, None if afresh else moved)

    def labels(self) -> np.ndarray:
        labels, roots = np.empty(self.data.n, np.int32), self.tree.roots
        # One thread: scattered writes from several would fight over cache lines.
        run_tasks(lambda i: _gather_labels(self.tree, *self._labels, roots[i], labels), len(roots), 1)
        return labels
