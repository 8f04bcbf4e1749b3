"""The partition on which swap trials work. Its points move one at a time, and the moves of a trial can be undone.

Each cluster keeps its points in a linked list of tiles (see `engines/support/tiles.py`), so that reading a cluster
takes only a few vector loads. Only the first tile of a list has unused lanes, and those have weight 0.

Throughout, `p` is the partition, `i` is the number of a point, and `j` is the number of a cluster.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.engines.support.tiles import TILE, fused_tile_distances
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Ints2, Longs1
from kmtest.runtime.simd import DimensionTag, dimension, flat, fma, lane_sum, load, maximum, splat, store

ROW_LANES = 4  # Rows of points and of centers are padded to a multiple of this, so that they fill whole vectors.

# The four columns of `links`, which has a row for each cluster
HEAD = 0  # its first tile, or -1
COUNT = 1  # the number of its points
QUEUED = 2  # whether it is in `queue`
TOUCHED = 3  # whether it has changed in this trial

# The three columns of `places`, which has a row for each point
LABEL = 0  # its cluster
SLOT = 1  # where it is stored: tile * TILE + lane
ORIGIN = 2  # its cluster before this trial, or -1 if it has not moved

# The statistics that follow the center in a row of `clusters`
WEIGHT = 0
COST = 1
# No point of the cluster gains by moving to a center whose squared distance from this center exceeds REACH. It is
# negative while it is not known.
REACH = 2

# The entries of `counters`
FREE_TILE = 0  # the first tile in the list of unused tiles
MOVED_POINTS = 1  # the length of `moved`
TOUCHED_CLUSTERS = 2  # the length of `touched`
QUEUE_START, QUEUE_END = 3, 4  # positions in `queue`, modulo k
WORK = 5  # Each step adds its rough cost in processor cycles. That need not be accurate, but it must be repeatable.
PAIRS, MOVES = 6, 7  # the counts that the search reports
RANDOM = 8  # the state of the random number generator


class TiledPartition(NamedTuple):
    """All the arrays of one partition. A kernel calls `flatten` first, and then indexes each array by one number."""

    tag: DimensionTag
    dim: int
    width: int  # dim, rounded up to a multiple of ROW_LANES
    k: int
    stride: int  # k, rounded up to a multiple of TILE
    weighted: bool  # whether any weight differs from 1
    rows: Floats2  # n x width: the points
    weights: Floats1
    tiles: Floats3  # tiles x (dim + 1) x TILE: the points again, axis by axis, and then their weights
    slot_points: Ints2  # tiles x TILE: the number of the point in each slot
    next_tiles: Ints1  # for each tile, the next one in its list, or -1
    places: Ints2
    links: Ints2
    clusters: Floats2  # 2k x (width + 4): centers and statistics. Row k + j is what row j was before this trial.
    anchors: Floats2  # (dim + 1) x stride: each cluster's center and weight at the time when it was last examined
    moved: Ints1  # the points that have moved in this trial
    touched: Ints1  # the clusters that have changed in this trial
    queue: Ints1  # a ring buffer of the clusters that wait to be examined
    counters: Longs1
    scratch: Floats1  # working memory: a value for each cluster, and from `stride` on one for each lane of a tile
    targets: Ints1  # working memory: the clusters to which points may move
    proposals: Ints1  # working memory: pairs of a point and the cluster to which it would move


def allocate_partition(tag: DimensionTag, rows: np.ndarray, weights: np.ndarray, dim: int, k: int) -> TiledPartition:
    """Return an empty partition of these padded rows into k clusters. `start_from_labels` fills it."""
    n, width = rows.shape
    stride = -(-k // TILE) * TILE
    tile_count = n // TILE + k + 1

    def integers(*shape: int) -> np.ndarray:
        return np.zeros(shape, np.int32)

    return TiledPartition(
        tag=tag,
        dim=dim,
        width=width,
        k=k,
        stride=stride,
        weighted=bool((weights != 1).any()),
        rows=rows,
        weights=weights,
        tiles=np.zeros((tile_count, dim + 1, TILE)),
        slot_points=integers(tile_count, TILE),
        next_tiles=integers(tile_count),
        places=integers(n, 3),
        links=integers(k, 4),
        clusters=np.zeros((2 * k, width + 4)),
        anchors=np.full((dim + 1, stride), np.inf),
        moved=integers(n),
        touched=integers(k),
        queue=integers(k),
        counters=np.zeros(32, np.int64),  # The spare room keeps the counters of two threads on separate cache lines.
        scratch=np.zeros(stride + TILE),
        targets=integers(stride + 2 * TILE),
        proposals=integers(2 * n),
    )


@inline
def flatten(p: TiledPartition) -> TiledPartition:
    """Return the same partition with every array made `flat`."""
    return TiledPartition(
        p.tag, p.dim, p.width, p.k, p.stride, p.weighted, flat(p.rows), flat(p.weights), flat(p.tiles),
        flat(p.slot_points), flat(p.next_tiles), flat(p.places), flat(p.links), flat(p.clusters), flat(p.anchors),
        flat(p.moved), flat(p.touched), flat(p.queue), flat(p.counters), flat(p.scratch), flat(p.targets),
        flat(p.proposals),
    )  # fmt: skip


@inline
def dim_of(p: TiledPartition) -> int:
    """Return `dim`. In few dimensions it is a compile-time constant, so that loops over the axes are unrolled."""
    return dimension(p.tag, p.dim)


@inline
def width_of(p: TiledPartition) -> int:
    """Return `width`. In few dimensions it is a compile-time constant too."""
    return ROW_LANES if len(p.tag) else p.width


@inline
def center_at(p: TiledPartition, j: int) -> int:
    """Return the index in `clusters` at which center j begins."""
    return j * (width_of(p) + 4)


@inline
def statistic_at(p: TiledPartition, j: int, column: int) -> int:
    """Return the index in `clusters` of the WEIGHT, COST or REACH of cluster j."""
    return center_at(p, j) + width_of(p) + column


@inline
def axis_at(p: TiledPartition, tile: int, axis: int) -> int:
    """Return the index in `tiles` at which one axis of a tile begins. The axis `dim` holds the weights."""
    return (tile * (dim_of(p) + 1) + axis) * TILE


@inline
def tile_weights(p: TiledPartition, tile: int) -> Any:
    """Return the weights of a tile's points, as a vector."""
    return load(p.tiles, axis_at(p, tile, dim_of(p)), TILE)


@inline
def distances_to_center(p: TiledPartition, tile: int, j: int) -> Any:
    """Return the squared distances from a tile's points to center j, as a vector."""
    return fused_tile_distances(p.tiles, axis_at(p, tile, 0), TILE, dim_of(p), p.clusters, center_at(p, j))


@inline
def point_distance(p: TiledPartition, i: int, j: int) -> float:
    """Return the squared distance from point i to center j."""
    total = splat(0.0, ROW_LANES)
    for axis in range(0, width_of(p), ROW_LANES):
        step = load(p.rows, i * width_of(p) + axis, ROW_LANES) - load(p.clusters, center_at(p, j) + axis, ROW_LANES)
        total = fma(step, step, total)
    return lane_sum(total)


@inline
def _write_slot(p: TiledPartition, slot: int, i: int) -> None:
    """Store point i in a slot of the tiles."""
    dim = dim_of(p)
    at = axis_at(p, slot >> 3, 0) + (slot & 7)  # TILE is 8, so these are the slot's tile and its lane.
    for axis in range(dim):
        p.tiles[at + axis * TILE] = p.rows[i * width_of(p) + axis]
    p.tiles[at + dim * TILE] = p.weights[i]
    p.slot_points[slot] = i
    p.places[3 * i + SLOT] = slot


@subroutine
def _store_in_cluster(p: TiledPartition, i: int, j: int) -> None:
    """Take point i out of its cluster's tiles, if it has a cluster, and put it into the tiles of cluster j."""
    links = p.links
    old = p.places[3 * i + LABEL]
    if old >= 0:
        # The point that the old cluster received last fills the slot that point i leaves.
        links[4 * old + COUNT] -= 1
        head, lane = links[4 * old + HEAD], links[4 * old + COUNT] & 7
        _write_slot(p, p.places[3 * i + SLOT], p.slot_points[head * TILE + lane])
        p.tiles[axis_at(p, head, dim_of(p)) + lane] = 0.0
        if lane == 0:  # The first tile is empty, so it goes back to the unused tiles.
            links[4 * old + HEAD] = p.next_tiles[head]
            p.next_tiles[head] = p.counters[FREE_TILE]
            p.counters[FREE_TILE] = head
    lane = links[4 * j + COUNT] & 7
    if lane == 0:  # The new cluster's tiles are full, so it takes an unused one.
        tile = p.counters[FREE_TILE]
        p.counters[FREE_TILE] = p.next_tiles[tile]
        p.next_tiles[tile] = links[4 * j + HEAD]
        links[4 * j + HEAD] = tile
    _write_slot(p, links[4 * j + HEAD] * TILE + lane, i)
    links[4 * j + COUNT] += 1
    p.places[3 * i + LABEL] = j


@inline
def _enqueue(p: TiledPartition, j: int) -> None:
    """Put cluster j into the queue, unless it is there already."""
    if not p.links[4 * j + QUEUED]:
        p.links[4 * j + QUEUED] = 1
        p.queue[p.counters[QUEUE_END] % p.k] = j
        p.counters[QUEUE_END] += 1


@inline
def _copy_row(p: TiledPartition, target: int, source: int) -> None:
    """Copy one row of `clusters` to another."""
    for column in range(0, width_of(p) + 4, ROW_LANES):
        store(p.clusters, center_at(p, target) + column, load(p.clusters, center_at(p, source) + column, ROW_LANES))


@inline
def _add_to_cluster(p: TiledPartition, j: int, i: int, weight: float, distance: float) -> float:
    """Update the center and statistics of cluster j for gaining point i. Return the change in cost.

    With a negative `weight`, the cluster loses the point. `distance` is the squared distance between the two.
    """
    if not p.links[4 * j + TOUCHED]:  # The cluster's row is saved first, so that the trial can be undone.
        p.links[4 * j + TOUCHED] = 1
        p.touched[p.counters[TOUCHED_CLUSTERS]] = j
        p.counters[TOUCHED_CLUSTERS] += 1
        _copy_row(p, p.k + j, j)
    _enqueue(p, j)
    before = p.clusters[statistic_at(p, j, WEIGHT)]
    cost = p.clusters[statistic_at(p, j, COST)]
    if p.links[4 * j + COUNT] == 0 or before + weight <= 0:
        p.clusters[statistic_at(p, j, WEIGHT)] = 0.0
        p.clusters[statistic_at(p, j, COST)] = 0.0
        p.clusters[statistic_at(p, j, REACH)] = 0.0
        return -cost
    share = weight / (before + weight)
    for axis in range(0, width_of(p), ROW_LANES):
        center = load(p.clusters, center_at(p, j) + axis, ROW_LANES)
        step = load(p.rows, i * width_of(p) + axis, ROW_LANES) - center
        store(p.clusters, center_at(p, j) + axis, fma(step, share, center))
    change = share * before * distance  # This equals weight * `move_cost`, and needs no second division.
    p.clusters[statistic_at(p, j, WEIGHT)] = before + weight
    p.clusters[statistic_at(p, j, COST)] = cost + change
    return change


@inline
def move_point(p: TiledPartition, i: int, j: int, to_old: float, to_new: float) -> float:
    """Move point i to cluster j, queue both clusters, and return the change in cost.

    `to_old` and `to_new` are the point's squared distances to the two centers.
    """
    old = p.places[3 * i + LABEL]
    if p.places[3 * i + ORIGIN] < 0:
        p.places[3 * i + ORIGIN] = old
        p.moved[p.counters[MOVED_POINTS]] = i
        p.counters[MOVED_POINTS] += 1
    _store_in_cluster(p, i, j)
    change = _add_to_cluster(p, old, i, -p.weights[i], to_old) + _add_to_cluster(p, j, i, p.weights[i], to_new)
    p.clusters[statistic_at(p, j, REACH)] = maximum(p.clusters[statistic_at(p, j, REACH)], 4 * to_new)
    p.counters[MOVES] += 1
    p.counters[WORK] += 110 + 7 * dim_of(p)
    return change


@inline
def update_anchor(p: TiledPartition, j: int) -> None:
    """Copy the present center and weight of cluster j to `anchors`."""
    for axis in range(dim_of(p)):
        p.anchors[axis * p.stride + j] = p.clusters[center_at(p, j) + axis]
    p.anchors[dim_of(p) * p.stride + j] = p.clusters[statistic_at(p, j, WEIGHT)]


@subroutine
def recompute_cluster(p: TiledPartition, j: int) -> float:
    """Compute the weight, center and cost of cluster j from its points, and return the cost.

    This keeps the rounding errors of the running updates from building up.
    """
    dim = dim_of(p)
    head = p.links[4 * j + HEAD]
    for axis in range(dim, -1, -1):  # The weights come first, because the means need their sum.
        # Coordinates are taken relative to one of the points, so that the mean of equal points is exact.
        origin = p.tiles[axis_at(p, head, axis)]
        total = splat(0.0, TILE)
        tile = head
        while tile >= 0:
            weights = tile_weights(p, tile)
            steps = load(p.tiles, axis_at(p, tile, axis), TILE) - origin
            total = total + (weights if axis == dim else weights * steps)
            tile = p.next_tiles[tile]
        if axis == dim:
            p.clusters[statistic_at(p, j, WEIGHT)] = lane_sum(total)
        else:
            p.clusters[center_at(p, j) + axis] = origin + lane_sum(total) / p.clusters[statistic_at(p, j, WEIGHT)]
    total = splat(0.0, TILE)
    tile = head
    while tile >= 0:
        total = fma(distances_to_center(p, tile, j), tile_weights(p, tile), total)
        tile = p.next_tiles[tile]
    p.clusters[statistic_at(p, j, COST)] = lane_sum(total)
    p.counters[WORK] += (p.links[4 * j + COUNT] // TILE + 2) * (dim + 2) * 6
    return lane_sum(total)


@subroutine
def end_trial(p: TiledPartition, keep: bool) -> None:
    """End a trial. If `keep` is false, undo all the moves since the last call and empty the queue."""
    for entry in range(p.counters[MOVED_POINTS]):
        i = p.moved[entry]
        if not keep and p.places[3 * i + LABEL] != p.places[3 * i + ORIGIN]:
            _store_in_cluster(p, i, p.places[3 * i + ORIGIN])
        p.places[3 * i + ORIGIN] = -1
    for entry in range(p.counters[TOUCHED_CLUSTERS]):
        j = p.touched[entry]
        p.links[4 * j + TOUCHED] = 0
        if not keep:
            _copy_row(p, j, p.k + j)
            update_anchor(p, j)
    while not keep and p.counters[QUEUE_START] < p.counters[QUEUE_END]:
        p.links[4 * p.queue[p.counters[QUEUE_START] % p.k] + QUEUED] = 0
        p.counters[QUEUE_START] += 1
    p.counters[WORK] += (p.counters[MOVED_POINTS] + p.counters[TOUCHED_CLUSTERS]) * (25 + 4 * dim_of(p))
    p.counters[MOVED_POINTS] = p.counters[TOUCHED_CLUSTERS] = 0


@kernel
def start_from_labels(partition: TiledPartition, labels: Ints1) -> None:
    """Reset the partition to these labels, and queue every cluster. No cluster may be empty."""
    p = flatten(partition)
    for tile in range(len(partition.tiles)):
        p.next_tiles[tile] = tile + 1
        store(p.tiles, axis_at(p, tile, dim_of(p)), splat(0.0, TILE))
    for counter in range(QUEUE_END + 1):
        p.counters[counter] = 0
    for j in range(p.k):
        p.links[4 * j + HEAD] = -1
        p.links[4 * j + COUNT] = p.links[4 * j + QUEUED] = p.links[4 * j + TOUCHED] = 0
    for i in range(len(labels)):
        p.places[3 * i + LABEL] = p.places[3 * i + ORIGIN] = -1
        _store_in_cluster(p, i, labels[i] + 0)  # Adding 0 makes the label an int64, as in every other call.
    for j in range(p.k):
        recompute_cluster(p, j)
        update_anchor(p, j)
        _enqueue(p, j)
        p.clusters[statistic_at(p, j, REACH)] = -1.0
