"""The blacklisting algorithm (Pelleg and Moore, "Accelerating Exact k-means Algorithms with Geometric Reasoning").

Invariant: no center on a node's blacklist is the center of any of its points. At each node of a tree over the data, the
center nearest to the node's box h puts on the list those that it dominates: those that are farther than it is from all
of h. A center that is left alone owns the node. In a leaf, each point is measured against the centers that are left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.bounds import TINY, slack, squared_distance_to_box
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2, Ints1, Ints2, Longs1
from kmtest.runtime.threads import run_blocks
from kmtest.tree.box_tree import DEPTH, HIGH, START, STOP, rule_tree

_BUCKET_SIZE = 32  # below it, striking centers off costs more than measuring the points


class _Tree(NamedTuple):
    """A `BoxTree` with its points in rows."""

    points: Floats2
    order: Ints1
    links: Ints2
    boxes: Floats2


class _Walk(NamedTuple):
    """Scratch, with a row for each depth."""

    lists: Ints2  # the candidates, in rising order
    counts: Longs1
    stack: Longs1


@inline
def _dominates(centers: np.ndarray, owner: int, rival: int, box: np.ndarray) -> bool:
    """Whether `owner` is the nearer even at the corner that favours `rival` most, by more than rounding could undo.

    The difference of the two squared distances is linear, so it is least at that corner. Where it is small, the error
    of either is a few roundings of `reach`, the greatest squared distance from `owner` to the box.
    """
    dim = centers.shape[1]
    to_owner = to_rival = reach = 0.0
    for axis in range(dim):
        low, high, own, other = box[axis], box[dim + axis], centers[owner, axis], centers[rival, axis]
        corner = high if other > own else low
        to_owner += (corner - own) ** 2
        to_rival += (corner - other) ** 2
        reach += max(high - own, own - low) ** 2
    return to_rival * (1 - 2 * slack(dim)) > to_owner + 2 * slack(dim) * reach + TINY * TINY


@inline
def _strike_off(centers: np.ndarray, boxes: np.ndarray, node: int, candidates: np.ndarray, kept: np.ndarray) -> int:
    """Copy to `kept` the candidates that the one nearest to the node's box does not dominate. Returns how many."""
    owner, least = candidates[0], np.inf
    for j in candidates:
        distance = squared_distance_to_box(centers, j, boxes, node)
        if distance < least:
            owner, least = j, distance
    count = 0
    for j in candidates:
        if j == owner or not _dominates(centers, owner, j, boxes[node]):
            kept[count] = j
            count += 1
    return count


@kernel
def _update(first: int, last: int, tree: _Tree, centers: Floats2, labels: Ints1, scratch: _Walk) -> int:
    """Label the tree positions first..last. A node's pairs count for the block that holds its first position."""
    lists, counts, stack = scratch
    for j in range(len(centers)):
        lists[0, j] = j
    counts[0], stack[0], height, pairs = len(centers), 0, 1, 0
    while height:
        height -= 1
        node = stack[height]
        start, stop, depth = tree.links[node, START], tree.links[node, STOP], tree.links[node, DEPTH]
        if stop <= first or start >= last:
            continue
        candidates, positions = lists[depth, : counts[depth]], range(max(start, first), min(stop, last))
        if tree.links[node, HIGH] == 0:
            pairs += len(candidates) * len(positions)
            for position in positions:
                least = np.inf
                for j in candidates:
                    distance = squared_distance(tree.points, position, centers, j)
                    if distance < least:
                        labels[tree.order[position]], least = j, distance
            continue
        pairs += len(candidates) * (start >= first)
        counts[depth + 1] = _strike_off(centers, tree.boxes, node, candidates, lists[depth + 1])
        if counts[depth + 1] == 1:
            for position in positions:
                labels[tree.order[position]] = lists[depth + 1, 0]
        else:
            stack[height], stack[height + 1] = tree.links[node, HIGH], node + 1
            height += 2
    return pairs


def _build(points: np.ndarray, split_rule: str, bucket_size: int) -> _Tree:
    tree = rule_tree(points, split_rule, bucket_size)
    return _Tree(points[tree.order], tree.order, tree.links, tree.boxes)


class Blacklist(LabellingEngine):
    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        shape = options.split_rule, options.bucket_size or _BUCKET_SIZE
        self.tree, self.build_seconds = data.built((self.name, *shape), lambda: _build(data.array, *shape))
        self._levels = int(self.tree.links[:, DEPTH].max()) + 1

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        def update_block(first: int, last: int) -> int:
            lists = np.empty((self._levels, len(centers)), np.int32)
            scratch = _Walk(lists, np.empty(self._levels, np.int64), np.empty(self._levels, np.int64))
            return _update(first, last, self.tree, centers, self.assigned, scratch)

        return sum(run_blocks(update_block, self.data.n, centers.size, self.threads))
