"""k-means|| on blocks: each worker plays its own blocks' part in a round."""

from __future__ import annotations

import numpy as np

from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_store import Block
from kmtest.search.seeding.kmeans_parallel import Nearest, Offer, block_step, seed_in_rounds
from kmtest.search.state import Search


def kmeans_parallel_on_blocks(search: Search, k: int) -> np.ndarray:
    data = search.data
    assert isinstance(data, BlockPoints)
    return seed_in_rounds(search, k, lambda candidates, seed: data.map(_step_on_worker, candidates, seed, k))


def _step_on_worker(block: Block, candidates: np.ndarray, seed: list[int], k: int) -> Offer:
    data = block.data
    owner, nearest = block.kept.pop("nearest", (None, None))
    if owner != seed[0] or nearest.known > len(candidates):  # another seeding's, or this task is an old one
        nearest = Nearest(np.zeros(data.n, np.int32), np.full(data.n, np.inf), 0)
    offer = block_step(data.values, data.weights, candidates, np.random.default_rng([*seed, block.number]), k, nearest)
    block.kept["nearest"] = seed[0], nearest._replace(known=len(candidates))
    return offer
