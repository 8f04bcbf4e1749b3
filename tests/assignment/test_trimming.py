"""Trimming: each stage against sorting all distances, and the traps of the search."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kmtest
from kmtest.assignment.rules import rule_for
from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings


def slow_trimming(points, centers, share, weights):
    squares = np.nansum((points[:, None] - centers) ** 2, axis=2)
    labels, room = squares.argmin(axis=1), share * weights.sum() + 1e-9
    for row in np.argsort(np.sqrt(squares.min(axis=1)), kind="stable")[::-1]:
        room -= weights[row]
        if room < 0:
            break
        labels[row] = -1
    return labels, weights[labels >= 0] @ squares.min(axis=1)[labels >= 0]


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.integers(0, 2**30))
def test_every_stage_leaves_out_the_farthest(seed):
    random = np.random.default_rng(seed)
    n, k, dim, share = random.integers(10, 400), random.integers(1, 7), random.choice([1, 2, 6]), random.random() / 2
    points = random.integers(4, size=(n, dim)).astype(float) if seed % 3 == 0 else random.standard_cauchy((n, dim))
    weights = random.integers(4, size=n) + (np.arange(n) == 0.0) * 1.0 if seed % 2 else None
    engine = rule_for({"trim": share}).make_engine("auto", DensePoints(points, weights), k, EngineSettings())
    centers = random.choice(points, k)
    for step in (0, 0.01, 0.2, 0.001, 0, 5, 0.1):
        centers = centers + step * random.normal(size=centers.shape)
        labels, sse = slow_trimming(points, centers, share, np.ones(n) if weights is None else weights)
        assert engine.evaluate(centers).sse == pytest.approx(sse) and engine.labels().tolist() == labels.tolist()


@pytest.mark.parametrize(("share", "count"), [(0.29, 29), (0.005, 0), (0.019, 1), (0.97, 97)])
def test_the_count_is_rounded_down(share, count):
    result = kmtest.cluster(np.random.default_rng(0).normal(size=(100, 2)), 3, trim=share, effort=0.1)
    assert result.trimmed == (result.labels < 0).sum() == count
    assert result.distortion == pytest.approx(result.sse / (100 - count))


@pytest.mark.parametrize(("share", "message"), [(1, "below 1"), (-0.1, "at least 0"), (0.99, "leaves 1 of 100 rows")])
def test_a_share_that_cannot_be_is_refused(share, message):
    with pytest.raises(kmtest.InputError, match=message):
        kmtest.cluster(np.arange(100), 3, trim=share)


def with_wild_rows(clean, reach, seed=0):
    random, count = np.random.default_rng(seed), len(clean) // 20
    directions = random.normal(size=(count, clean.shape[1]))
    wild = directions / np.linalg.norm(directions, axis=1)[:, None] * reach * random.uniform(1, 3, (count, 1))
    return np.vstack([clean, wild]), (count + 0.5) / (len(clean) + count)


def groups(sizes, dim):
    random = np.random.default_rng(0)
    means = 12 * np.stack([np.arange(len(sizes)) % 3, np.arange(len(sizes)) // 3], 1) @ np.eye(2, dim)
    return np.repeat(means, sizes, axis=0) + random.normal(size=(sum(sizes), dim))


@pytest.mark.parametrize("reach", [100, 1e12])
@pytest.mark.parametrize(
    ("sizes", "dim"), [([100] * 8, 2), ([2000] * 3 + [60] * 5, 2), ([500] * 9, 40), ([40_000] * 4 + [900] * 3, 8)]
)
def test_best_trims_the_wild_rows_and_no_small_group(sizes, dim, reach):
    clean = groups(sizes, dim)
    points, share = with_wild_rows(clean, reach)
    result = kmtest.cluster(points, len(sizes), trim=share)
    assert (result.labels[len(clean) :] == -1).all() and result.sse <= 1.001 * kmtest.cluster(clean, len(sizes)).sse
    assert result.predict(points).tolist() == result.labels.tolist()


def test_a_swap_takes_centers_away_from_lone_outliers():
    clean = groups([100] * 6, 2)
    points, share = with_wild_rows(clean, 1000)
    start = np.vstack([clean[:300:100], points[-3:]])
    assert kmtest.cluster(points, 6, "kmeans", init=start, trim=share).sse > 10 * kmtest.cluster(clean, 6).sse
    assert kmtest.cluster(points, 6, init=start, trim=share).sse == pytest.approx(kmtest.cluster(clean, 6).sse)


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_seeding_does_not_seek_outliers_out(seed):
    points, share = with_wild_rows(groups([100] * 6, 2), 1000)
    assert np.abs(kmtest.cluster(points, 6, "kmeans", trim=share, seed=seed).centers).max() < 50


@pytest.mark.parametrize("method", ["kmeans", "best"])
@pytest.mark.parametrize("way", ["weights", "missing", "cosine"])
def test_trimming_combines(method, way, tmp_path):
    points, _ = with_wild_rows(groups([60] * 4, 3) + 5, 100)
    weights = np.resize([1.0, 0, 2.5], len(points)) if way == "weights" else np.ones(len(points))
    options = {"weights": {"weights": weights}, "missing": {"missing": "partial"}, "cosine": {"metric": "cosine"}}[way]
    if way == "missing":
        points[::7, 2] = np.nan
    result = kmtest.cluster(points, 4, method, trim=0.06, **options)
    searched = points / np.linalg.norm(points, axis=1)[:, None] if way == "cosine" else points
    labels, sse = slow_trimming(searched, result.centers, 0.06, weights)
    assert result.labels.tolist() == labels.tolist() and result.sse == pytest.approx(sse)
    result.save(tmp_path / "m.json")
    model = kmtest.load_model(tmp_path / "m.json")
    assert model.predict(points).tolist() == labels.tolist() and model.predict(points, ignore_limits=True).min() == 0
    assert math.isfinite(kmtest.evaluate(points, result, stability=2)["silhouette"])
