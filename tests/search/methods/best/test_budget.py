"""The strategy `budget`: its plan, its sample, its momentum and its two levels."""

import awkward_data
import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_checks import assert_true_to_centers, blobs, problems, run

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.engines.support.own_distances import quick_own_distances
from kmtest.search.methods.best import on_budget
from kmtest.search.methods.best.breathing import merge_cheapest
from kmtest.search.methods.best.importance_sample import importance_sample
from kmtest.search.methods.best.momentum import move_with_momentum
from kmtest.search.methods.best.near_merging import merge_near
from kmtest.search.methods.best.two_levels import _share_out
from kmtest.search.methods.best.work_plan import plan_work
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings
from kmtest.search.state import Search

QUICK = settings(derandomize=True, deadline=None, max_examples=60, database=None)


@QUICK
@given(st.integers(5000, 10**7), st.integers(2, 1000), st.integers(2, 5000), st.floats(0.01, 10))
def test_a_row_more_changes_the_plan_little_and_more_effort_never_takes_work_away(n, dim, k, effort):
    plan, with_a_row, with_effort = (
        plan_work(n, dim, k, effort),
        plan_work(n + 1, dim, k, effort),
        plan_work(n, dim, k, 2 * effort),
    )
    assert abs(with_a_row.sample_size - plan.sample_size) <= 1 and with_a_row.rounds == plan.rounds
    assert with_a_row.stages == pytest.approx(plan.stages, rel=0.01, abs=0.1)
    assert abs(with_a_row.final_moves - plan.final_moves) <= 1
    assert with_effort.sample_size >= plan.sample_size and (with_effort.rounds or 0) >= (plan.rounds or 0)


def test_the_sample_keeps_the_cost_of_any_centers_and_a_far_row():
    points, weights = blobs(40_000, 5), np.resize([0, 1, 2.5], 40_000)
    points[7] = 1000
    sample = importance_sample(DensePoints(points, weights), 4000, np.random.default_rng(0), 2)
    assert 2000 < sample.n <= 4100 and [1000] * 5 in sample.array.tolist()
    for centers in (points[:8], points[100:103]):
        assert naive.sse(sample.array, centers, sample.weights) == pytest.approx(
            naive.sse(points, centers, weights), 0.05
        )


def test_the_sample_misses_no_pattern_in_the_order_of_the_rows():
    points = np.tile(np.eye(10), (2000, 1))
    sample = importance_sample(DensePoints(points), 2000, np.random.default_rng(0), 1)
    assert sample.weights @ sample.array == pytest.approx([2000] * 10, rel=0.3)


def test_quick_distances():
    points, labels = blobs(300, 37), np.arange(300, dtype=np.int32) % 4
    found = quick_own_distances(DensePoints(points), points[:4].copy(), labels, 2)
    assert found == pytest.approx(((points - points[labels]) ** 2).sum(axis=1))


def test_momentum_gains_more_than_plain_moves():
    points = np.random.default_rng(0).random((20_000, 4))
    search = Search(DensePoints(points), Settings(100), seeded_stream(1), points[:100].copy(), ())
    plain = kmtest.cluster(points, 100, "kmeans", init=points[:100], max_stages=30)
    assert move_with_momentum(search, search.start(), 20, 0.0).sse < plain.sse


@QUICK
@given(st.lists(st.tuples(st.integers(0, 50), st.sampled_from([0, 1e-300, 1, 1e300])), min_size=1), st.integers(0, 300))
def test_groups_share_out_all_the_centers(groups, more):
    sizes, costs = map(np.array, zip(*groups, (1, 1)))
    k = min(len(sizes) + more, sizes.sum())
    shares = _share_out(k, sizes * 1.0, costs * (sizes > 1), sizes, 8)
    assert shares.sum() == k and (shares <= sizes).all() and (shares >= np.minimum(sizes, 1)).all()


@QUICK
@given(problems(), st.sampled_from([0.01, 0.3, 2]), st.booleans())
def test_any_problem_gets_a_true_result(problem, effort, has_two_levels):
    points, weights, start = problem
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(on_budget, "_LEAST_TWO_LEVEL_K", 2 if has_two_levels else 99)
        run(points, len(start), "best", weights, effort=effort, best_plan="budget")


@pytest.mark.parametrize(("n", "dim", "k"), [(30_000, 6, 5), (30_000, 20, 5), (9000, 20, 2100)])
def test_threads_and_engines_change_nothing(n, dim, k):
    points = blobs(n, dim)
    first = kmtest.cluster(points, k, effort=0.05, threads=1)
    second = kmtest.cluster(points, k, effort=0.05, threads=2, engine="sketch")
    assert first.strategy == "budget" and np.array_equal(first.centers, second.centers) and first.sizes.all()


@pytest.mark.parametrize("dim", [6, 20])
def test_good_start_centers_are_not_lost_to_a_sample(dim):
    points = blobs(30_000, dim)
    good = kmtest.cluster(points, 12, effort=2)
    result = kmtest.cluster(points, 12, init=good.centers, effort=0.01)
    assert result.sse <= good.sse
    assert_true_to_centers(result, points)


@pytest.mark.parametrize(("k", "dim", "effort"), [(2047, 20, 0.01), (2048, 20, 0.01), (2500, 8, 0.01)])
def test_very_many_groups_each_get_a_center(k, dim, effort):
    random = np.random.default_rng(0)
    noise = random.normal(size=(k, 7, dim))
    points = (30 * random.normal(size=(k, 1, dim)) + noise).reshape(-1, dim)
    assert kmtest.cluster(points, k, effort=effort).sse < 1.05 * 7 * noise.var(axis=1).sum()


def test_merging_near_pairs_costs_little_more_than_merging_any():
    means, weights = np.random.default_rng(0).random((600, 3)), np.resize([1.0, 0, 5], 600)
    near, exact = merge_near(means, weights, 400, 1), merge_cheapest(means, weights, 400)
    assert len(near) == 200 and naive.sse(means, near, weights) < 1.05 * naive.sse(means, exact, weights)
    assert len(merge_near(np.zeros((50, 2)), np.ones(50), 49, 1)) == 1


@pytest.mark.parametrize("effort", [0.01, 0.1])
def test_a_rare_group_between_two_clusters_is_found(effort):
    planted = awkward_data.rare_groups(30_000, 12, np.random.default_rng(77))
    assert kmtest.cluster(planted.points, planted.k, effort=effort, seed=12).sse < 1.02 * planted.cost()


def test_a_low_stage_limit_starts_from_a_seeding():
    points = np.repeat(20 * np.eye(10, 40), 800, axis=0) + np.random.default_rng(0).normal(size=(8000, 40))
    assert kmtest.cluster(points, 10, max_stages=2).sse < 1.02 * points.size
