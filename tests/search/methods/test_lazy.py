import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from search_checks import blobs, problems, run


def naive_lazy(points, weights, start, eps, drop=False):
    """The centers, and the number of points reclassified in each step. It ends with none (1 + eps)-misclassified."""
    weights = np.ones(len(points)) if weights is None else weights
    centers, labels, counts = start.copy(), naive.nearest(points, start), []
    while not counts or counts[-1]:
        occupied = sorted(set(labels[weights > 0]))
        for j in occupied:
            centers[j] = naive.exact_mean(points[labels == j], weights[labels == j])
        distances = naive.squared_distances(points, centers)
        if drop:
            distances[:, np.setdiff1d(range(len(centers)), occupied)] = np.inf
        wrong = distances[range(len(points)), labels] > (1 + eps) ** 2 * distances.min(axis=1)
        labels = np.where(wrong, distances.argmin(axis=1), labels)
        counts.append(np.count_nonzero(wrong & (weights > 0)))
    return centers[occupied] if drop else centers, counts


@settings(derandomize=True, deadline=None, max_examples=120)
@given(problems(), st.sampled_from([0.05, 0.2, 1]), st.booleans())
def test_takes_the_steps_of_the_naive_version(problem, eps, drop):
    points, weights, start = problem
    rule = "drop" if drop else "keep"
    result = run(points, len(start), "lazy", weights, init=start, lazy_eps=eps, empty_clusters=rule)
    centers, counts = naive_lazy(points, weights, start, eps, drop)
    if drop:
        centers = centers[naive.totals(points, centers, weights).weights > 0]
    np.testing.assert_allclose(result.centers, centers, atol=1e-12)
    assert [stage.reclassified for stage in result.history[1:]] == counts
    assert (result.stages, result.reclassified, result.stop) == (len(counts), sum(counts), "converged")


@settings(derandomize=True, deadline=None, max_examples=60)
@given(problems(), st.sampled_from(["keep", "drop", "relocate"]))
def test_eps_0_is_kmeans(problem, rule):
    points, weights, start = problem
    lazy, plain = (
        run(points, len(start), method, weights, init=start, lazy_eps=0, empty_clusters=rule)
        for method in ("lazy", "kmeans")
    )
    assert lazy.centers.tolist() == plain.centers.tolist()
    assert (lazy.stages, lazy.reclassified) == (plain.stages, plain.reclassified)


def test_a_tie_goes_to_the_lower_center_only_at_eps_0():
    def centers(eps):
        return run([0, 2, 6], 2, "lazy", init=[0, 3], lazy_eps=eps).centers.ravel().tolist()

    assert (centers(0), centers(1e-9)) == ([1, 6], [0, 4])


def test_the_result_is_that_of_the_nearest_centers_and_the_history_that_of_the_lazy_clusters():
    points = blobs(500)
    result = run(points, 12, "lazy", init=points[:12], lazy_eps=0.5)
    assert result.distortion < result.history[-1].distortion * 0.99
    assert result.centers == pytest.approx(naive_lazy(points, None, points[:12], 0.5)[0])
