"""What singlepnt, lazy and the global methods all owe their users."""

import itertools

import numpy as np
import pytest
from search_checks import blobs, interrupted_at, run

import kmtest
from kmtest.errors import KmtestWarning
from kmtest.search import state

DESCENTS = ["singlepnt", "lazy"]
every_method = pytest.mark.parametrize("method", [*DESCENTS, "global", "fast-global"])


@every_method
@pytest.mark.parametrize(
    ("points", "weights", "k", "sse"),
    [
        ([0, 2, 4], None, 1, 8),
        ([0, 2, 4], None, 3, 0),
        ([3], None, 1, 0),
        (np.eye(3, 50), None, 2, 1),
        (1e9 + np.array([0, 1, 10, 11]), None, 2, 1),
        ([0, 1, 1e9, 1e9 + 1], None, 2, 1),
        ([0, 1, 10, 11, 1e6], [1, 1, 1, 1, 0], 2, 1),
        ([0, 1, 10, 11], [3, 1, 1, 3], 2, 1.5),
    ],
)
def test_known_optima(method, points, weights, k, sse):
    result = run(points, k, method, weights)
    assert (result.k, result.sse, result.stop) == (k, pytest.approx(sse), "converged")


@every_method
@pytest.mark.parametrize(("rule", "k"), [("keep", 4), ("relocate", 4), ("drop", 2)])
def test_too_few_distinct_points(method, rule, k):
    with pytest.warns(KmtestWarning, match="only 2 distinct") as caught:
        result = kmtest.cluster([1] * 5 + [2] * 5, 4, method, "brute", empty_clusters=rule)
    assert (len(caught), result.k, result.sse, result.stop) == (1, k, 0, "converged")


@pytest.mark.parametrize("method", DESCENTS)
def test_empty_clusters(method):
    keep, drop, relocate = (
        run([0, 1, 10, 11], 3, method, init=[0, 1, 100], empty_clusters=rule) for rule in ("keep", "drop", "relocate")
    )
    assert keep.centers.ravel().tolist() == [0.5, 10.5, 100]
    assert drop.centers.ravel().tolist() == [0.5, 10.5]
    assert relocate.sse == 0.5
    assert run([5, 5, 9, 10], 2, method, init=[5, 5]).sse == 0.5


@every_method
def test_scaling_by_a_power_of_two_changes_nothing(method):
    points = np.arange(100.0)
    plain, small = (run(points * scale, 3, method, init=points[:3] * scale) for scale in (1, 2.0**-30))
    assert (plain.stages, plain.labels.tolist()) == (small.stages, small.labels.tolist())


@every_method
@pytest.mark.parametrize("limit", [0, 2])
def test_stage_limit(method, limit):
    result = run(blobs(200), 9, method, init="box", max_stages=limit)
    assert (result.k, result.stages, result.stop, len(result.history)) == (9, limit, "stage_limit", limit + 1)


@every_method
def test_time_limit(method, monkeypatch):
    points = blobs(300)
    unlimited = run(points, 12, method, init="box", threads=1)
    monkeypatch.setattr(state, "clock", itertools.count().__next__)  # each look at the clock takes a second
    result = run(points, 12, method, init="box", threads=1, time_limit=12)
    assert (result.k, result.stop) == (12, "time_limit")
    assert unlimited.sse <= result.sse < 300 * result.history[0].distortion


@every_method
def test_ctrl_c(method):
    result = interrupted_at(2, blobs(300), 12, method)
    assert (result.k, result.stages, result.stop) == (12, 2, "interrupted")


@every_method
def test_threads_and_engines_change_no_bit(method):
    points = blobs(600)
    first = run(points, 7, method, threads=1)
    for other in (run(points, 7, method, threads=7), run(points, 7, method, engine="filter", threads=2)):
        assert (other.centers.tobytes(), other.stages) == (first.centers.tobytes(), first.stages)
