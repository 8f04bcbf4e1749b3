"""k-means|| for data in blocks on workers. In each round, every worker handles its own blocks."""

from __future__ import annotations

import numpy as np

from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_store import Block
from kmtest.search.seeding.kmeans_parallel import Offer, block_step, no_nearest_yet, seed_in_rounds
from kmtest.search.state import Search


def kmeans_parallel_on_blocks(search: Search, k: int) -> np.ndarray:
    """Return k start centers by k-means||, with one task for each block in each round."""
    data = search.data
    assert isinstance(data, BlockPoints)
    return seed_in_rounds(search, k, lambda candidates, seed: data.map(_step_on_worker, candidates, seed, k))


def _step_on_worker(block: Block, candidates: np.ndarray, seed: list[int], k: int) -> Offer:
    """Do one block's part of a round, and keep its points' nearest candidates on the worker for the next round."""
    data = block.data
    owner, nearest = block.kept.pop("nearest", (None, None))
    # What was kept is useless if another seeding left it, or if this task belongs to an earlier round.
    if owner != seed[0] or nearest.known > len(candidates):
        nearest = no_nearest_yet(data.n)
    offer = block_step(data.values, data.weights, candidates, np.random.default_rng([*seed, block.number]), k, nearest)
    block.kept["nearest"] = seed[0], nearest._replace(known=len(candidates))
    return offer
