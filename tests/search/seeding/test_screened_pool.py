"""The screen of kmeans++ changes no bit. The tiled pool, which measures everything, is its oracle."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmtest.data.dense import DensePoints
from kmtest.search.seeding import plus_plus
from kmtest.search.seeding.dense_seeding_distances import DenseSeedingDistances
from kmtest.search.seeding.screened_pool import ScreenedPool
from kmtest.search.seeding.tiled_pool import TiledPool

SHAPES = {
    "normal": lambda r, n, d: r.normal(size=(n, d)),
    "ties": lambda r, n, d: r.integers(2, size=(n, d)) * 1.0,
    "near ties": lambda r, n, d: np.eye(d)[r.permutation(n) % d] * (1 + 1e-9 * r.random((n, 1))),
    "few distinct": lambda r, n, d: r.normal(size=(7, d))[r.integers(7, size=n)],
    "sorted clusters": lambda r, n, d: r.normal(size=(n, d)) + 50 * (np.arange(n) // 40)[:, None],
    "at float32's grain": lambda r, n, d: r.normal(size=(n, d)) + 3e6 * r.integers(3, size=(n, 1)),
    "below float32's grain": lambda r, n, d: r.normal(size=(n, d)) + 1e10 * r.integers(3, size=(n, 1)),
    "an outlier": lambda r, n, d: np.vstack([r.normal(size=(n - 1, d)), np.full(d, 1e40)]),
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 999),
    n=st.integers(20, 600),
    dim=st.sampled_from([32, 45]),
    tries=st.integers(2, 9),
    scale=st.sampled_from([1, 1e-90, 1e-160, 1e50]),
    weight=st.sampled_from([None, 1, 1e-300]),
)
def test_centers_and_costs_are_the_tiled_pools(shape, seed, n, dim, tries, scale, weight):
    random = np.random.default_rng(seed)
    points, members = SHAPES[shape](random, n, dim) * scale, np.sort(random.integers(n, size=n))
    weights = np.ones(n) if weight is None else weight * random.integers(4, size=n) * random.random(n)
    nearest, draws = ((points[members] - points[0]) ** 2).sum(axis=1), random.random((25, tries))
    nearest *= random.choice([1, 0.05])  # as late in a seeding, when a center leaves most pages as they are
    data, tiled = DensePoints(points), TiledPool(points[members], weights, nearest, 25)
    screened = ScreenedPool(data, DenseSeedingDistances(data, 25, 1), members, weights, nearest)
    expected, found = np.zeros((2, 25, dim))
    assert screened.add_centers(draws, 0.0, found) == tiled.add_centers(draws, 0.0, expected)
    assert found.tobytes() == expected.tobytes()
    assert screened.costs.tobytes() == tiled.costs.tobytes()
    assert screened.pool.nearest.tobytes() == tiled.pool.nearest.tobytes()


@pytest.mark.parametrize("shape", ["normal", "sorted clusters", "below float32's grain"])
@pytest.mark.parametrize("n", [9000, 17_000])
def test_the_whole_seeding_is_the_same_on_any_number_of_threads(shape, n):
    data = DensePoints(SHAPES[shape](np.random.default_rng(0), n, 96))

    def centers(threads):
        return plus_plus.plus_plus(data, 45, np.random.default_rng(1), threads).tobytes()

    with mock.patch.object(plus_plus, "ScreenedPool", wraps=ScreenedPool) as screens:
        found = {centers(1), centers(2)}
    with mock.patch.object(plus_plus, "is_worth_screening", return_value=False):
        assert screens.called and found == {centers(1)}
