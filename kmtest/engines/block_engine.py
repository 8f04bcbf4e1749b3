"""The `dask` engine, for points that stay in blocks on the workers of a Dask cluster.

Each block has its own `auto` engine, which it keeps from stage to stage. A stage sends the centers to the workers, and
gets back each block's cluster sums. These sums are double-doubles, and they are added in block order. So the new
centers are the same as those that a single machine would find.

Invariant: the result of a task on a block depends only on the task's arguments. A block's engine may have been lost
with its worker, or may already have seen later centers. It is then first run on the centers of the last stage. So the
count of reclassified points is right, whatever happens to a worker.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import RowFunction
from kmtest.data.row_map import RowMap
from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_sources import ArraySource, MemorySource
from kmtest.distributed.block_store import Block
from kmtest.engines import AUTO, EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.cluster_sums import add_row, blank_totals, row_size, summarise
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.protocol import ClusterTotals, Engine, choose_evenly
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.signatures import Floats2
from kmtest.runtime.simd import flat

_AGREEMENT = 1e-12  # Two precise sums of the same costs have a smaller relative difference than this.
_LABELS_AT_ONCE = 2**24  # This many labels are fetched at a time. They take 64 MB in the calling process.


class Plan(NamedTuple):
    """The arguments from which each block's engine is built."""

    k: int
    settings: EngineSettings


class _BlockTotals(NamedTuple):
    """What one block sends back in a stage."""

    rows: np.ndarray  # the block's cluster sums
    costs: np.ndarray
    pairs: int
    reclassified: int | None


def engine_at(block: Block, plan: Plan, centers: np.ndarray | None) -> Any:
    """Return the block's engine, and build it if needed.

    If `centers` are given, the engine is brought to the state in which its last evaluation was of those centers.
    """
    if block.kept.get("plan") != plan:
        block.kept.clear()
        engine = make_engine(AUTO.name, block.data, plan.k, replace(plan.settings, threads=block.threads))
        block.kept.update(plan=plan, engine=engine)
    engine = block.kept["engine"]
    if centers is not None and not np.array_equal(engine.centers, centers):
        engine.evaluate(centers.copy())  # An array that came over the network may be read-only.
    return engine


def _evaluate_block(block: Block, plan: Plan, centers: np.ndarray, previous: np.ndarray | None) -> _BlockTotals:
    """Assign the block's points to `centers`, and count those that moved since the centers were `previous`."""
    engine = engine_at(block, plan, previous)
    found = engine.evaluate(centers.copy(), True)
    return _BlockTotals(engine.cluster_sums.rows.copy(), found.costs, found.pairs, found.reclassified)


def _block_labels(block: Block, plan: Plan, centers: np.ndarray) -> np.ndarray:
    """Return the labels of the block's points."""
    if "engine" not in block.kept:
        # The engine is no longer in memory. Building it and its cluster sums again is not worthwhile for one pass.
        return labels_by(centers, block.data, block.threads)
    return engine_at(block, plan, centers).labels()


def _block_sizes(block: Block, plan: Plan, centers: np.ndarray) -> np.ndarray:
    """Return the number of the block's points in each cluster."""
    return engine_at(block, plan, centers).sizes()


def _block_farthest_points(block: Block, plan: Plan, centers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` of the block's points that are farthest from their centers, and their squared distances."""
    points = engine_at(block, plan, centers).farthest_points(count)
    return points, own_distances(readonly(points), centers.copy(), nearest_labels(points, centers), 1)


def _block_members(block: Block, plan: Plan, centers: np.ndarray, clusters: np.ndarray, count: int) -> tuple:
    """Return the block's sample of the given clusters, as `Engine.members` does."""
    return engine_at(block, plan, centers).members(clusters, count)


def _labels_of_chunk(
    transforms: tuple[RowFunction, ...], by_direction: bool, centers: np.ndarray, rows: Any
) -> np.ndarray:
    """Return the labels of one chunk of a user's Dask array, transformed as the blocks of the search were."""
    if len(rows):
        for transform in transforms:
            rows = transform(DensePoints(rows).array)
    if not (by_direction and len(rows)):
        return nearest_labels(rows, centers)
    points = DensePoints(rows)
    lengths = points.lengths()
    return RowMap(points.n, lengths > 0).spread(
        nearest_labels(points.take(lengths > 0) / lengths[lengths > 0, None], centers)
    )


def nearest_labels(points: Any, centers: np.ndarray) -> np.ndarray:
    """Return the labels of some rows. It needs only the rows and the centers, and no block or engine that was kept."""
    return labels_by(centers, DensePoints(points), 1) if len(points) else np.empty(0, np.int32)


@kernel
def _add_rows(rows: Floats2, others: Floats2, dim: int) -> None:
    """Add the table of cluster sums `others` to the table `rows`."""
    for j in range(len(rows)):
        add_row(flat(rows), j, flat(others), j, dim, 1.0)


class BlockLabels:
    """The labels of points in blocks, which are fetched a few blocks at a time. The points must still be open then."""

    def __init__(self, data: BlockPoints, plan: Plan, centers: np.ndarray) -> None:
        self._data = data
        self._plan = plan
        self._centers = centers

    def __len__(self) -> int:
        return self._data.n + sum(map(len, self._data.skipped))

    def in_blocks(self) -> Iterator[np.ndarray]:
        """Yield the labels of each block, in order."""
        data = self._data
        step = max(1, _LABELS_AT_ONCE // max(data.block_sizes))
        for start in range(0, len(data.block_sizes), step):
            numbers = range(start, min(start + step, len(data.block_sizes)))
            filled = [number for number in numbers if data.block_sizes[number]]
            found = dict(zip(filled, data.map(_block_labels, self._plan, self._centers, only=filled) if filled else ()))
            for number in numbers:
                labels, skipped = found.get(number, np.empty(0, np.int32)), list(data.skipped[number])
                if len(labels) or skipped:
                    yield RowMap(len(labels)).with_more(skipped).spread(labels) if skipped else labels


class BlockEngine(Engine):
    """The engine that runs an `auto` engine on each block of points, and adds up their results."""

    data: BlockPoints

    def __init__(self, data: BlockPoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.plan = Plan(k, options)

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> ClusterTotals:
        k, dim = centers.shape
        previous = self.centers if len(self.centers) == k else None
        blocks: list[_BlockTotals] = self.data.map(_evaluate_block, self.plan, centers, previous)
        self.centers = centers
        rows = np.zeros((k, row_size(dim)))
        for block in blocks:
            _add_rows(rows, block.rows.copy(), dim)
        out = blank_totals(k, dim)
        sse, _, _ = summarise(rows, np.zeros((k, 2)), centers, out)
        weights, sums, means, costs = out
        # If the cluster sums have too few correct bits left for the costs, each block has summed its costs point by
        # point. The two results then disagree, and the blocks' costs are the right ones.
        block_costs = np.sum([block.costs for block in blocks], axis=0)
        if not math.isclose(sse, block_costs.sum(), rel_tol=_AGREEMENT):
            costs, sse = block_costs, float(block_costs.sum())
        moved = None if previous is None else sum(block.reclassified or 0 for block in blocks)
        return ClusterTotals(weights, sums, means, costs, sse, sum(block.pairs for block in blocks), moved)

    def labels(self) -> Any:
        """Return the labels in the form in which the points were given.

        That is a numpy array for points in memory, a Dask array for a Dask array, and `BlockLabels` for files.
        """
        origin = self.data.origin
        if isinstance(origin, ArraySource):
            # The result depends only on the user's array, so it stays valid after the search and its Dask cluster end.
            return origin.array.map_blocks(
                partial(_labels_of_chunk, origin.transforms, origin.is_spherical, self.centers.copy()),
                drop_axis=1,
                chunks=(tuple(size + len(rows) for size, rows in zip(self.data.block_sizes, self.data.skipped)),),
                meta=np.empty(0, np.int32),
            )
        labels = BlockLabels(self.data, self.plan, self.centers)
        return np.concatenate(list(labels.in_blocks())) if isinstance(origin, MemorySource) else labels

    def sizes(self) -> np.ndarray:
        return np.sum(self.data.map(_block_sizes, self.plan, self.centers, only=self.data.filled), axis=0)

    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = self.data.map(_block_members, self.plan, self.centers, clusters, count)
        points, weights, labels = map(np.concatenate, zip(*found))
        chosen = choose_evenly(labels, clusters, count)
        return points[chosen], weights[chosen], labels[chosen]

    def farthest_points(self, count: int) -> np.ndarray:
        points, distances = map(
            np.concatenate, zip(*self.data.map(_block_farthest_points, self.plan, self.centers, count))
        )
        return points[np.argsort(-distances, kind="stable")[:count]]
