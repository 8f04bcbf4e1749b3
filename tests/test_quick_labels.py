"""The short ways by which `predict` labels plain arrays must give the labels and the errors of the long way."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import naive
import numpy as np
import pytest
from awkward_data import FAMILY

import kmtest
from kmtest.engines.one_row import nearest_to_one_row
from kmtest.errors import InputError
from kmtest.estimators import kept_models
from kmtest.model import plain_model

SHAPES = [(70, 2), (70, 15), (63, 16), (64, 16), (33, 70)]  # k and d, on both sides of the thresholds for sketches


def normal(n, dim, seed=0):
    return np.random.default_rng(seed).normal(size=(n, dim))


def model_with(centers, metric="euclidean", missing="error"):
    return plain_model(centers, None, missing, metric)


@pytest.mark.parametrize("make", FAMILY)
@pytest.mark.parametrize(("k", "dim"), SHAPES)
def test_awkward_rows_get_the_oracles_labels(make, k, dim):
    points = make(400, dim, np.random.default_rng(0)).points
    model = model_with(points[:k])
    for rows in (points, points[:1], points[100:117].astype(np.float32), points[::-3]):
        assert model.predict(rows).tolist() == naive.nearest(rows, points[:k]).tolist()


@pytest.mark.parametrize("scale", [1e-170, 1e-158, 0.1, 1.0, 1e139, 1e149])
@pytest.mark.parametrize(("k", "dim"), [*SHAPES, (1, 1030), (1100, 64)])
def test_ties_and_near_ties_follow_the_definition(k, dim, scale):
    points = np.random.default_rng(1).integers(-1, 2, (k + 300, dim)) * scale
    centers, rows = points[:k], points[k:]
    centers[k // 2] = centers[0]
    labels = model_with(centers).quick_labels(rows, threads=2)
    assert labels.dtype == np.int32 and labels.tolist() == naive.nearest(rows, centers).tolist()


@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"standardize": True}])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dim", [3, 40])
def test_the_short_way_is_taken_and_agrees_with_the_long_way(options, dtype, dim):
    model = kmtest.cluster(normal(300, dim) + 1, 40, "kmeans", max_stages=2, **options).model
    rows = (normal(8200, dim, 1) * 3).astype(dtype)
    assert model.quick_labels(rows).tolist() == model.assign(rows, "error", 1)[0].tolist()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("dim", [3, 40])
def test_special_rows_keep_their_errors_and_their_rules(metric, dim):
    centers, rows = normal(40, dim), normal(50, dim, 1)
    model = model_with(centers, metric)
    for value in (np.nan, np.inf, -np.inf, 2e150):
        rows[37, 2] = value
        with pytest.raises(InputError, match="row 38, column 3"):
            model.predict(rows)
    rows[37, 2] = np.nan
    assert model.predict(rows, "drop")[37] == -1
    rows[37, 2] = 1e12
    rows[5] = 0
    labels = model.predict(rows)
    assert labels.tolist() == model.assign(rows, "error", 1)[0].tolist()
    assert (labels[5] == -1) == (metric == "cosine")


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("dim", [5, 32, 45])
def test_one_row_gets_the_oracles_label_or_none(dtype, dim):
    centers, rows = normal(50, dim).astype(dtype), normal(30, dim, 1)
    for row in rows[:, None]:
        assert nearest_to_one_row(row, centers, False) == naive.nearest(row, centers)
        assert nearest_to_one_row(row, centers, True) == naive.nearest(row / np.linalg.norm(row), centers)
    for value in (np.nan, np.inf, 2e150):
        assert nearest_to_one_row(np.full((1, dim), value), centers[:1], False) is None
    assert nearest_to_one_row(np.zeros((1, dim)), centers, True) is None
    assert nearest_to_one_row(np.zeros((1, dim)), np.array([centers[0], centers[0, ::-1]]), False) is None


@pytest.mark.parametrize("kind", ["result", "standardized", "estimator", "float32 estimator"])
@pytest.mark.parametrize(("k", "dim"), [(5, 3), (40, 40), (128, 1024)])
def test_the_next_call_follows_a_change_to_the_centers(kind, k, dim):
    points = normal(2 * k, dim).astype(np.float32 if "32" in kind else np.float64)
    if "estimator" in kind:
        owner, name = kmtest.KMeans(k, init=points[:k], max_iter=1).fit(points), "cluster_centers_"
    else:
        standardize = kind == "standardized"
        owner, name = kmtest.cluster(points, k, "kmeans", max_stages=1, standardize=standardize), "centers"
    rows = normal(2, dim, 1) + 5

    def labels():
        return [*owner.predict(rows[:1]), *owner.predict(rows)]

    labels()
    getattr(owner, name)[[3, 1]] = rows
    assert labels() == [3, 3, 1]
    getattr(owner, name)[[1, 3]] = rows
    assert labels() == [1, 1, 3]
    setattr(owner, name, getattr(owner, name)[::-1])
    assert labels() == [k - 2, k - 2, k - 4]


def test_an_estimator_keeps_its_model_out_of_sight_and_only_while_it_lives():
    points = normal(100, 40)
    fitted = kmtest.KMeans(30, init=points[:30], max_iter=1).fit(points)
    stored, key = pickle.dumps(fitted), id(fitted)
    fitted.predict(points)
    model = kept_models.model_of(fitted)
    fitted.predict(points)
    assert kept_models.model_of(fitted) is model and pickle.dumps(fitted) == stored
    assert fitted.set_params(metric="cosine").predict(0 * points[:1]).tolist() == [-1]
    del fitted
    gc.collect()
    assert key not in kept_models._models


def test_threads_share_one_model():
    centers, batches = normal(300, 64), [normal(1 + 7 * seed, 64, seed) for seed in range(1, 41)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(model_with(centers).predict, batches))
    assert [each.tolist() for each in found] == [naive.nearest(rows, centers).tolist() for rows in batches]
