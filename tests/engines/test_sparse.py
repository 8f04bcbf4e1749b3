"""Sparse points are checked against the oracle on a dense copy of them."""

import naive
import numpy as np
import pytest
from engine_checks import check_stages, documents, stages
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.own_distances import own_distances
from kmtest.preparation.usable_rows import usable_points


def sparse_engine(matrix, k, weights=None, threads=1):
    return make_engine("auto", usable_points(matrix, weights, "error")[0], k, EngineSettings(threads=threads))


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 999),
    dim=st.sampled_from([8, 70, 200]),
    k=st.sampled_from([1, 5, 16, 19]),
    whole=st.booleans(),
    scale=st.sampled_from([1, 0.1, 1e-160, 1e100]),
    offset=st.sampled_from([0, 0, 1e3, 1e9]),
    is_weighted=st.booleans(),
)
def test_every_kind_of_move(seed, dim, k, whole, scale, offset, is_weighted):
    points = documents(60, dim, 3, seed=seed, whole=whole).toarray()
    points[:, 0] += offset
    points[:3] = 0
    points, weights = points * scale, np.resize([1, 0, 2.5, 0.3], 60) if is_weighted else None
    engine = sparse_engine(csr_array(points), k, weights)
    check_stages(engine, stages(points, k, weights, seed))
    assert np.array_equal(engine.farthest_points(4), naive.farthest(points, engine.centers, 4, weights))
    distances = own_distances(engine.data, engine.centers, engine.labels(), 1)
    assert distances == pytest.approx(
        naive.squared_distances(points, engine.centers).min(axis=1), rel=1e-10, abs=1e-300
    )


def test_threads_change_no_bit_and_means_serve_as_the_next_centers():
    matrix, found = documents(9000, 500, 12), set()
    for threads, copies in (1, True), (3, False):
        engine, centers = sparse_engine(matrix, 40, threads=threads), matrix[:40].toarray()
        for _ in range(4):
            totals = engine.evaluate(centers)
            centers = totals.means.copy() if copies else totals.means
        found.add((engine.labels().tobytes(), centers.tobytes(), totals.sse))
    assert len(found) == 1
