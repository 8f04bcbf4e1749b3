"""Runs chains of swap trials side by side. Their number is fixed, so the result does not depend on the threads."""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import dense_copy
from kmtest.runtime.simd import dimension_tag
from kmtest.runtime.threads import run_tasks
from kmtest.search.methods.best import tiled_partition as paged_partition
from kmtest.search.methods.best.swap_trials import run_trials
from kmtest.search.methods.best.tiled_partition import LABEL, MOVES, PAIRS, RANDOM, ROW_LANES
from kmtest.search.state import Search, Solution

CHAINS = 2  # the threads that nearly every machine has
_WORK_PER_STAGE = 100_000_000  # so that Ctrl-C and the time limit are seen
_LEAST_STAGES = 12  # the temperature falls once a stage
_MEETINGS = 3  # at which the chain that is behind takes the leader's partition
_FIRST_TEMPERATURE = 0.03  # of a cluster's mean cost: a swap that loses about this much may stand at first


class _Chain:
    def __init__(self, rows: np.ndarray, weights: np.ndarray, dim: int, k: int, seed: int) -> None:
        self.partition = paged_partition.allocate(dimension_tag(dim), rows, weights, dim, k)
        self.counters = self.partition.counters
        self.counters[RANDOM] = seed
        self.cost = self.lowest = math.inf
        self.best_centers = np.empty((k, dim))
        self.restart_from: np.ndarray | None = None

    def advance(self, work_limit: int, temperature: float) -> None:
        if self.restart_from is not None:
            paged_partition.fill(self.partition, self.restart_from)
            self.restart_from = None
        self.cost, self.lowest = run_trials(self.partition, work_limit, temperature, self.lowest, self.best_centers)


def _advance_all(chains: list[_Chain], work: float, share: float, threads: int) -> None:
    run_tasks(lambda i: chains[i].advance(int(work * share), _FIRST_TEMPERATURE * (1 - share)), len(chains), threads)


def anneal(search: Search, start: Solution, work: float, random: np.random.Generator) -> None:
    """Spend `work` on each chain, from a solution with no empty cluster. What they find becomes `search.lowest`."""
    data, k = dense_copy(search.data), len(start.centers)
    search.visit(start)
    counted = slice(None) if data.n_weighted == data.n else data.kernel_weights > 0
    labels = search.engine.labels()[counted]
    # Powers of two keep products of weights and distances in range, and round nothing.
    scale, unit_weight = 2.0 ** -max(math.frexp(data.magnitude)[1], -1000), data.total_weight / data.n_weighted
    rows = np.zeros((data.n_weighted, -(-data.dim // ROW_LANES) * ROW_LANES))
    np.multiply(data.array[counted], scale, out=rows[:, : data.dim])
    weights = np.ones(data.n) if data.weights is None else data.weights[counted] / unit_weight

    def unscaled(cost: float) -> float:
        return cost / scale / scale * unit_weight

    chains = [_Chain(rows, weights, data.dim, k, int(random.integers(2**62))) for _ in range(CHAINS)]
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
        record, leader = min(chains, key=lambda chain: chain.lowest), min(chains, key=lambda chain: chain.cost)
        if record.lowest < math.inf:
            search.keep_if_lowest(Solution(record.best_centers / scale, unscaled(record.lowest)))
        lowest = search.lowest_found().sse
        search.record_figures("swaps", max(unscaled(leader.cost), lowest), lowest)
        search.tell("progressed", (stage + 1) / stages)
        if (stage + 1) % (stages // _MEETINGS) == 0:
            for chain in chains:
                if chain.cost > leader.cost:
                    chain.restart_from = leader.partition.places[:, LABEL].copy()
