"""The data stay in blocks on Dask's workers, each block with an `auto` engine that it keeps from stage to stage.

A stage sends the centers out and gets each block's ledger back. The ledgers are double-doubles, merged in block order,
so the centers are those that one machine finds.

Invariant: a step's result follows from its arguments alone. An engine that was lost, or has run ahead, is first taken
back to the last stage's centers, so the count of reclassified points holds whatever happens to a worker.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_sources import ArraySource, MemorySource
from kmtest.distributed.block_store import Block
from kmtest.engines import AUTO, EngineSettings, make_engine
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.cluster_sums import add_row, blank_totals, row_size, summarise
from kmtest.engines.support.distance import own_distances
from kmtest.engines.support.protocol import Engine, Evaluation, evenly_chosen
from kmtest.runtime.kernels import kernel, readonly
from kmtest.runtime.signatures import Floats2
from kmtest.runtime.simd import flat

_AGREEMENT = 1e-12  # two sound sums of the same costs differ by less
_LABELS_AT_ONCE = 2**24  # 64 MB in the caller


class Plan(NamedTuple):
    """What a block's engine is built from."""

    k: int
    settings: EngineSettings


class _Totals(NamedTuple):
    rows: np.ndarray
    costs: np.ndarray
    pairs: int
    reclassified: int | None


def engine_at(block: Block, plan: Plan, centers: np.ndarray | None) -> Any:
    """The block's engine. Its last evaluation is of `centers`, if they are given."""
    if block.kept.get("plan") != plan:
        block.kept.clear()
        engine = make_engine(AUTO.name, block.data, plan.k, replace(plan.settings, threads=block.threads))
        block.kept.update(plan=plan, engine=engine)
    engine = block.kept["engine"]
    if centers is not None and not np.array_equal(engine.centers, centers):
        engine.evaluate(centers.copy())  # what comes off the network may be read-only
    return engine


def _evaluate(block: Block, plan: Plan, centers: np.ndarray, previous: np.ndarray | None) -> _Totals:
    engine = engine_at(block, plan, previous)
    found = engine.evaluate(centers.copy(), True)
    return _Totals(engine.cluster_sums.rows.copy(), found.costs, found.pairs, found.reclassified)


def _labels(block: Block, plan: Plan, centers: np.ndarray) -> np.ndarray:
    if "engine" not in block.kept:  # it has left memory, and one pass repays no totals
        return labels_by(centers, block.data, block.threads)
    return engine_at(block, plan, centers).labels()


def _sizes(block: Block, plan: Plan, centers: np.ndarray) -> np.ndarray:
    return engine_at(block, plan, centers).sizes()


def _farthest(block: Block, plan: Plan, centers: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    points = engine_at(block, plan, centers).farthest_points(count)
    return points, own_distances(readonly(points), centers.copy(), nearest_labels(points, centers), 1)


def _members(block: Block, plan: Plan, centers: np.ndarray, clusters: np.ndarray, count: int) -> tuple:
    return engine_at(block, plan, centers).members(clusters, count)


def nearest_labels(points: Any, centers: np.ndarray) -> np.ndarray:
    """The labels of some rows, from nothing but the rows and the centers."""
    return labels_by(centers, DensePoints(points), 1) if len(points) else np.empty(0, np.int32)


@kernel
def _add_rows(rows: Floats2, others: Floats2, dim: int) -> None:
    for j in range(len(rows)):
        add_row(flat(rows), j, flat(others), j, dim, 1.0)


class BlockLabels:
    """The labels of some centers, to be fetched a few blocks at a time while the data are open."""

    def __init__(self, data: BlockPoints, plan: Plan, centers: np.ndarray) -> None:
        self._data, self._plan, self._centers = data, plan, centers

    def __len__(self) -> int:
        return self._data.n

    def in_blocks(self) -> Iterator[np.ndarray]:
        data = self._data
        step = max(1, _LABELS_AT_ONCE // max(data.block_sizes))
        for start in range(0, len(data.filled), step):
            yield from data.map(_labels, self._plan, self._centers, only=data.filled[start : start + step])


class BlockEngine(Engine):
    data: BlockPoints

    def __init__(self, data: BlockPoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        self.plan = Plan(k, options)

    def evaluate(self, centers: np.ndarray, count_moves: bool = False) -> Evaluation:
        k, dim = centers.shape
        previous = self.centers if len(self.centers) == k else None
        blocks: list[_Totals] = self.data.map(_evaluate, self.plan, centers, previous)
        self.centers = centers
        rows = np.zeros((k, row_size(dim)))
        for block in blocks:
            _add_rows(rows, block.rows.copy(), dim)
        weights, sums, means, costs = out = blank_totals(k, dim)
        sse = summarise(rows, np.zeros((k, 2)), centers, out)[0]
        # Where a ledger has too few bits left for the costs, its block has summed them point by point.
        block_costs = np.sum([block.costs for block in blocks], axis=0)
        if not math.isclose(sse, block_costs.sum(), rel_tol=_AGREEMENT):
            costs, sse = block_costs, float(block_costs.sum())
        moved = None if previous is None else sum(block.reclassified or 0 for block in blocks)
        return Evaluation(weights, sums, means, costs, sse, sum(block.pairs for block in blocks), moved)

    def labels(self) -> Any:
        """As the points came: an array for an array, a Dask array for a Dask array, and `BlockLabels` for files."""
        origin = self.data.origin
        if isinstance(origin, ArraySource):
            # It rests on the user's array alone, so it outlives the search and its cluster.
            return origin.array.map_blocks(
                nearest_labels,
                centers=self.centers.copy(),
                drop_axis=1,
                chunks=(self.data.block_sizes,),
                meta=np.empty(0, np.int32),
            )
        labels = BlockLabels(self.data, self.plan, self.centers)
        return np.concatenate(list(labels.in_blocks())) if isinstance(origin, MemorySource) else labels

    def sizes(self) -> np.ndarray:
        return np.sum(self.data.map(_sizes, self.plan, self.centers, only=self.data.filled), axis=0)

    def members(self, clusters: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        found = self.data.map(_members, self.plan, self.centers, clusters, count)
        points, weights, labels = map(np.concatenate, zip(*found))
        chosen = evenly_chosen(labels, clusters, count)
        return points[chosen], weights[chosen], labels[chosen]

    def farthest_points(self, count: int) -> np.ndarray:
        points, distances = map(np.concatenate, zip(*self.data.map(_farthest, self.plan, self.centers, count)))
        return points[np.argsort(-distances, kind="stable")[:count]]
