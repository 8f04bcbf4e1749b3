"""The strategy `budget`, for data that are not small: each step gets a share of work that `effort` scales.

1. If there are many points for each center, steps 2 to 4 run on a weighted sample, or on the means of small cells.
2. Annealing, or in few dimensions a seeding, gives the first centers. A very large k is first split in two levels.
3. Lloyd moves with momentum, and then breathing, go on while they gain and work is left.
4. Swap trials get the work that remains.
5. Far rows get centers of their own, and a few Lloyd moves on all the points end the search.

`work_plan.py` has the amounts.
"""

from __future__ import annotations

import math

from kmtest.data.dense import dense_copy
from kmtest.runtime.clock import stopped_clock
from kmtest.search.methods.best.far_rows import give_centers_to_far_rows
from kmtest.search.methods.best.momentum import move_with_momentum
from kmtest.search.methods.best.on_points import pass_work, trial_work
from kmtest.search.methods.best.shared_steps import fill_empty_clusters, keep_breathing, with_stop_reason
from kmtest.search.methods.best.strategy_conditions import trials_fit_in_memory
from kmtest.search.methods.best.work_plan import WorkPlan, plan_work, stage_work
from kmtest.search.moves import run_lloyd
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.settings import MOST_EFFORT
from kmtest.search.state import Search, Solution

_LEAST_TWO_LEVEL_K = 2048
_LEAST_ANNEALED_STAGES = 3  # Annealing starts from random points, and needs so many stages to beat a seeding.
_LEAST_SAVING = 0.1  # A sample must leave out this share of the points, or it is not worth its copy.
_MORE_EFFORT_ON_CELLS = 2  # From effort 1 on, some of the time that cells save goes into so many times more search.
_LEAST_GAIN = 0.005  # Lloyd moves go on while each gains this share of the mean cost of a cluster,
_MOST_CLUSTERS_IN_GAIN = 100  # or of the cost of one in so many.
_LEAST_GAIN_IN_A_BREATH = 0.1  # Within a breath they stop sooner, since another breath gains more than they would.
_MOST_MOVES_IN_A_BREATH = 100
_STAGES_IN_A_BREATH = 15  # A breath is begun only if so many stages are left.
_WORK_PER_MERGED_VALUE = 0.6
_STAGES_TO_START_AGAIN = 3
_TRIAL_SHARE = 0.5  # Breathing leaves this share of the work to swap trials, if they can run.
_WORK_PER_TRIAL_UNIT = 1.2  # The work that one unit of `trial_work` takes, in both chains together.
_LEAST_TRIAL_PASSES = 10  # With less than the work of so many plain passes, swap trials do not repay their set-up.


def best_on_budget(search: Search) -> tuple[Solution, str]:
    """Run the strategy `budget`."""
    data = search.data
    plan = plan_work(data.n_weighted, data.dim, search.k, search.settings.effort, may_use_cells=not data.is_spherical)
    if plan.summary_size < (1 - _LEAST_SAVING) * data.n_weighted and _search_on_sample(search, plan):
        give_centers_to_far_rows(search, plan.final_moves)
        move_with_momentum(search, search.lowest_found(), plan.final_moves - 1, 0.0)
        final_moves = min(plan.final_moves, 1)
    else:
        final_moves = plan.final_moves + int(_search_on_points(search, plan))
    current = search.lowest_found()
    if final_moves and not search.is_perfect(current):
        current = run_lloyd(search, current, final_moves, rule="relocate")[0]
    return with_stop_reason(search, fill_empty_clusters(search, current))


def _search_on_sample(search: Search, plan: WorkPlan) -> bool:
    """Search on a sample, and record its centers as a stage. Return False if the sample is of no use."""
    with stopped_clock():
        from kmtest.search.methods.best.importance_sample import importance_sample
        from kmtest.search.methods.best.nested_search import centers_of_summary, record_centers
        from kmtest.search.methods.best.on_cells import cell_means
    sample, effort = dense_copy(search.data), search.settings.effort
    if plan.sample_size < (1 - _LEAST_SAVING) * sample.n_weighted:
        sample = importance_sample(sample, plan.sample_size, search.stream.spawn(), search.threads)
    if plan.summary_size < plan.sample_size and sample.n > search.k:
        sample = cell_means(sample, plan.summary_size, search.threads)
        effort = min(effort + _MORE_EFFORT_ON_CELLS * effort * min(effort, 1), MOST_EFFORT)
    if not search.k <= sample.n < (1 - _LEAST_SAVING) * search.data.n_weighted:
        return False
    # Given start centers are evaluated, so that the result is never worse than they are.
    start = None if search.start_centers is None else search.start().centers
    centers = centers_of_summary(search, sample, start, effort, is_sample=True)
    del sample  # Its memory is free before the engine for all the points takes its own.
    record_centers(search, centers)
    return True


def _search_on_points(search: Search, plan: WorkPlan) -> float:
    """Take steps 2 to 4, and return the stages of the plan that are left."""
    is_seeded = search.start_centers is None and search.settings.init == PLUS_PLUS.name
    has_two_levels = is_seeded and search.k >= _LEAST_TWO_LEVEL_K
    current = _first_solution(search, plan, has_two_levels)
    last_evaluation = search.evaluations + plan.stages
    least_gain = _LEAST_GAIN / min(search.k, _MOST_CLUSTERS_IN_GAIN) / math.sqrt(max(search.settings.effort, 1))
    move_with_momentum(search, current, plan.stages, least_gain)
    del current

    data = search.data
    one_stage = stage_work(data.n, data.dim, search.k)
    least_trial_stages = pass_work(search, _LEAST_TRIAL_PASSES) * _WORK_PER_TRIAL_UNIT / one_stage
    trial_stages = 0.0
    if not data.is_spherical and trials_fit_in_memory(search) and _TRIAL_SHARE * plan.stages > least_trial_stages:
        trial_stages = plan.trial_multiple * trial_work(search) * _WORK_PER_TRIAL_UNIT / one_stage
    kept_back = min(trial_stages, _TRIAL_SHARE * plan.stages) + _STAGES_IN_A_BREATH
    # Besides its Lloyd moves, each breath merges clusters, and twice gives the engine a new k.
    merging_work = _WORK_PER_MERGED_VALUE * search.k * min(search.k, _LEAST_TWO_LEVEL_K) * data.dim
    work_per_evaluation = 1 + (merging_work / one_stage + _STAGES_TO_START_AGAIN) / _STAGES_IN_A_BREATH
    before = search.evaluations
    room = (last_evaluation - kept_back - before) / work_per_evaluation
    keep_breathing(search, search.stream.spawn(), 1, before + room, _converge_in_a_breath)
    last_evaluation -= (search.evaluations - before) * (work_per_evaluation - 1)
    # Annealing and the two levels look for far rows themselves.
    if not (_is_annealed(search, plan) or has_two_levels) or plan.stages > _STAGES_IN_A_BREATH:
        give_centers_to_far_rows(search, max(plan.stages / 10, 1))

    trial_stages = min(trial_stages, last_evaluation - search.evaluations)
    if trial_stages > least_trial_stages and search.can_improve():
        current = fill_empty_clusters(search, search.lowest_found())
        if search.can_improve() and search.visit(current).weights.all():
            with stopped_clock():
                from kmtest.search.methods.best.chains import anneal
            anneal(search, current, trial_stages * one_stage / _WORK_PER_TRIAL_UNIT, search.stream.spawn())
            last_evaluation -= trial_stages - _STAGES_IN_A_BREATH
    return max(last_evaluation - search.evaluations, 0)


def _converge_in_a_breath(search: Search, current: Solution, least_moves: int) -> Solution:
    """Move with momentum, which always makes a few moves and so needs no `least_moves`."""
    least_gain = _LEAST_GAIN_IN_A_BREATH / min(search.k, _MOST_CLUSTERS_IN_GAIN)
    # A breath must beat a solution that has converged further at a higher effort, so it needs more moves itself.
    least_gain /= max(search.settings.effort, 1) ** 1.5
    return move_with_momentum(search, current, _MOST_MOVES_IN_A_BREATH, least_gain)


def _is_annealed(search: Search, plan: WorkPlan) -> bool:
    """Return whether the first centers are annealed."""
    if plan.rounds is None or search.limit < _LEAST_ANNEALED_STAGES:
        return False
    # With very many centers, even the first sweeps are too much for the least effort: they measure every pair again.
    return plan.rounds > 0 or search.k < _LEAST_TWO_LEVEL_K


def _first_solution(search: Search, plan: WorkPlan, has_two_levels: bool) -> Solution:
    if has_two_levels:
        with stopped_clock():
            from kmtest.search.methods.best.two_levels import two_level_centers
        search.start_centers = two_level_centers(search, dense_copy(search.data))
    if plan.rounds is None or not _is_annealed(search, plan):
        return search.start()
    with stopped_clock():
        from kmtest.search.methods.best.vectors.on_vectors import anneal_dense_vectors
    return anneal_dense_vectors(search, plan.rounds)
