"""What the tests of methods share."""

from __future__ import annotations

import warnings

import naive
import numpy as np
import pytest
from hypothesis import strategies as st

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.errors import KmtestWarning
from kmtest.search.driver import run_search
from kmtest.search.events import Interrupted, Listener
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings

KMLTEST_METHODS = ("lloyd", "swap", "hybrid", "EZ-hybrid")


def assert_true_to_centers(result, points, weights=None):
    assert np.isfinite(result.centers).all()
    assert result.labels.tolist() == naive.nearest(points, result.centers).tolist()
    assert result.sse == pytest.approx(naive.sse(points, result.centers, weights), rel=1e-9, abs=0)


def run(points, k, method, weights=None, engine="brute", **settings):
    """`kmtest.cluster`, with the result checked against its centers and no warning about distinct points."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KmtestWarning)
        result = kmtest.cluster(points, k, method, engine, weights=weights, **settings)
    assert_true_to_centers(result, points, weights)
    return result


def heard(points, k, method, listener):
    return run_search(DensePoints(points), Settings(k, method, engine="brute"), seeded_stream(1), None, [listener])


def interrupted_at(stage, points, k, method):
    """The result of a search that gets Ctrl-C at the end of a stage."""

    class Interrupter(Listener):
        def staged(self, ended, details):
            if ended.stage == stage:
                raise KeyboardInterrupt

    with pytest.raises(Interrupted) as caught:
        heard(points, k, method, Interrupter())
    assert_true_to_centers(caught.value.result, points)
    return caught.value.result


def blobs(n, dim=2, seed=0):
    random = np.random.default_rng(seed)
    return 3 * random.normal(size=(8, dim))[random.integers(8, size=n)] + random.normal(size=(n, dim))


@st.composite
def problems(draw, most_points=40):
    """Points, weights or None, and start centers. Half of them lie on a small grid, where ties abound."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, dim = int(random.integers(1, most_points + 1)), draw(st.sampled_from([2, 1, 3, 5]))
    k = random.integers(1, min(n, 11) + 1)
    rows = random.integers(0, 5, (n + k, dim)) * 1.0 if draw(st.booleans()) else random.normal(size=(n + k, dim))
    weights = np.append(random.choice([0, 0.3, 1, 7], n - 1), 1) if draw(st.booleans()) else None
    return rows[:n], weights, rows[n:]
