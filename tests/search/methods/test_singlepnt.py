import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_checks import blobs, problems, run

from kmtest.search.methods import singlepnt


def naive_singlepnt(points, weights, start, drop=False):
    """The centers, and the SSE after each step."""
    weights = np.ones(len(points)) if weights is None else weights
    centers = start[naive.totals(points, start, weights).weights > 0] if drop else start.copy()
    labels = naive.nearest(points, centers)

    def recenter(clusters):
        for j in clusters:
            centers[j] = naive.exact_mean(points[labels == j], weights[labels == j])

    recenter(set(labels[weights > 0]))
    history, quiet, i = [], 0, 0
    while quiet < len(points):
        distances, loser = naive.squared_distances(points[i : i + 1], centers)[0], labels[i]
        quiet += 1
        if weights[i] and distances.min() < distances[loser] * (1 - 1e-14):
            labels[i], quiet = distances.argmin(), 0
            recenter([loser, labels[i]])
            history.append(weights @ ((points - centers[labels]) ** 2).sum(axis=1))
        i = (i + 1) % len(points)
    return centers, history


@settings(derandomize=True, deadline=None, max_examples=120)
@given(problems(), st.booleans())
def test_takes_the_steps_of_the_naive_version(problem, drop):
    points, weights, start = problem
    result = run(points, len(start), "singlepnt", weights, init=start, empty_clusters="drop" if drop else "keep")
    centers, history = naive_singlepnt(points, weights, start, drop)
    if drop:
        centers = centers[naive.totals(points, centers, weights).weights > 0]
    np.testing.assert_allclose(result.centers, centers, atol=1e-12)
    assert (result.stages, result.reclassified, result.stop) == (len(history), len(history), "converged")
    total = len(points) if weights is None else weights.sum()
    assert [stage.distortion * total for stage in result.history[1:]] == pytest.approx(history)


def test_ends_with_no_misclassified_point_however_the_work_is_cut_up(monkeypatch):
    points = blobs(1500, 3)
    whole = run(points, 20, "singlepnt", init="box")
    np.testing.assert_allclose(whole.centers, naive.totals(points, whole.centers).means, atol=1e-12)
    monkeypatch.setattr(singlepnt, "_STEPS_PER_CALL", 7)
    monkeypatch.setattr(singlepnt, "_WORK_PER_CALL", 10_000)
    cut = run(points, 20, "singlepnt", init="box")
    assert cut.centers.tobytes() == whole.centers.tobytes()
    assert cut.stages == whole.stages > 100


@pytest.mark.parametrize("start", [[0.3, 0.1 + 0.2, 1], [0.3, 0.3, 1], [0, 0.3, 0.3], [0.1 + 0.2, 1, 0.3]])
def test_ends_when_gains_are_only_rounding(start):
    result = run([0.3, 0.1 + 0.2] * 500 + [1], 3, "singlepnt", init=start, max_stages=5000)
    assert result.stop == "converged"
    assert result.sse < 1e-28


@settings(derandomize=True, deadline=None, max_examples=60)
@given(problems())
def test_ends_at_means_with_wild_weights_and_scales(problem):
    points, _, start = problem
    random = np.random.default_rng(len(points))
    points = points * 10.0 ** random.choice([0, 0, 0, 9], (len(points), 1)) + random.normal(size=points.shape)
    weights = 10.0 ** random.choice([-40, 0, 40], len(points))
    result = run(points, len(start), "singlepnt", weights, init=start, max_stages=10_000)
    assert result.stop == "converged"
    np.testing.assert_allclose(result.centers, naive.totals(points, result.centers, weights).means, rtol=1e-9)
