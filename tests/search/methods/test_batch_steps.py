"""The steps for wide batches, sparse and dense, beside a slow step in numpy and the step that an engine takes."""

import pickle

import awkward_data
import naive
import numpy as np
import pytest
from scipy.sparse import csr_array

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.data.sparse_points import SparsePoints, in_rows
from kmtest.search.methods import mini_batch
from kmtest.search.methods.mini_batch import RunningMeans
from kmtest.search.methods.scaled_centers import ScaledCenters


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(mini_batch, "_LEAST_SCALED_VALUES", 0)
    monkeypatch.setattr(mini_batch, "_LEAST_DENSE_WORK", 0)


def points_of(rows, weights=None, is_sparse=True, is_spherical=False):
    points = SparsePoints(in_rows(csr_array(rows)), weights) if is_sparse else DensePoints(rows, weights)
    return points.by_direction(points.lengths()) if is_spherical else points


def text(n, dim, random):
    """Rows of a few words. Each has word 0, so that none is equally far from all centers."""
    rows = random.random((n, dim)) * (random.random((n, dim)) < 1 / (3 + np.arange(dim) / 4))
    rows[:, 0] += random.random(n)
    return rows


def centers_of(means):
    """Read the centers without making `means` give up its scales."""
    return csr_array(means.snapshot()).toarray()


def check_step(means, batch):
    """Learn a batch, and compare the outcome with an obvious step from the same centers."""
    rows, weights = batch.rows(), batch.weights_at()
    expected, totals = centers_of(means), means.weights[:, 0].copy()
    labels = naive.nearest(rows, expected)
    distortion = weights @ ((rows - expected[labels]) ** 2).sum(axis=1) / weights.sum()
    slack = np.zeros_like(expected)
    for j in np.unique(labels[weights > 0]):
        offsets, own = rows[labels == j] - expected[j], weights[labels == j]
        totals[j] += own.sum()
        expected[j] += own / totals[j] @ offsets
        slack[j] = 1e-12 * np.abs(offsets).max() + 1e-15 * np.abs(expected[j])
    assert means.learn(batch, 2) == pytest.approx(distortion, rel=1e-10, abs=0)
    assert means.weights[:, 0] == pytest.approx(totals, rel=1e-12, abs=0)
    assert (np.abs(centers_of(means) - batch.as_centers(expected)) <= slack).all()


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("make", awkward_data.FAMILY)
def test_steps_on_awkward_data(at_any_size, make, is_sparse):
    random = np.random.default_rng(0)
    rows, _, weights = make(600, 25, random)
    points = points_of(rows, weights, is_sparse)
    means = RunningMeans(rows[:7])
    for _ in range(12):
        check_step(means, points.some(random.integers(600, size=50), keeps_weights=True))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("is_spherical", [False, True])
@pytest.mark.parametrize("weight", [None, 1.0, 1e-200, 1e120])
def test_steps_on_text(at_any_size, weight, is_spherical, is_sparse):
    random = np.random.default_rng(1)
    weights = None if weight is None else np.resize([weight, 0, 2.5 * weight], 500)
    points = points_of(text(500, 130, random), weights, is_sparse, is_spherical)
    means = RunningMeans(points.take([0, 1, 2, 3, 3]))
    for _ in range(15):
        check_step(means, points.some(random.integers(500, size=40), keeps_weights=True))
    assert not is_sparse or is_spherical or (means._centers.scales != 1).any()


@pytest.mark.parametrize("size", [1e-140, 1, 1e148])
def test_a_scale_stays_in_range_while_the_weight_grows(at_any_size, size):
    random = np.random.default_rng(2)
    means = RunningMeans(np.zeros((1, 9)))
    for step in range(150):
        check_step(means, points_of(size * text(3, 9, random), np.full(3, 1e-20 * 1.25**step)))
        assert means._centers.scales[0] > 2.0**-21


def test_a_center_that_cancels_keeps_its_length_exact(at_any_size):
    means = RunningMeans(np.zeros((1, 3)))
    means.learn(points_of(np.array([[1e30, 1.1, 0.3]]), [7.0]), 1)
    means.learn(points_of(np.array([[-7e30, 0.7, 0.1]])), 1)
    check_step(means, points_of(np.array([[0.0, 3, 1]])))


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_huge_constant_column_stays_exact(at_any_size, is_sparse):
    rows = text(400, 30, np.random.default_rng(3))
    rows[:, 5] = 1.2345e20
    means = RunningMeans(rows[:4])
    for batch in np.split(rows, 20):
        check_step(means, points_of(batch, None, is_sparse))
    assert (means.centers[:, 5] == 1.2345e20).all()


def test_points_that_cancel_leave_a_direction(at_any_size):
    means = RunningMeans(np.array([[0.0, 1]]))
    means.learn(points_of(np.array([[1.0, 0], [-1, 0]]), is_spherical=True), 1)
    assert means.centers.tolist() == [[0, 1]]


@pytest.mark.parametrize("form", [np.asarray, np.float32, csr_array])
@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}, {"tol": 0.5}, {"reassignment_ratio": 0.4}])
def test_a_fit_is_the_one_that_engines_give(monkeypatch, form, options):
    rows = form(text(600, 3300, np.random.default_rng(4)))

    def fitted(threads):
        return kmtest.MiniBatchKMeans(20, batch_size=200, max_iter=6, random_state=0, threads=threads, **options).fit(
            rows
        )

    found, twin = fitted(1), fitted(2)
    monkeypatch.setattr(RunningMeans, "_learn_sparse", RunningMeans._learn_with_engine)
    monkeypatch.setattr(RunningMeans, "_learn_dense", RunningMeans._learn_with_engine)
    expected = fitted(1)
    assert found.cluster_centers_.tobytes() == twin.cluster_centers_.tobytes()
    assert found.n_steps_ == expected.n_steps_ and found.labels_.tolist() == expected.labels_.tolist()
    assert np.abs(found._means.centers - expected._means.centers).max() < 1e-13


def test_scaled_centers_are_pickled_as_an_array_and_learn_from_any_batch(at_any_size):
    rows = text(300, 30, np.random.default_rng(5))
    means = RunningMeans(rows[:3])
    means.learn(points_of(rows), 1)
    assert isinstance(means._centers, ScaledCenters)
    stored = pickle.dumps(means)
    assert b"Scaled" not in stored
    means = pickle.loads(stored)
    for is_sparse in (True, False, True):
        check_step(means, points_of(rows[:40], None, is_sparse))
