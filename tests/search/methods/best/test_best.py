import csv
from itertools import combinations, product
from pathlib import Path

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from search_checks import blobs, interrupted_at, problems, run
from sklearn.datasets import load_iris

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.simd import dimension_tag
from kmtest.search.events import Interrupted
from kmtest.search.methods.best import breathing, chains
from kmtest.search.methods.best import tiled_partition as partition
from kmtest.search.methods.best.breathing import merge_cheapest
from kmtest.search.methods.best.on_cells import cell_means
from kmtest.search.methods.best.swap_trials import run_trials
from kmtest.search.seeding.plus_plus import plus_plus
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings
from kmtest.search.state import Search

OPTIONAL_DATA = Path(__file__).parents[5] / "shared" / "data"


def partition_cost(points, weights, labels):
    points, weights, labels = (each[weights > 0] for each in (points, weights, labels))
    together = (labels[:, None] == labels) * weights
    means = together @ points / together.sum(axis=1)[:, None]  # of each point's own cluster
    return weights @ ((points - means) ** 2).sum(axis=1)


def exhaustive(points, weights, k):
    weights = np.ones(len(points)) if weights is None else weights
    return min(
        partition_cost(points, weights, np.array((0, *rest))) for rest in product(range(k), repeat=len(points) - 1)
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(problems(most_points=7))
def test_it_equals_exhaustive_search(problem):
    points, weights, start = problem
    k = min(len(start), 3)
    assert run(points, k, "best", weights).sse == pytest.approx(exhaustive(points, weights, k), rel=1e-9, abs=1e-20)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_densest_cut(seed):
    random, n = np.random.default_rng(seed), 10
    edges = [pair for pair in combinations(range(n), 2) if random.random() < 0.4]
    points = np.zeros((n, len(edges)))
    for column, ends in enumerate(edges):
        points[ends, column] = 1, -1
    sides = [side for side in product((0, 1), repeat=n) if 0 < sum(side) < n]
    density = max(sum(side[a] != side[b] for a, b in edges) / (sum(side) * (n - sum(side))) for side in sides)
    assert run(points, 2, "best").sse == pytest.approx(2 * len(edges) - n * density)


@pytest.mark.parametrize(("k", "optimum"), [(3, 78.8514), (6, 39.0400), (8, 29.9889), (10, 25.8341)])
def test_it_reaches_the_proven_optima_of_iris(k, optimum):
    assert run(load_iris().data, k, "best").sse == pytest.approx(optimum, rel=5e-6)


@pytest.mark.skipif(not (OPTIONAL_DATA / "optima.tsv").exists(), reason="needs the optional folder ../shared/data")
def test_it_reaches_every_proven_optimum():
    with open(OPTIONAL_DATA / "optima.tsv") as file:
        for case in (row for row in csv.DictReader(file, delimiter="\t") if row["status"] == "proven"):
            result = run(np.loadtxt(OPTIONAL_DATA / f"{case['name']}.txt"), int(case["k"]), "best")
            assert result.sse == pytest.approx(float(case["sse"]), rel=5e-5), case


def test_neither_threads_nor_engine_change_a_bit():
    points = blobs(20_000)
    choices = ("filter", 1), ("filter", 2), ("yinyang", 7)
    found = [kmtest.cluster(points, 30, engine=engine, threads=threads, effort=0.2) for engine, threads in choices]
    assert len({(result.centers.tobytes(), result.stages) for result in found}) == 1


def test_effort_scales_the_work():
    little, much = (run(blobs(1000), 40, "best", effort=effort) for effort in (0.005, 0.5))
    assert much.pairs > 3 * little.pairs and much.sse < little.sse and much.stop == "effort"


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(
    ("values", "weights", "k", "sse"),
    [
        ([0, 1, 1e9, 1e9 + 1], None, 2, 1),
        (1e9 + np.array([0, 1, 10, 11]), None, 2, 1),
        ([0, 1, 10, 11, 1e6], [1, 1, 1, 1, 0], 2, 1),
        ([0, 1, 10, 11], [3, 1, 1, 3], 2, 1.5),
        ([0.3, 0.1 + 0.2] * 500 + [1], None, 3, 0),
        ([0, 2, 4], None, 1, 8),
        ([0, 2, 4], None, 3, 0),
        (1e-140 * np.array([0, 1, 10, 11]), None, 2, 1e-280),
        (1e140 * np.array([0, 1, 10, 11]), None, 2, 1e280),
    ],
)
def test_awkward_inputs(values, weights, k, sse, dim):
    points = np.pad(naive.rows(values), ((0, 0), (0, dim - 1)))
    assert run(points, k, "best", weights).sse == pytest.approx(sse, rel=1e-9, abs=0)


def test_too_few_distinct_points_stop_it_at_once():
    with pytest.warns(kmtest.KmtestWarning, match="2 distinct points") as caught:
        result = kmtest.cluster([[1, 1]] * 5 + [[2, 2]] * 5, 3)
    assert (result.sse, result.stages, result.stop, len(caught)) == (0, 0, "converged", 1)


def test_no_cluster_is_left_empty_whatever_the_start():
    points = np.repeat(blobs(25), 8, axis=0)
    assert run(points, 20, "best", init=np.full((20, 2), 1e6), effort=0.01).sizes.all()


def test_it_stops_where_it_is_told():
    points = blobs(500)
    whole = run(points, 12, "best", effort=0.05)
    assert all(stage.best <= stage.distortion for stage in whole.history)
    for stages in range(0, whole.stages, 5):
        result = run(points, 12, "best", effort=0.05, max_stages=stages)
        assert (result.stages, result.stop, result.k) == (stages, "stage_limit", 12)
    assert run(points, 12, "best", effort=1e5, time_limit=0.1).stop == "time_limit"
    assert interrupted_at(20, points, 12, "best").stop == "interrupted"


@pytest.mark.parametrize("weighted", [False, True])
def test_trials_keep_the_partition_true_and_leave_no_move_that_gains_much(weighted):
    n, k, points = 120, 9, blobs(120, 2)
    weights = np.random.default_rng(0).uniform(0.5, 2, n) if weighted else np.ones(n)
    state = partition.allocate_partition(dimension_tag(2), np.pad(points, ((0, 0), (0, 2))), weights, 2, k)
    partition.start_from_labels(state, np.arange(n, dtype=np.int32) % k)
    cost, lowest = run_trials(state, 2_000_000, 0.05, np.inf, centers := np.empty((k, 2)))
    labels = state.places[:, partition.LABEL]
    assert cost == pytest.approx(partition_cost(points, weights, labels))
    assert naive.sse(points, centers, weights) <= lowest * (1 + 1e-12) and lowest <= cost
    assert np.array_equal(state.slot_points.ravel()[state.places[:, partition.SLOT]], np.arange(n))
    moved = (np.where(np.arange(n) == i, j, labels) for i, j in product(range(n), range(k)))
    assert min(partition_cost(points, weights, other) for other in moved) > 0.999 * cost


def test_merging_follows_wards_rule():
    means, weights = blobs(30), np.random.default_rng(0).uniform(1, 9, 30)
    groups = np.arange(30)
    for _ in range(12):
        merged = [np.where(groups == a, b, groups) for a, b in combinations(set(groups), 2)]
        groups = min(merged, key=lambda labels: partition_cost(means, weights, labels))
    expected = [np.average(means[groups == j], axis=0, weights=weights[groups == j]) for j in set(groups)]
    assert np.sort(merge_cheapest(means, weights, 12), axis=0) == pytest.approx(np.sort(expected, axis=0))


def plain_plus_plus(points, k, random):
    centers = [points[random.integers(len(points))]]
    nearest = naive.squared_distances(points, centers)[:, 0]
    while len(centers) < k:
        tried = points[random.choice(len(points), 2 + int(np.log(k)), p=nearest / nearest.sum())]
        options = np.minimum(naive.squared_distances(points, tried), nearest[:, None])
        centers.append(tried[options.sum(axis=0).argmin()])
        nearest = options[:, options.sum(axis=0).argmin()]
    return centers


@pytest.mark.parametrize(("n", "k"), [(500, 20), (2000, 70), (20_000, 20)])
def test_kmeans_plus_plus_is_as_good_as_the_plain_version(n, k):
    points, random = blobs(n), np.random.default_rng(0)
    ours = np.mean([naive.sse(points, plus_plus(DensePoints(points), k, random)) for _ in range(20)])
    assert ours == pytest.approx(
        np.mean([naive.sse(points, plain_plus_plus(points, k, random)) for _ in range(20)]), rel=0.04
    )


def test_kmeans_plus_plus_finds_lone_far_points_in_large_data_unless_they_have_no_weight():
    points, weights = blobs(60_000), np.ones(60_000)
    points[:4], weights[3] = [[1e9, 0], [0, 1e6], [-1e4, 0], [0, -1e12]], 0
    centers = plus_plus(DensePoints(points, weights), 8, np.random.default_rng(0)).tolist()
    assert [point in centers for point in points[:4].tolist()] == [True, True, True, False]


def test_large_data_are_searched_on_cells_that_keep_their_weight_and_mean():
    points, weights = blobs(90_000), np.resize([0, 1, 2.5], 90_000)
    points[:2] = [[-1e6, 0], [500, 500]]
    cells = cell_means(DensePoints(points, weights), 1000, 2)
    assert 500 < cells.n < 2000 and cells.total_weight == pytest.approx(weights.sum())
    assert cells.weights @ cells.array == pytest.approx(weights @ points)
    result = run(points, 9, "best", weights, "filter", effort=0.05, best_plan="trials")
    assert "summary" in {stage.move for stage in result.history}
    assert [500, 500] in result.centers.tolist() and result.centers.min() > -100


def searching(points, start):
    search = Search(DensePoints(points), Settings(len(start), engine="brute"), seeded_stream(1), np.array(start), ())
    return search, search.start()


def test_a_breath_splits_the_costliest_cluster_and_merges_the_cheapest_pair():
    points = np.repeat([[0.0, 0], [1, 0], [100, 0], [140, 0], [300, 0], [300, 0.5]], 5, axis=0)
    search, start = searching(points, [[0.0, 0], [1, 0], [120, 0], [300, 0.25]])
    centers = breathing.breathe(search, start, 1, np.random.default_rng(0)).centers
    assert sorted(centers[:, 0]) == [0.5, 100, 140, 300]


def test_the_chain_that_is_behind_takes_over_the_leaders_partition(monkeypatch):
    meetings, advance = [], chains._advance_all

    def watched(some, *arguments):
        if some[0].cost < np.inf and any(chain.restart_from is not None for chain in some):
            leader, behind = sorted(some, key=lambda chain: chain.cost)
            meetings.append(
                leader.restart_from is None and (behind.restart_from == leader.partition.places[:, 0]).all()
            )
        advance(some, *arguments)

    monkeypatch.setattr(chains, "_advance_all", watched)
    points = np.random.default_rng(0).random((2000, 2))
    chains.anneal(*searching(points, points[:60]), 3e6, np.random.default_rng(0))
    assert meetings == [True, True]


@pytest.mark.parametrize("settings", [{"missing": "partial"}, {"metric": "cosine"}], ids=["missing values", "cosine"])
def test_ctrl_c_keeps_what_a_search_on_a_summary_has_found(settings, ctrl_c_at_stage_5):
    points = blobs(300, 3)
    points[0, 0] = np.nan if "missing" in settings else 1
    start = kmtest.cluster(points, 12, max_stages=0, **settings)
    with pytest.raises(Interrupted) as caught, interrupts_held():
        kmtest.cluster(points, 12, **settings)
    found = caught.value.result
    assert found.stages == 1 and found.sse < 0.9 * start.sse
    assert found.labels.tolist() == found.predict(points, "partial").tolist()
