"""Rows with missing values: every exact engine against the oracle, and the methods on top of them."""

from itertools import product

import naive
import numpy as np
import pandas as pd
import pytest
from engine_checks import EXACT_ENGINES, blobs
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from search_checks import KMLTEST_METHODS, problems

import kmtest
from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.preparation.usable_rows import usable_points
from kmtest.search.seeding import SEEDINGS

NAN = np.nan


def with_missing(points, share, seed=0):
    """Every row keeps a cell, and the last keeps all."""
    random = np.random.default_rng(seed)
    missing = random.random(points.shape) < share
    missing[np.arange(len(points)), random.integers(points.shape[1], size=len(points))] = missing[-1] = False
    return np.where(missing, NAN, points)


def check_stages(name, points, weights, centers, threads=1):
    data = usable_points(points, weights, "partial")[0]
    engine, random = make_engine(name, data, len(centers), EngineSettings(threads=threads)), np.random.default_rng(1)
    masses, before = np.ones(len(points)) if weights is None else weights, None
    for move in "lloyd lloyd stay swap lloyd far lloyd twin drop lloyd lloyd".split():  # noqa: SIM905
        found, distances = engine.evaluate(centers.copy()), naive.squared_distances(points, centers)
        labels = distances.argmin(axis=1)
        assert engine.labels().tolist() == labels.tolist()
        assert found.weights == pytest.approx(np.bincount(labels, masses, len(centers)), rel=1e-13, abs=0)
        costs = np.bincount(labels, masses * distances.min(axis=1), len(centers))
        assert found.costs == pytest.approx(costs, rel=1e-11, abs=1e-12 * costs.sum())
        assert found.means == pytest.approx(naive.means_by_cells(points, centers, masses), rel=4e-16, abs=1e-25)
        assert found.reclassified == (None if before is None else np.count_nonzero((before != labels) & (masses > 0)))
        centers, before, j = (
            found.means.copy() if move == "lloyd" else centers.copy(),
            labels,
            random.integers(len(centers)),
        )
        if move in ("swap", "far", "twin"):
            centers[j] = {"swap": data.take(random.integers(data.n)), "far": 1e9, "twin": centers[0]}[move]
        elif move == "drop" and len(centers) > 1:
            centers, before = centers[1:], None


@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_every_stage_is_the_oracles(name):
    points = blobs(300, 5, 6, spread=0.2)
    check_stages(name, with_missing(points, 0.15), None, points[:11])


@pytest.mark.parametrize(
    ("points", "weights"),
    [
        (with_missing(blobs(90, 3, 4) + 1e9, 0.3), None),
        (with_missing(np.vstack([blobs(60, 3, 4), [[1e60] * 3], [[0, 0, 0]]]), 0.3), np.resize([1e-30, 1, 1e20], 62)),
        (np.array([[1, NAN], [NAN, 2], [3, NAN], [NAN, 7]]), None),
        (np.array([[1, NAN], [5, 2], [3, NAN], [4, 7]]), np.array([0.0, 1, 0, 2])),
        (np.array([[1, NAN], [5, 2], [NAN, 3], [4, 7]]), np.array([1.0, 0, 2, 0])),
    ],
    ids=["far out", "uneven weights", "no complete row", "weightless incomplete rows", "weightless complete rows"],
)
def test_awkward_data(points, weights):
    check_stages("auto", points, weights, np.nan_to_num(points[:3]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(problems(), st.sampled_from([0.1, 0.6]))
def test_drawn_data(problem, share):
    points, weights, centers = problem
    assume(np.isnan(with_missing(points, share)).any())
    check_stages("auto", with_missing(points, share), weights, centers)


def test_the_bound_spares_pairs_and_threads_change_no_bit():
    points = with_missing(blobs(40_000, 6, 20), 0.5)
    one, many = (kmtest.cluster(points, 20, "kmeans", missing="partial", threads=count) for count in (1, 3))
    assert (one.centers.tobytes(), one.sse, one.pairs) == (many.centers.tobytes(), many.sse, many.pairs)
    assert one.history[-1].pairs < one.history[0].pairs / 4
    assert (np.diff([stage.distortion for stage in one.history]) <= 1e-15).all()


@pytest.mark.parametrize("method", ["kmeans", "best", *KMLTEST_METHODS])
def test_results_are_true_to_their_centers(method):
    points, some_weights = with_missing(blobs(60, 3, 5, spread=0.2), 0.25), np.resize([1, 0, 2.5], 60)
    for init, rule, weights in product(SEEDINGS, ("keep", "drop", "relocate"), (None, some_weights)):
        options = {"weights": weights, "empty_clusters": rule, "max_stages": 25, "effort": 0.01, "missing": "partial"}
        result = kmtest.cluster(points, 7, method, None, init, **options)
        assert result.labels.tolist() == naive.nearest(points, result.centers).tolist()
        assert result.sse == pytest.approx(naive.sse(points, result.centers, weights), rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_best_equals_exhaustive_search(seed):
    points = with_missing(np.random.default_rng(seed).normal(size=(8, 3)), 0.35, seed)
    labellings = np.array(list(product(range(3), repeat=8)))
    there, filled, costs = ~np.isnan(points), np.nan_to_num(points), 0
    for members in (labellings == j for j in range(3)):
        costs += (members @ filled**2 - (members @ filled) ** 2 / np.maximum(1.0 * members @ there, 1)).sum(axis=1)
    assert kmtest.cluster(points, 3, missing="partial").sse == pytest.approx(costs.min())


ROWS = [[0, 0], [2, NAN], [NAN, NAN], [10, 10], [NAN, 14]]


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        pd.DataFrame,
        lambda rows: pd.DataFrame(rows).astype("Int64"),
        lambda rows: np.ma.masked_equal(np.nan_to_num(rows, nan=-9999), -9999),
    ],
)
def test_the_three_rules(form):
    partial, drop = (
        kmtest.cluster(form(ROWS), 2, "kmeans", init=[[0, 0], [9, 9]], missing=rule) for rule in ("partial", "drop")
    )
    assert (partial.labels.tolist(), partial.centers.tolist(), partial.sse) == (
        [0, 0, -1, 1, 1],
        [[1, 0], [10, 12]],
        10,
    )
    assert (drop.labels.tolist(), drop.sse, drop.sizes.tolist()) == ([0, -1, -1, 1, -1], 0, [1, 1])
    with pytest.raises(kmtest.InputError, match=r"row 2, column 2 .*'partial'.*'drop'"):
        kmtest.cluster(form(ROWS), 2)


def test_without_missing_values_the_rule_changes_nothing():
    points = blobs(200, 3, 5, spread=0.3)
    assert (
        len({kmtest.cluster(points, 5, missing=rule).centers.tobytes() for rule in ("error", "partial", "drop")}) == 1
    )


@pytest.mark.parametrize(
    ("points", "arguments", "said"),
    [
        (ROWS, {"method": "global"}, "method global needs complete rows.*choose method .*best"),
        (ROWS, {"engine": "classic"}, "engine classic needs complete rows"),
        (ROWS, {"engine": "dask"}, "engine dask needs complete rows"),
        (ROWS, {"scheduler": "nowhere"}, "engine dask needs complete rows"),
        (ROWS, {"missing": "skip"}, "unknown missing"),
        ([[1, NAN], [2, NAN]], {}, "column 2 .* has no number"),
        ([[1, NAN], [NAN, 2]], {"missing": "drop"}, "every row has a missing value"),
        ([[1, NAN], [np.inf, 2]], {}, "row 2, column 1"),
    ],
)
def test_refusals(points, arguments, said):
    with pytest.raises(kmtest.InputError, match=said):
        kmtest.cluster(points, 1, **{"missing": "partial"} | arguments)


def test_the_estimator_and_a_script(tmp_path, monkeypatch):
    model = kmtest.KMeans(2, "kmeans", init=np.array([[0, 0], [9, 9]]), missing="partial").fit(ROWS)
    assert model.labels_.tolist() == model.predict(ROWS).tolist() == [0, 0, -1, 1, 1] and model.score(ROWS) == -10
    np.testing.assert_array_equal(model.transform(ROWS)[1:3], [[1, 8], [NAN, NAN]])
    with pytest.raises(ValueError, match=r"NaN.*partial"):
        kmtest.KMeans(2).fit(ROWS)
    monkeypatch.chdir(tmp_path)
    np.savetxt("d.csv", ROWS, delimiter=",")
    script = "read_data_pts d.csv kcenters 2 validate yes run_kmeans hybrid write_assignments l.txt"
    with pytest.warns(kmtest.KmtestWarning, match="missing values: 2 in column 1"):
        (result,) = kmtest.run_script(f"missing partial {script}")
    assert result.sse == 10 and np.loadtxt("l.txt").tolist() == result.labels.tolist() and result.labels[2] == -1
    with pytest.raises(kmtest.InputError, match="missing partial"):
        kmtest.run_script(script)
