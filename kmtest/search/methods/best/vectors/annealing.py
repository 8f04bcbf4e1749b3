"""Rounds of Hartigan's single-point moves, which in many dimensions go far below where Lloyd's stop.

A round moves whole clusters, and then sweeps over the points. At first a point may also move at a small loss, and that
heat falls to nothing by the last round. Only the last stage, on the search's engine, needs the nearest centers.
"""

from __future__ import annotations

import math

import numpy as np

from kmtest.data.dense import dense_copy
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.data.sparse_rows import SparseRows, compressed
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.search.methods.best.vectors.dense_partition import DensePartition
from kmtest.search.methods.best.vectors.vector_partition import WIDE_MARGIN, Partition
from kmtest.search.methods.best.vectors.regrouping import needs_regrouping, regroup
from kmtest.search.methods.best.vectors.repeated_rows import pooled_copies
from kmtest.search.methods.best.vectors.sparse_partition import SparsePartition
from kmtest.search.moves import descend
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.state import OutOfTime, Search, Solution

_ROUNDS, _SWEEPS, _FIRST_SWEEPS = 6, 3, 2  # the rounds are at effort 1
_FEW_CENTERS, _NARROW_MARGIN = 512, 0.1  # with no more, new lists cost less than a sweep over the first ones
_REGROUPING_SHARE = 0.6  # of the rounds; the rest let the points settle
_BOLDNESS = 1.8
_GREAT_PROFIT = 0.5  # of a cluster's mean cost: such a move has parted separate groups
_GREAT_GAIN = 0.03  # of the whole cost, for all the moves of one regrouping
_STIRRED_SHARE, _HEAT = 0.2, 0.8  # the first heat is a part of the loss at which this share of the points would move
_MOST_HEAT, _MARGIN_OVER_HEAT = 0.2, 3
_LAST_SWEEPS, _LAST_MOVES = 6, 3  # the moves are Lloyd's, at effort 1
_SEARCH_SHARE = 0.8  # of a time limit
_MOST_DENSITY, _DENSITY_VALUES = 1 / 8, 2**20


def _partition_of(data: LocalPoints, k: int, threads: int) -> Partition:
    """By the share of zeros and not by the storage, so that sparse points get the labels of their dense twin."""
    sample = data.take(data.scattered(min(data.n, 8 + _DENSITY_VALUES // data.dim)))
    if np.count_nonzero(sample) > _MOST_DENSITY * sample.size:
        return DensePartition(dense_copy(data), k, threads)
    rows = _sparse_rows(data, threads)
    if pooled := pooled_copies(data, rows):
        return SparsePartition(pooled, _sparse_rows(pooled, threads), k, threads)
    return SparsePartition(data, rows, k, threads)


def _sparse_rows(data: LocalPoints, threads: int) -> SparseRows:
    return data.stored if data.kind is SPARSE else compressed(data.stored, threads)


class _Annealing:
    def __init__(self, search: Search, partition: Partition) -> None:
        self.search, self.partition, self.random = search, partition, search.stream.spawn()
        self._lowest, self._lowest_labels = math.inf, partition.clusters.labels

    def record(self, move: str, moves: int | None) -> None:
        partition, sse = self.partition, self.partition.sse
        if sse <= self._lowest:
            self._lowest, self._lowest_labels = sse, partition.clusters.labels.copy()
        self.search.count(partition.pairs, moves)
        self.search.record_figures(move, sse, self._lowest)
        partition.pairs = 0

    def may_go_on(self) -> bool:
        """One stage is kept for the engine."""
        return self.search.stage + 1 < self.search.limit and self.time_spent() < 1 and self.has_cost_left()

    def has_cost_left(self) -> bool:
        """Whether there is a cost to lower that is more than the partition's rounding."""
        return self._lowest > self.search.negligible_sse and self.partition.is_precise()

    def time_spent(self) -> float:
        limit = self.search.settings.time_limit
        return self.search.seconds / (_SEARCH_SHARE * limit) if limit else 0.0

    def _sweeps(self, heats: list[float]) -> np.ndarray:
        """They make a stage. Returns the last one's ratios."""
        moves = 0
        for heat in heats:
            allowances = 1 + np.float32(heat) * self.random.standard_exponential(self.partition.data.n, np.float32)
            more, ratios = self.partition.sweep(allowances)
            moves += more
            if self.time_spent() > 1 or not (more or heat):
                break
        self.record("points", moves)
        return ratios

    def run(self, rounds: int) -> None:
        partition, first_heat, rank = self.partition, 0.0, int(_STIRRED_SHARE * self.partition.data.n)
        self._sweeps([0.0] * (_FIRST_SWEEPS if partition.k > _FEW_CENTERS else 1))
        if not rounds and partition.k <= _FEW_CENTERS and self.may_go_on():
            partition.look_around(_NARROW_MARGIN)
            self._sweeps([0.0])
        if not rounds and self.may_go_on() and needs_regrouping(partition):
            self._regroup(1.0)
            self.record("clusters", None)
        for number in range(rounds):
            if not self.may_go_on():
                break
            done = max(number / rounds, self.time_spent())
            self.search.tell("progressed", done)
            if done < _REGROUPING_SHARE:
                self._regroup(_BOLDNESS)
            if not self.may_go_on():
                break
            heats = [first_heat * max(1 - done - (1 + sweep / _SWEEPS) / rounds, 0) for sweep in range(_SWEEPS)]
            partition.look_around(_MARGIN_OVER_HEAT * (heats[0] + first_heat / 10) if number else WIDE_MARGIN)
            ratios = self._sweeps(heats + [0.0] * (_LAST_SWEEPS - _SWEEPS) * (0 < number == rounds - 1))
            if not number:
                first_heat = float(np.clip(_HEAT * (np.partition(ratios, rank)[rank] - 1), 0, _MOST_HEAT))

    def _regroup(self, boldness: float) -> None:
        """Again and again while separate groups are being found, as a sampled start misses most of the small ones."""
        partition = self.partition
        while True:
            before = partition.sse
            profits = regroup(partition, boldness, self.random)
            has_parted_groups = max(profits, default=0) > _GREAT_PROFIT * partition.sse / partition.k
            has_gained_much = partition.sse < before * (1 - _GREAT_GAIN)
            if not (has_parted_groups or has_gained_much) or not self.may_go_on():
                return
            partition.look_around(WIDE_MARGIN)
            self._sweeps([0.0])
            if partition.sse >= before:  # the profits were misjudged, and would be again
                return

    def lowest_means(self) -> np.ndarray:
        if self.partition.sse > self._lowest:
            self.partition.relabel(self._lowest_labels)
        return self.partition.means()


def _annealed(search: Search, data: LocalPoints) -> tuple[np.ndarray, bool, bool]:
    """The means, whether time cut the rounds short, and whether the partition's distances were precise enough."""
    settings, partition = search.settings, _partition_of(data, search.k, search.threads)
    if (centers := search.start_centers) is None:  # kmeans++ would take longer than the whole search
        centers = data.sample(search.k, search.stream) if settings.init == PLUS_PLUS.name else search.seed()
    if not isinstance(partition, SparsePartition):  # only that one may have to hand the start on to another search
        search.start_centers = None
    partition.start_at(data.as_centers(centers))
    del centers
    search.first_pass_seconds, annealing = search.seconds, _Annealing(search, partition)
    rounds = round(_ROUNDS * settings.effort)
    try:
        annealing.record("start", None)
        if annealing.may_go_on():
            annealing.run(min(rounds, search.limit - 2))
        return annealing.lowest_means(), annealing.time_spent() >= 1, partition.is_precise()
    except KeyboardInterrupt:
        with interrupt_set_aside():
            means = partition.means()
            search.lowest = Solution(data.as_centers(means), partition.sse)
        raise


def best_on_vectors(search: Search) -> Solution | None:
    """Returns None if the rows are so long beside their distances that sparse products could not tell these."""
    assert isinstance(search.data, LocalPoints)
    centers, was_cut, was_precise = _annealed(search, search.data)
    search.tell("moved", centers, None, None)
    search.record("means", current := search.evaluate(centers))
    del centers
    if was_cut:
        raise OutOfTime
    if not was_precise and search.can_improve():
        return None
    if not search.is_perfect(current):
        current = descend(search, current, int(_LAST_MOVES * search.settings.effort), rule="relocate")[0]
    for _ in range(search.k):  # among duplicates, a move may fill only one
        if search.visit(current).weights.all() or search.is_perfect(current) or search.stage >= search.limit:
            break
        current = descend(search, current, 1, rule="relocate")[0]
    return current
