"""The blacklisting algorithm (Pelleg and Moore, "Accelerating Exact k-means Algorithms with Geometric Reasoning").

It walks down a tree over the points. Each node has a box h that contains its points, and a list of candidates: the
centers that are not on its blacklist.

Invariant: no center on a node's blacklist is the nearest center of any of the node's points.

One center dominates another if it is the nearer of the two to every point of h. At each node, the candidate nearest to
h puts the candidates that it dominates on the blacklist. If only one candidate is left, it gets all the node's points.
In a leaf, each point is measured against the candidates that are left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.support.bounds import TINY, relative_margin, squared_distance_to_box
from kmtest.engines.support.distance import squared_distance
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.runtime.kernels import inline, kernel
from kmtest.runtime.signatures import Floats2, Ints1, Ints2, Longs1
from kmtest.runtime.threads import run_blocks
from kmtest.tree.box_tree import DEPTH, HIGH, START, STOP, rule_tree

# The default for the most points in a leaf. In smaller nodes, removing candidates costs more than measuring the points.
_BUCKET_SIZE = 32


class _Tree(NamedTuple):
    """A `BoxTree` whose points are stored row by row, instead of axis by axis."""

    points: Floats2
    order: Ints1
    links: Ints2
    boxes: Floats2


class _Walk(NamedTuple):
    """Scratch for one walk down the tree, with one entry for each depth."""

    lists: Ints2  # the candidates at each depth, in rising order
    counts: Longs1  # how many candidates there are at each depth
    stack: Longs1  # the nodes that are still to be visited


@inline
def _dominates(centers: np.ndarray, owner: int, rival: int, box: np.ndarray) -> bool:
    """Return whether `owner` is nearer than `rival` to every point of the box, by more than rounding could undo.

    The difference of the two squared distances is a linear function of the point. So it is enough to test the corner
    that favours `rival` most. Where the difference is small, the error of each distance is a few roundings of `reach`,
    which is the greatest squared distance from `owner` to the box.
    """
    dim = centers.shape[1]
    to_owner = to_rival = reach = 0.0
    for axis in range(dim):
        low, high = box[axis], box[dim + axis]
        own, other = centers[owner, axis], centers[rival, axis]
        corner = high if other > own else low
        to_owner += (corner - own) ** 2
        to_rival += (corner - other) ** 2
        reach += max(high - own, own - low) ** 2
    return to_rival * (1 - 2 * relative_margin(dim)) > to_owner + 2 * relative_margin(dim) * reach + TINY * TINY


@inline
def _remove_dominated(
    centers: np.ndarray, boxes: np.ndarray, node: int, candidates: np.ndarray, kept: np.ndarray
) -> int:
    """Copy to `kept` the candidates not dominated by the one nearest to the node's box. Return how many there are."""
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
def _walk_tree(first: int, last: int, tree: _Tree, centers: Floats2, labels: Ints1, scratch: _Walk) -> tuple[int, int]:
    """Label the points at the tree positions first..last, and return the numbers of pairs and of nodes.

    Several blocks of positions may visit the same node. Its pairs are counted only by the block that holds its first
    position.
    """
    lists, counts, stack = scratch
    for j in range(len(centers)):
        lists[0, j] = j
    counts[0] = len(centers)
    stack[0] = 0  # the root
    height = 1
    pairs = nodes = 0
    while height:
        height -= 1
        node = stack[height]
        start, stop, depth = tree.links[node, START], tree.links[node, STOP], tree.links[node, DEPTH]
        if stop <= first or start >= last:
            continue
        nodes += start >= first
        candidates = lists[depth, : counts[depth]]
        positions = range(max(start, first), min(stop, last))
        if tree.links[node, HIGH] == 0:  # The node is a leaf.
            pairs += len(candidates) * len(positions)
            for position in positions:
                least = np.inf
                for j in candidates:
                    distance = squared_distance(tree.points, position, centers, j)
                    if distance < least:
                        labels[tree.order[position]], least = j, distance
            continue
        if start >= first:
            pairs += len(candidates)
        counts[depth + 1] = _remove_dominated(centers, tree.boxes, node, candidates, lists[depth + 1])
        if counts[depth + 1] == 1:
            for position in positions:
                labels[tree.order[position]] = lists[depth + 1, 0]
        else:
            stack[height], stack[height + 1] = tree.links[node, HIGH], node + 1
            height += 2
    return pairs, nodes


def _build_tree(points: np.ndarray, split_rule: str, bucket_size: int) -> _Tree:
    """Build the tree over the points."""
    tree = rule_tree(points, split_rule, bucket_size)
    return _Tree(points[tree.order], tree.order, tree.links, tree.boxes)


class Blacklist(LabellingEngine):
    """The engine that walks a tree over the points, and removes candidate centers on the way down."""

    def __init__(self, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        shape = options.split_rule, options.bucket_size or _BUCKET_SIZE
        self.tree, self.build_seconds = data.built((self.name, *shape), lambda: _build_tree(data.array, *shape))
        self._levels = int(self.tree.links[:, DEPTH].max()) + 1

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        def walk_block(first: int, last: int) -> tuple[int, int]:
            lists = np.empty((self._levels, len(centers)), np.int32)
            scratch = _Walk(lists, np.empty(self._levels, np.int64), np.empty(self._levels, np.int64))
            return _walk_tree(first, last, self.tree, centers, self.assigned, scratch)

        pairs, self.nodes = map(sum, zip(*run_blocks(walk_block, self.data.n, centers.size, self.threads)))
        return pairs
