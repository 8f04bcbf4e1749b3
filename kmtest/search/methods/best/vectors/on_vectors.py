"""Annealing a partition: the strategy `sparse-vectors`, and the first step of the strategy `budget`.

The annealing works on a `VectorPartition`, not on the search's engine. Only the last stages use the engine, because
only they need every point to be with its nearest center.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kmtest.data.dense import dense_copy
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.data.sparse_rows import SparseRows, to_sparse_rows
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.search.methods.best.breathing import converge_roughly
from kmtest.search.methods.best.shared_steps import (
    breathe_and_find_far_rows,
    converge_from_lowest,
    fill_empty_clusters,
    with_stop_reason,
)
from kmtest.search.methods.best.vectors.annealing import PartitionAnnealing
from kmtest.search.methods.best.vectors.dense_partition import DensePartition
from kmtest.search.methods.best.vectors.repeated_rows import merge_repeated_rows
from kmtest.search.methods.best.vectors.sparse_partition import SparsePartition
from kmtest.search.methods.best.vectors.vector_partition import VectorPartition
from kmtest.search.moves import run_lloyd
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.state import OutOfTime, Search, Solution

_ROUNDS = 6  # rounds of annealing, at effort 1
_FINAL_MOVES = 3  # Lloyd moves after the annealing, at effort 1

_MakePartition = Callable[[LocalPoints, int, int], VectorPartition]  # takes the points, k and the number of threads


class _Outcome(NamedTuple):
    """What the annealing has found."""

    means: np.ndarray
    ran_out_of_time: bool
    was_precise: bool  # whether the partition's distances were precise enough for these data


def anneal_dense_vectors(search: Search, rounds: int) -> Solution:
    """Anneal a dense partition, and return its means as a solution that the engine has evaluated."""
    return _anneal_and_evaluate(search, _make_dense_partition, rounds)[0]


def best_on_sparse_vectors(search: Search) -> tuple[Solution, str]:
    """Run the strategy `sparse-vectors`: anneal a sparse partition, and finish with a few Lloyd moves."""
    effort = search.settings.effort
    current, was_precise = _anneal_and_evaluate(search, _make_sparse_partition, round(_ROUNDS * effort))
    if not was_precise and search.can_improve():
        del current
        return with_stop_reason(search, _search_on_engine(search))
    if not search.is_perfect(current):
        current = run_lloyd(search, current, int(_FINAL_MOVES * effort), rule="relocate")[0]
    return with_stop_reason(search, fill_empty_clusters(search, current))


def _make_dense_partition(data: LocalPoints, k: int, threads: int) -> VectorPartition:
    return DensePartition(dense_copy(data), k, threads)


def _make_sparse_partition(data: LocalPoints, k: int, threads: int) -> VectorPartition:
    rows = _sparse_rows(data, threads)
    distinct = merge_repeated_rows(data, rows)
    if distinct is None:
        return SparsePartition(data, rows, k, threads)
    return SparsePartition(distinct, _sparse_rows(distinct, threads), k, threads)


def _sparse_rows(data: LocalPoints, threads: int) -> SparseRows:
    return data.stored if data.kind is SPARSE else to_sparse_rows(data.stored, threads)


def _anneal_and_evaluate(search: Search, make_partition: _MakePartition, rounds: int) -> tuple[Solution, bool]:
    """Anneal a partition. Return its means as a solution, and whether its distances were precise enough."""
    centers, ran_out_of_time, was_precise = _anneal_partition(search, make_partition, rounds)
    search.tell("moved", centers, None, None)
    current = search.evaluate(centers)
    search.record("means", current)
    if ran_out_of_time:
        raise OutOfTime
    return current, was_precise


def _anneal_partition(search: Search, make_partition: _MakePartition, rounds: int) -> _Outcome:
    """Build a partition and anneal it. Its memory is freed when this returns, before the engine needs its own."""
    data, settings = search.data, search.settings
    assert isinstance(data, LocalPoints)
    partition = make_partition(data, search.k, search.threads)
    if search.start_centers is not None:
        centers = search.start_centers
    elif settings.init == PLUS_PLUS.name:  # It would take longer than the whole search, so a sample is used instead.
        centers = data.sample(search.k, search.stream)
    else:
        centers = search.seed()
    # Only a sparse partition can be too imprecise, and then `_search_on_engine` needs the start centers again.
    if not isinstance(partition, SparsePartition):
        search.start_centers = None
    partition.start_at(data.as_centers(centers))
    del centers
    search.first_pass_seconds = search.seconds
    annealing = PartitionAnnealing(search, partition)
    try:
        annealing.record("start", None)
        if annealing.may_go_on():
            annealing.run(min(rounds, search.limit - 2))
        return _Outcome(annealing.lowest_means(), annealing.share_of_time_spent() >= 1, partition.is_precise())
    except KeyboardInterrupt:
        with interrupt_set_aside():
            means = partition.means()
            search.lowest = Solution(data.as_centers(means), partition.sse)
        raise


def _search_on_engine(search: Search) -> Solution:
    """Start again, and search by breathing.

    This is the fallback for rows that are so long, compared with the distances between them, that the dot products of
    the sparse partition cannot resolve those distances.
    """
    start = search.first_solution()
    search.record("start", start)
    converge_roughly(search, start)
    breathe_and_find_far_rows(search, search.stream.spawn())
    return converge_from_lowest(search)
