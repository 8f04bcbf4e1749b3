"""The filtering algorithm (Kanungo et al., "The Analysis of a Simple k-Means Clustering Algorithm"), tuned for speed.

It walks down a tree over the points with a list of candidate centers, and shortens the list at each node.

Invariant: a node's candidates include the nearest center of each of its points. A candidate is dropped only if another
candidate is nearer to every point of the node's box, by more than rounding could undo.

The tree remembers its labels from stage to stage. If all the points of a node have the same label, that center is the
node's owner, and whatever is stored below the node is out of date. So a stage updates the cluster sums only for points
that change cluster, and it moves a whole node at once where it can.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import UNWEIGHTED, weight_of
from kmtest.engines import EngineSettings
from kmtest.engines.support.cluster_sums import ClusterSums, add_point, add_row, clear_row, row_count, row_size
from kmtest.engines.support.distance import UNIT_ROUNDOFF
from kmtest.engines.support.protocol import ClusterTotals, DenseEngine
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

_MIXED = -1  # in place of an owner, for a node whose points may have different labels
# The default for the most points in a leaf. They are measured in vectors, which is quicker than pruning further.
_BUCKET_SIZE = 96
_POINTS_PER_TASK = 8192  # A task should have at least this many points, because each starts with all k centers.
# There are at most _USUAL_TASKS tasks, and one more for each _VALUES_PER_FURTHER_TASK values of the data.
_USUAL_TASKS, _VALUES_PER_FURTHER_TASK = 12, 500_000
_PAIRS_WORTH_A_THREAD = 6000  # If the last stage had no more pairs than this, one thread does all the work.
_WORK_BETWEEN_INTERRUPTS = 50_000_000  # The kernel returns after this much work, so that Ctrl-C is noticed.
_UNDERFLOW = 1e-300  # more than the error from squares that underflow
_Counts = tuple[int, int, int]  # the pairs, the nodes that were visited, and the points of positive weight that moved


class _TreeWithSums(NamedTuple):
    """A tree, with the weights of its points and the sums of its nodes."""

    tree: BoxTree
    weights: ReadOnly[Floats1]  # in tree order
    totals: Floats2  # for each node, the sums of its points, as a row of `ClusterSums`


class _Labels(NamedTuple):
    """What the walks write, and keep from stage to stage."""

    owners: Ints1  # the owner of each node, or _MIXED
    leaf_labels: Ints1  # the label at each tree position. It is valid only in leaves that have no owner.
    changes: Floats3  # for each task, k + 1 rows of cluster sums that collect what the task adds and removes
    touched: Bytes2  # which of those rows have been changed


class _State(NamedTuple):
    """What one task's walk reads and writes, in `flat` arrays.

    Before the first stage, every point has the label k. Row k of `changes` exists so that points can be removed from
    it.
    """

    dim: int
    stride: int  # the distance in `columns` from one axis to the next
    columns: Any
    weights: np.ndarray
    links: Any
    totals: Any
    owners: Any
    leaf_labels: Any
    changes: Any
    touched: Any


@inline
def _move_point(state: _State, position: int, old: int, new: int) -> int:
    """Move a point from cluster `old` to cluster `new` in the changes. Return 1 if it has positive weight, else 0."""
    weight = weight_of(state.weights, position)
    add_point(state.changes, old, state.columns, position, state.stride, state.dim, -weight)
    add_point(state.changes, new, state.columns, position, state.stride, state.dim, weight)
    state.touched[old] = state.touched[new] = 1
    return weight > 0


@inline
def _set_owner(state: _State, node: int, center: int) -> int:
    """Make `center` the owner of a node, and move all its points there. Return how many of positive weight moved."""
    links = state.links
    moved = 0
    here, last = node, links[4 * node + STOP]
    while True:
        owner = state.owners[here]
        if owner == _MIXED and links[4 * here + HIGH]:
            here += 1
            continue
        if owner == _MIXED:
            for position in range(links[4 * here + START], links[4 * here + STOP]):
                if state.leaf_labels[position] != center:
                    moved += _move_point(state, position, state.leaf_labels[position], center)
        elif owner != center:
            add_row(state.changes, owner, state.totals, here, state.dim, -1.0)
            add_row(state.changes, center, state.totals, here, state.dim, 1.0)
            state.touched[owner] = state.touched[center] = 1
            moved += row_count(state.totals, here, state.dim)
        if links[4 * here + STOP] == last:
            state.owners[node] = center
            return moved
        here = _node_after(links, here)


@inline
def _node_after(links: Any, node: int) -> int:
    """Return the first node after the whole subtree of `node`, in the order of the walk."""
    while links[4 * node + HIGH]:
        node = links[4 * node + HIGH]
    return node + 1


@inline
def _nearest_in_lanes(state: _State, first: int, centers: Any, lists: Any, listed: int, count: int) -> tuple[Any, Any]:
    """Return the nearest candidates of the 2 * LANES points from position `first` on, as two vectors.

    The candidates are lists[listed : listed + count]. They are in rising order, so a tie goes to the lowest index.
    """
    least_a = least_b = splat(np.inf, LANES)
    a = b = splat(lists[listed], LANES)
    for i in range(listed, listed + count):
        center = lists[i]
        to_a = to_b = splat(-0.0, LANES)  # Adding to -0.0 changes no bit, so the compiler omits that addition.
        for axis in range(state.dim):
            at = axis * state.stride + first
            c = centers[center * state.dim + axis]
            step_a, step_b = load(state.columns, at, LANES) - c, load(state.columns, at + LANES, LANES) - c
            to_a, to_b = to_a + step_a * step_a, to_b + step_b * step_b
        a, least_a = where(to_a < least_a, center, a), where(to_a < least_a, to_a, least_a)
        b, least_b = where(to_b < least_b, center, b), where(to_b < least_b, to_b, least_b)
    return a, b


@inline
def _label_leaf(state: _State, node: int, centers: Any, lists: Any, listed: int, count: int) -> int:
    """Label each point of a leaf with its nearest candidate. Return how many points of positive weight moved."""
    start, stop = state.links[4 * node + START], state.links[4 * node + STOP]
    owner = state.owners[node]
    if owner != _MIXED:
        state.owners[node] = _MIXED
        for position in range(start, stop):
            state.leaf_labels[position] = owner
    moved = 0
    found = listed + count  # The new labels are stored here in `lists`, so that single lanes can be read.
    for first in range(start, stop, 2 * LANES):
        a, b = _nearest_in_lanes(state, first, centers, lists, listed, count)
        changed = bits(a != load(state.leaf_labels, first, LANES))
        changed |= bits(b != load(state.leaf_labels, first + LANES, LANES)) << LANES
        changed &= (1 << min(stop - first, 2 * LANES)) - 1  # Lanes after the end of the leaf are ignored.
        store(lists, found, a)
        store(lists, found + LANES, b)
        while changed:
            lane = lowest_bit(changed)
            changed &= changed - 1
            moved += _move_point(state, first + lane, state.leaf_labels[first + lane], lists[found + lane])
            state.leaf_labels[first + lane] = lists[found + lane]
    return moved


@inline
def _prune_candidates(boxes: Any, at: int, dim: int, centers: Any, lists: Any, listed: int, count: int) -> int:
    """Find the candidates that may be nearest to some point of the box at `boxes[at]`, and return how many there are.

    The candidates are lists[listed : listed + count], and those that are kept are written directly after them. Each is
    compared with `star`, the paper's z*, which is the candidate nearest to the box's midpoint.
    """
    star, least = lists[listed], np.inf
    for i in range(listed, listed + count):
        center, distance = lists[i], -0.0
        for axis in range(dim):
            step = (boxes[at + axis] + boxes[at + dim + axis]) / 2 - centers[center * dim + axis]
            distance += step * step
        star, least = where(distance < least, center, star), where(distance < least, distance, least)
    kept = listed + count
    reach = 0.0  # the greatest squared distance from `star` to the box
    size = 0.0
    for axis in range(dim):
        low, high = boxes[at + axis], boxes[at + dim + axis]
        origin = centers[star * dim + axis]
        reach += maximum(high - origin, origin - low) ** 2
        size += high - low
    if size == 0:  # The box is a single point, so `star` is its nearest center by the definition of distance.
        lists[kept] = star
        return 1
    # Each computed distance is within (dim + 2) roundings of the true one, and none to `star` exceeds `reach`.
    error = 8 * (dim + 2) * UNIT_ROUNDOFF
    margin = error * reach + _UNDERFLOW
    for i in range(listed, listed + count):
        center = lists[i]
        to_center, to_star = -0.0, margin
        for axis in range(dim):
            c, origin = centers[center * dim + axis], centers[star * dim + axis]
            corner = where(c > origin, boxes[at + dim + axis], boxes[at + axis])
            to_center += (corner - c) * (corner - c)
            to_star += (corner - origin) * (corner - origin)
        lists[kept] = center
        kept += to_center * (1 - error) <= to_star
    return kept - listed - count


@inline
def _walk(state: _State, node: int, boxes: Any, centers: Any, k: int, lists: Any, stack: Any) -> _Counts:
    """Filter all centers down the subtree of `node`."""
    dim, links, owners = state.dim, state.links, state.owners
    listed, count = 0, k  # The node's candidates are lists[listed : listed + count].
    for j in range(count):
        lists[j] = j
    height = pairs = nodes = moved = 0
    while True:
        nodes += 1
        pairs += count
        listed, count = listed + count, _prune_candidates(boxes, 2 * dim * node, dim, centers, lists, listed, count)
        high = links[4 * node + HIGH]
        if count == 1:
            if owners[node] != lists[listed]:
                moved += _set_owner(state, node, lists[listed])
        elif high == 0:
            pairs += count * (links[4 * node + STOP] - links[4 * node + START])
            moved += _label_leaf(state, node, centers, lists, listed, count)
        else:
            if owners[node] != _MIXED:
                # What is stored below an owned node is out of date, so its children inherit the owner first.
                owners[node + 1] = owners[high] = owners[node]
                owners[node] = _MIXED
            stack[height], stack[height + 1], stack[height + 2] = high, listed, count
            height += 3
            node += 1
            continue
        if height == 0:
            return pairs, nodes, moved
        height -= 3
        # Adding 0 widens an int32 to an int64, which is the type of these variables.
        node, listed, count = stack[height] + 0, stack[height + 1] + 0, stack[height + 2] + 0


@kernel
def _walk_subtrees(
    tickets: Longs1, tag: DimensionTag, tree_with_sums: _TreeWithSums, kept: _Labels, centers: Floats2, scratch: Ints1
) -> tuple[int, int, int]:
    """Take subtrees from `tickets` and walk them, until none is left or Ctrl-C must be checked.

    Each subtree is one task, and has its own rows of changes. The first part of `scratch` holds the stack, and the rest
    the lists of candidates. Return the `_Counts`.
    """
    (columns, _, links, boxes, roots), weights, totals = tree_with_sums
    owners, leaf_labels, changes, touched = kept
    dim, k = dimension(tag, len(columns)), len(centers)
    stack, lists = flat(scratch), flat(scratch[3 * (len(scratch) // (k + 3)) :])
    pairs = nodes = moved = 0
    while pairs * dim < _WORK_BETWEEN_INTERRUPTS:
        task = take_ticket(tickets)
        if task >= len(roots):
            break
        state = _State(
            dim, columns.shape[1], flat(columns), weights, flat(links), flat(totals), flat(owners), flat(leaf_labels),
            flat(changes[task]), flat(touched[task]),
        )  # fmt: skip
        more_pairs, more_nodes, more_moved = _walk(state, roots[task], flat(boxes), flat(centers), k, lists, stack)
        pairs, nodes, moved = pairs + more_pairs, nodes + more_nodes, moved + more_moved
    return pairs, nodes, moved


@kernel
def _add_totals(tag: DimensionTag, tree: BoxTree, weights: ReadOnly[Floats1], root: int, totals: Floats2) -> None:
    """Fill `totals` with the sums of each node in the subtree of `root`, from the leaves up."""
    dim = dimension(tag, len(tree.columns))
    links, rows = flat(tree.links), flat(totals)
    for node in range(_node_after(links, root) - 1, root - 1, -1):
        clear_row(rows, node, dim)
        if links[4 * node + HIGH]:
            add_row(rows, node, rows, node + 1, dim, 1.0)
            add_row(rows, node, rows, links[4 * node + HIGH], dim, 1.0)
        else:
            for at in range(links[4 * node + START], links[4 * node + STOP]):
                add_point(rows, node, flat(tree.columns), at, tree.columns.shape[1], dim, weight_of(weights, at))


@kernel
def _merge_changes(tag: DimensionTag, dim: int, changes: Floats3, touched: Bytes2, cluster_sums: Floats2) -> None:
    """Add the tasks' changes to the cluster sums, in the order of the tasks, and clear the changes."""
    dim, k = dimension(tag, dim), len(cluster_sums)
    for task in range(len(touched)):
        for j in range(k):
            if touched[task, j]:
                touched[task, j] = 0
                add_row(flat(cluster_sums), j, flat(changes), task * (k + 1) + j, dim, 1.0)
                clear_row(flat(changes), task * (k + 1) + j, dim)


@kernel
def _gather_labels(tree: BoxTree, owners: Ints1, leaf_labels: Ints1, node: int, labels: Ints1) -> None:
    """Write the labels of the points in the subtree of `node` to `labels`, which is in the points' own order."""
    links, order, out = flat(tree.links), flat(tree.order), flat(labels)
    end = _node_after(links, node)
    while node < end:
        owner = owners[node]
        if owner == _MIXED and links[4 * node + HIGH]:
            node += 1
        else:
            for position in range(links[4 * node + START], links[4 * node + STOP]):
                out[order[position]] = flat(leaf_labels)[position] if owner == _MIXED else owner
            node = _node_after(links, node)


def _build_tree(data: DensePoints, options: EngineSettings, threads: int) -> _TreeWithSums:
    """Build the tree over the points, split into subtrees for the threads, and sum the points of each node."""
    bucket_size = options.bucket_size or _BUCKET_SIZE
    if bucket_size == 1:
        parts = 1  # This is the paper's tree, and the paper counts the pairs of a single walk from the root.
    else:
        # Large data get more tasks, so that Ctrl-C is noticed and many threads have work.
        most_parts = _USUAL_TASKS + data.n * data.dim // _VALUES_PER_FURTHER_TASK
        parts = max(1, min(data.n // _POINTS_PER_TASK, most_parts))
    if options.split_rule == "suggest" and bucket_size > 1:
        tree = midpoint_forest(data.array, bucket_size, parts, threads)
    else:
        tree = rule_tree(data.array, options.split_rule, bucket_size, parts)
    weights = UNWEIGHTED if data.weights is None else readonly(data.weights[tree.order])
    totals = np.empty((len(tree.links), row_size(data.dim)))
    tag = dimension_tag(data.dim)
    run_tasks(lambda i: _add_totals(tag, tree, weights, tree.roots[i], totals), len(tree.roots), threads)
    return _TreeWithSums(tree, weights, totals)


class Filter(DenseEngine):
    """The engine that filters the centers down a tree over the points, and keeps its labels in that tree."""

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        key = ("filter", options.split_rule, options.bucket_size)
        self._tree_with_sums, self.build_seconds = data.built(key, lambda: _build_tree(data, options, self.threads))
        self._tag = dimension_tag(data.dim)
        self.tree = self._tree_with_sums.tree
        self._owners = np.empty(len(self.tree.links), np.int32)
        self._leaf_labels = np.empty(data.n + PADDING, np.int32)
        self._levels = int(self.tree.links[:, DEPTH].max()) + 2

    def _reset(self, k: int) -> None:
        """Prepare for k centers, with no point in any cluster."""
        roots = self.tree.roots
        self.cluster_sums = ClusterSums(self.data, k, self.threads)
        self._owners[roots] = k
        self._changes = np.zeros((len(roots), k + 1, row_size(self.data.dim)))
        # The rows are padded so that no two threads write to the same cache line.
        self._touched = np.zeros((len(roots), k + PADDING), np.uint8)
        self._kept = _Labels(self._owners, self._leaf_labels, self._changes, self._touched)
        self._pairs = self.data.n

    def _walk_some(self, tickets: np.ndarray, centers: np.ndarray) -> _Counts:
        """Run `_walk_subtrees` on one thread, with scratch of its own, and return its result."""
        scratch = np.empty((self._levels + 2 * LANES) * (len(centers) + 3), np.int32)
        return _walk_subtrees(tickets, self._tag, self._tree_with_sums, self._kept, centers, scratch)

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k_changed = len(centers) != len(self.centers)
        if k_changed:
            self._reset(len(centers))
        threads = self.threads if self._pairs > _PAIRS_WORTH_A_THREAD else 1
        counts = run_shared(self._walk_some, len(self.tree.roots), threads, centers)
        _merge_changes(self._tag, self.data.dim, self._changes, self._touched, self.cluster_sums.rows)
        self.centers = centers
        self._pairs, self.nodes, moved = map(sum, zip(*counts))
        return self.cluster_sums.evaluation(centers, self.labels, self._pairs, None if k_changed else moved)

    def labels(self) -> np.ndarray:
        labels = np.empty(self.data.n, np.int32)
        roots = self.tree.roots

        def gather(task: int) -> None:
            _gather_labels(self.tree, self._owners, self._leaf_labels, roots[task], labels)

        # One thread does this. The writes are scattered, so several threads would compete for the same cache lines.
        run_tasks(gather, len(roots), 1)
        return labels
