"""Run independent chains of swap trials on separate threads, and keep the best solution that any of them finds.

The number of chains is fixed, so the result does not depend on the number of threads.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import dense_copy
from kmtest.runtime.simd import dimension_tag
from kmtest.runtime.threads import run_tasks
from kmtest.search.methods.best.swap_trials import run_trials
from kmtest.search.methods.best.tiled_partition import (
    LABEL,
    MOVES,
    PAIRS,
    RANDOM,
    ROW_LANES,
    allocate_partition,
    start_from_labels,
)
from kmtest.search.state import Search, Solution

_CHAINS = 2  # Nearly every machine has this many threads.
_WORK_PER_STAGE = 100_000_000  # A stage is no longer than this, so that Ctrl-C and the time limit are seen.
_LEAST_STAGES = 12  # The temperature falls once in each stage, and it should fall in small steps.
_MEETINGS = 3  # This many times, the chain that is behind restarts from the partition of the leading chain.
# At first, a swap may be kept even if it loses about this share of the mean cost of a cluster.
_FIRST_TEMPERATURE = 0.03


class _Chain:
    """One sequence of swap trials, with its own partition and its own random numbers."""

    def __init__(self, rows: np.ndarray, weights: np.ndarray, dim: int, k: int, seed: int) -> None:
        self.partition = allocate_partition(dimension_tag(dim), rows, weights, dim, k)
        self.counters = self.partition.counters
        self.counters[RANDOM] = seed
        self.cost = math.inf  # the cost of its present partition
        self.lowest = math.inf  # the lowest cost that it has seen, which is that of `best_centers`
        self.best_centers = np.empty((k, dim))
        self.restart_from: np.ndarray | None = None  # labels from which the next call of `advance` starts

    def advance(self, work_limit: int, temperature: float) -> None:
        """Make trials until the chain's total work reaches `work_limit`."""
        if self.restart_from is not None:
            start_from_labels(self.partition, self.restart_from)
            self.restart_from = None
        self.cost, self.lowest = run_trials(self.partition, work_limit, temperature, self.lowest, self.best_centers)


def _advance_all(chains: list[_Chain], work: float, share: float, threads: int) -> None:
    """Advance every chain until it has spent `share` of its work. The temperature falls to zero as `share` nears 1."""
    run_tasks(lambda i: chains[i].advance(int(work * share), _FIRST_TEMPERATURE * (1 - share)), len(chains), threads)


def anneal(search: Search, start: Solution, work: float, random: np.random.Generator) -> None:
    """Let each chain spend `work` on swap trials, and keep the best solution in `search.lowest`.

    `start` must have no empty cluster.
    """
    data = dense_copy(search.data)
    k = len(start.centers)
    search.visit(start)
    with_weight = slice(None) if data.n_weighted == data.n else data.kernel_weights > 0
    labels = search.engine.labels()[with_weight]
    # Scaling keeps the products of weights and distances in range. A power of two causes no rounding.
    scale = 2.0 ** -max(math.frexp(data.magnitude)[1], -1000)
    unit_weight = data.total_weight / data.n_weighted
    rows = np.zeros((data.n_weighted, -(-data.dim // ROW_LANES) * ROW_LANES))
    np.multiply(data.array[with_weight], scale, out=rows[:, : data.dim])
    weights = np.ones(data.n) if data.weights is None else data.weights[with_weight] / unit_weight

    def unscale(cost: float) -> float:
        return cost / scale / scale * unit_weight

    chains = [_Chain(rows, weights, data.dim, k, int(random.integers(2**62))) for _ in range(_CHAINS)]
    for chain in chains:
        chain.restart_from = labels
    stages = max(_LEAST_STAGES, math.ceil(work / _WORK_PER_STAGE))
    for stage in range(stages):
        if search.stage >= search.limit:
            return
        search.check()
        _advance_all(chains, work, (stage + 1) / stages, search.threads)
        for chain in chains:
            search.count(int(chain.counters[PAIRS]), int(chain.counters[MOVES]))
            chain.counters[[PAIRS, MOVES]] = 0
        record_holder = min(chains, key=lambda chain: chain.lowest)
        leader = min(chains, key=lambda chain: chain.cost)
        if record_holder.lowest < math.inf:
            search.keep_if_lowest(Solution(record_holder.best_centers / scale, unscale(record_holder.lowest)))
        lowest = search.lowest_found().sse
        search.record_figures("swaps", max(unscale(leader.cost), lowest), lowest)
        search.tell("progressed", (stage + 1) / stages)
        if (stage + 1) % (stages // _MEETINGS) == 0:
            for chain in chains:
                if chain.cost > leader.cost:
                    chain.restart_from = leader.partition.places[:, LABEL].copy()
