"""Faults that users of other k-means programs have reported, on every engine."""

import tracemalloc

import naive
import numpy as np
import pytest
from engine_checks import EXACT_ENGINES, blobs, new_engine

import kmtest
from kmtest.errors import InputError, KmtestWarning
from kmtest.runtime import memory

every_engine = pytest.mark.parametrize("engine", [*EXACT_ENGINES, "classic"])
exact_engines = pytest.mark.parametrize("engine", EXACT_ENGINES)


def kmeans(engine, points, start, **settings):
    return kmtest.cluster(points, len(start), "kmeans", engine=engine, init=start, **settings)


def outcome(result):
    return result.centers.ravel().tolist(), result.sse


@every_engine
def test_equal_start_centers(engine):
    assert outcome(kmeans(engine, [5, 5, 9, 10], [5, 5])) == ([9.5, 5], 0.5)


@every_engine
@pytest.mark.parametrize(
    ("rule", "expected"),
    [("keep", ([0.5, 10.5, 100], 1)), ("drop", ([0.5, 10.5], 1)), ("relocate", ([0, 1, 10.5], 0.5))],
)
def test_an_empty_cluster(engine, rule, expected):
    assert outcome(kmeans(engine, [0, 1, 10, 11], [0, 1, 100], empty_clusters=rule)) == expected


@every_engine
@pytest.mark.parametrize("rule", ["keep", "drop", "relocate"])
def test_fewer_distinct_points_than_centers(engine, rule):
    with pytest.warns(KmtestWarning, match="2 distinct points") as warned:
        result = kmtest.cluster([1] * 5 + [2] * 5, 3, "kmeans", engine=engine, empty_clusters=rule)
    assert (len(warned), result.sse, result.stages, result.stop) == (1, 0, 1, "converged")


@every_engine
def test_the_smallest_jobs(engine):
    wide = np.eye(3, 50)
    jobs = ([0, 2, 4], 1), ([0, 2, 4], 3), ([3], 1), (wide, 2), (np.array([0, 16], np.uint8), 1)
    sses = [kmtest.cluster(points, k, "kmeans", engine=engine, threads=8).sse for points, k in jobs]
    assert sses == [8, 0, 0, 1, 128]


@every_engine
@pytest.mark.parametrize("scale", [1, 2.0**-30])
def test_scale_changes_no_stage(engine, scale):
    result = kmeans(engine, np.arange(100) * scale, np.arange(3) * scale)
    expected = naive.lloyd(range(100), range(3))
    assert outcome(result) == ([16 * scale, 49 * scale, 82.5 * scale], 9256.5 * scale**2)
    assert (result.stages, result.labels.tolist()) == (expected.stages, expected.labels.tolist())


@every_engine
def test_labels_belong_to_the_centers_returned(engine):
    result = kmeans(engine, [0, 2, 3, 10], [0, 2], max_stages=1)
    assert (outcome(result), result.labels.tolist(), result.stop) == (([0, 5], 33), [0, 0, 1, 1], "stage_limit")


@exact_engines
def test_far_from_the_origin(engine):
    for points in 1e9 + np.array([0, 1, 10, 11]), np.array([0, 1, 1e9, 1e9 + 1]):
        assert kmeans(engine, points, points[:2]).sse == 1


@every_engine
def test_weights(engine):
    weightless = kmeans(engine, [0, 1, 10, 11, 1e6], [0, 1e6], weights=[1, 1, 1, 1, 0], empty_clusters="relocate")
    assert outcome(weightless) == ([0.5, 10.5], 1)
    weighted = kmeans(engine, [0, 1, 10, 11], [0, 1], weights=[3, 1, 1, 3])
    repeated = kmeans(engine, [0, 0, 0, 1, 10, 11, 11, 11], [0, 1])
    assert outcome(weighted) == outcome(repeated) == ([0.25, 10.75], 1.5)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rule", ["keep", "drop", "relocate"])
def test_cauchy_points_with_centers_far_outside(rule, weighted):
    rng = np.random.default_rng(5)
    points, weights = rng.standard_cauchy((500, 2)), rng.integers(4, size=500) if weighted else None
    start = np.vstack([points[:40], 1e7 * rng.normal(size=(10, 2))])
    expected = naive.lloyd(points, start, weights, rule)
    for engine in EXACT_ENGINES:
        result = kmeans(engine, points, start, weights=weights, empty_clusters=rule)
        assert (result.stages, result.labels.tolist()) == (expected.stages, expected.labels.tolist()), engine
        np.testing.assert_allclose(result.centers, expected.centers, 1e-14)
        distortions = [stage.distortion for stage in result.history]
        np.testing.assert_allclose(distortions, np.divide(expected.history, weights.sum() if weighted else 500), 1e-12)


@pytest.mark.parametrize("method", ["lloyd", "swap", "hybrid", "EZ-hybrid"])
def test_every_engine_takes_a_search_the_same_way(method):
    points = blobs(400, 2, 8, spread=0.1)
    results = [kmtest.cluster(points, 10, method, engine=engine, max_stages=60) for engine in EXACT_ENGINES]
    for result in results:
        np.testing.assert_array_equal(result.labels, naive.nearest(points, result.centers))
        np.testing.assert_array_equal(result.labels, results[0].labels)
        assert result.sse == pytest.approx(naive.sse(points, result.centers), rel=1e-12)


@every_engine
def test_identical_bits_on_any_number_of_threads(engine):
    points = np.random.default_rng(1).normal(size=(100_000, 2))
    runs = [kmeans(engine, points, points[:8], max_stages=3, threads=threads) for threads in (1, 2, 7)]
    assert len({(run.centers.tobytes(), run.labels.tobytes(), run.sse, run.pairs) for run in runs}) == 1


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 4 * 10**9)


@pytest.mark.usefixtures("small_machine")
@pytest.mark.parametrize(
    ("engine", "k", "size"),
    [("elkan", 10**4, "80.8"), ("drake", 10**4, "30.0"), ("compare", 10**5, "80.0"), ("sort", 10**5, "120.0")],
)
def test_state_that_cannot_fit_is_refused_before_it_is_allocated(engine, k, size):
    points = np.zeros((10**6, 1))
    new_engine(engine, points[:1], 1)  # so that importing it is not traced
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"engine {engine} .* about {size} GB .* engine auto"):
            kmtest.cluster(points, k, "kmeans", engine=engine)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("small_machine")
def test_memory_is_checked_again_when_k_grows():
    points = np.zeros((10**5, 1))
    with pytest.raises(InputError, match="k = 10,000"):
        new_engine("elkan", points, 2).evaluate(points[: 10**4])


@pytest.mark.usefixtures("small_machine")
def test_auto_runs_what_elkan_refuses():
    points = np.random.default_rng(1).uniform(size=(10**6, 2))
    result = kmeans("auto", points, points[: 10**4], max_stages=1)
    np.testing.assert_array_equal(result.labels[::5000], naive.nearest(points[::5000], result.centers))
