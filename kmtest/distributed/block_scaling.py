"""Standardising data in blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from kmtest.data.dense import Dataset
from kmtest.data.scaling import Scaling, standardize
from kmtest.distributed.block_points import BlockData, block_weights
from kmtest.distributed.block_sources import FileSource
from kmtest.distributed.block_store import Block, Rows


def _stand_ins(block: Block) -> tuple[np.ndarray, list[float]]:
    """Two weighted points with the block's weight, and its mean and deviation in every column."""
    weights, (low, high) = block_weights(block), block.data.bounds
    box = Scaling(low, np.where(high > low, high - low, 1))
    unit, shares = box.apply(block.data.points[weights > 0]), weights[weights > 0] / block.facts.total_weight
    mean = shares @ unit
    unit -= mean
    deviation = np.sqrt(np.einsum("i,ij,ij->j", shares, unit, unit))
    return box.undo(np.array([mean - deviation, mean + deviation])), [block.facts.total_weight / 2] * 2


def block_scaling(data: BlockData) -> Scaling:
    points, weights = map(np.concatenate, zip(*data.map(_stand_ins)))
    return standardize(Dataset(points, weights))[1]


def _read_scaled(read: Callable[[], Rows], scaling: Scaling) -> Rows:
    rows = read()
    return rows._replace(points=scaling.apply(rows.points))


class ScaledFiles(FileSource):
    """Each block is scaled as it is read."""

    def __init__(self, paths: Sequence[str], scaling: Scaling, **options: Any) -> None:
        super().__init__(paths, **options)
        self._scaling = scaling
        self.description["standardized"] = {"mean": scaling.mean.tolist(), "scale": scaling.scale.tolist()}

    def recipe(self, number: int, client: Any) -> tuple[Callable[..., Rows], tuple]:
        return partial(_read_scaled, super().recipe(number, client)[0], self._scaling), ()
