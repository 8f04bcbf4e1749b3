"""How much work the strategy `budget` spends on each of its steps.

Every amount is a smooth function of n, k and `effort`, so that a row more or fewer changes little. The unit of work is
about one nanosecond of one processor core. The formulas are rough fits to profiles, and nothing is ever timed.
"""

from __future__ import annotations

from typing import NamedTuple

# The sample has this many points for each center at effort 1, or else _SAMPLE_VALUES coordinates if that is more.
_POINTS_PER_CENTER = 800
_SAMPLE_GROWTH = 0.55  # The first of those grows with this power of the effort.
_SAMPLE_VALUES = 2**20
# The mean of m points costs 1/m more than the true mean, so with this many a search needs no move on all the points.
_LEAST_POINTS_PER_CENTER = 220

# The work of a search is measured against a plain one: 25 stages of every pair, on 256 points for each center.
_PLAIN_STAGES, _PLAIN_POINTS_PER_CENTER = 25, 256
_PLAIN_SEARCHES = 3.5  # At effort 1, the steps on the sample may take this many times the work of that search.
# Problems of a few clusters may take this much, with which they nearly always reach their best known costs.
_LEAST_WORK = 2e9
# Above these dimensions the two amounts fall, since annealing leaves less and less for the later steps to find.
_FULL_SHARE_DIM, _FULL_LEAST_WORK_DIM = 18, 16
_FEW_CLUSTERS = 25  # The second amount is greatest at this k. Fewer clusters are easier, and with more, time matters.
# With few clusters, swap trials get up to this multiple of their usual work, and one for each so many values.
_MOST_TRIAL_MULTIPLE, _VALUES_PER_TRIAL_MULTIPLE = 4, 2**16
_PLAIN_SEARCHES_ON_ALL = 1.0  # The final moves on all the points may take this many more.

_MOST_TREE_DIM = 4
# In that few dimensions, the means of small cells represent the points far better than a sample of the same size.
_CELLS_PER_CENTER = 12  # At effort 1 there are this many for each center, times 2^d,
_LEAST_CELLS = 8000  # and at least this many in all.
# Up to this dimension, a stage on all the points takes so little that from effort 0.1 on, the sample grows faster.
_MOST_QUICK_DIM = 3

_ROUNDS = 6  # The rounds of annealing at effort 1.
_STAGES_IN_A_ROUND = 7  # A round takes about as long as this many Lloyd moves.
_STAGES_AFTER_ROUNDS = 25  # Each unit of effort above 1 leaves at least so many stages for breathing and swap trials.
_LEAST_ANNEALED_DIM = 17  # In fewer dimensions, Lloyd moves and breathing gain more in the same time.
_FINAL_MOVES = 3  # The least number of final moves at effort 1,
_MOST_MORE_MOVES = 25  # and the most that are added to them after a search on a sample.


class WorkPlan(NamedTuple):
    """The work for one problem."""

    sample_size: int
    summary_size: int  # The points on which the search runs: the sample, or fewer means of cells of the sample.
    rounds: int | None  # The rounds of annealing, or None to start from a seeding instead.
    stages: float  # What is left for Lloyd moves, breathing and swap trials, counted in stages on the sample.
    trial_multiple: float  # Swap trials get at most this multiple of the work of the strategy `swap-trials`.
    final_moves: int  # The Lloyd moves that end the search, on all the points.


def stage_work(n: int, dim: int, k: int) -> float:
    """Return the work of one Lloyd move on a tuned engine."""
    work = n * (15 + 2 * dim + k * (0.05 + dim / 300))
    if dim <= _MOST_TREE_DIM:  # A tree visits only the points on the borders between clusters.
        return min(work, 12 * 2**dim * k * (n / k) ** (1 - 1 / dim) + n / 2 + 1e5)
    return work + 1e5


def _plain_search_work(n: int, dim: int, k: int) -> float:
    point_work = k * (0.1 + 0.013 * dim) + 1.5 * dim + 10
    return (_PLAIN_STAGES * min(n, _PLAIN_POINTS_PER_CENTER * k) + n) * point_work


def plan_work(n: int, dim: int, k: int, effort: float, may_use_cells: bool = True) -> WorkPlan:
    """Return the plan for n points that have weight."""
    wanted = max(
        k * _POINTS_PER_CENTER * effort**_SAMPLE_GROWTH,
        effort * _SAMPLE_VALUES / (dim + 8),
        _LEAST_POINTS_PER_CENTER * k,
    )
    if dim <= _MOST_QUICK_DIM:
        wanted *= max(10 * effort, 1)
    sample_size = size = int(min(n, wanted))
    if dim <= _MOST_TREE_DIM and may_use_cells:
        size = int(min(size, max(k * _CELLS_PER_CENTER * 2**dim, _LEAST_CELLS) * max(effort, 0.1) ** _SAMPLE_GROWTH))
    plain_work = _plain_search_work(n, dim, k)
    fewness = min(1, _FEW_CLUSTERS / k) ** 1.5
    least_work = _LEAST_WORK * min(1, _FULL_LEAST_WORK_DIM / dim) ** 1.5 * min(k / _FEW_CLUSTERS, fewness)
    trial_multiple = max(1, fewness * min(size * dim / _VALUES_PER_TRIAL_MULTIPLE, _MOST_TRIAL_MULTIPLE))
    work = effort * max(
        _PLAIN_SEARCHES * _plain_search_work(size, dim, k) * min(1, _FULL_SHARE_DIM / dim) ** 2,
        least_work,
    )
    stages = work / stage_work(size, dim, k)
    rounds = None
    if dim >= _LEAST_ANNEALED_DIM:
        rounds = int(_ROUNDS * max(effort, effort**0.5) + 0.3)
        stages = max(stages - _STAGES_IN_A_ROUND * _ROUNDS * effort, _STAGES_AFTER_ROUNDS * (effort - 1))
    work_on_all = effort * (1 - size / n) * (_PLAIN_SEARCHES_ON_ALL * plain_work + least_work / 8)
    more_moves = min(work_on_all / stage_work(n, dim, k), _MOST_MORE_MOVES * effort)
    # The count is rounded up only as far as a move on all the points costs no more than one on the sample.
    final_moves = int(_FINAL_MOVES * effort + more_moves + 0.75 * size / n)
    if size < sample_size:  # Cells blur the borders between clusters, which a move on the points sharpens.
        final_moves = max(final_moves, 1)
    return WorkPlan(sample_size, size, rounds, max(stages, 0), trial_multiple, final_moves)
