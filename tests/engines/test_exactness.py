"""Every exact engine gives the oracle's labels at every stage, whatever the data, the moves and the threads."""

import functools
import itertools

import naive
import numpy as np
import pytest
from engine_checks import EXACT_ENGINES, bits_at, blobs, check_stages, new_engine, stages
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from kmtest.engines import SPLIT_RULES
from kmtest.runtime import threads as thread_pool

rng = np.random.default_rng(7)
LATTICE = np.array(list(itertools.product(range(15), repeat=2)), float)
CUBE = np.array(list(itertools.product(range(3), repeat=5)), float)
NORMAL = rng.normal(size=(300, 2))

# name -> points, k, weights. Some kernels compile anew for 3 and 4 dimensions, so these keep to the others.
CASES = {
    "lattice": (LATTICE, 24, None),
    "lattice of tenths": (LATTICE / 10, 24, None),
    "lattice in 5 dimensions": (CUBE, 40, None),
    "line": (np.arange(200.0)[:, None], 17, None),
    "duplicates": (np.repeat(NORMAL[:9], 30, axis=0), 12, None),
    "one point repeated": (np.full((150, 2), 0.1), 3, None),
    "heavy tails": (rng.standard_cauchy((400, 2)) ** 3, 30, None),
    "large offset": (1e9 + NORMAL, 10, None),
    "neighbouring doubles": (2.0**52 + LATTICE, 10, None),
    "two far groups": (NORMAL + 1e12 * (np.arange(300) % 2)[:, None], 10, None),
    "tiny": (2.0**-500 * LATTICE, 12, None),
    "squares that lose bits": (2.0**-537 * NORMAL, 12, None),
    "squares that vanish": (2.0**-600 * NORMAL, 5, None),
    "huge": (1e150 / 14 * LATTICE, 12, None),
    "every scale": (NORMAL * 10.0 ** rng.integers(-150, 149, (300, 1)), 20, None),
    "weights": (NORMAL, 9, rng.exponential(size=300)),
    "zero weights": (LATTICE, 30, rng.integers(3, size=225) * (LATTICE[:, 0] > 4.0)),
    "k = 1": (NORMAL, 1, None),
    "k = 2": (CUBE, 2, None),
    "k = n": (LATTICE[:70], 70, None),
    "n = 1": (NORMAL[:1], 1, None),
    "3 points in 50 dimensions": (rng.normal(size=(3, 50)), 2, None),
    "clusters in 33 dimensions": (blobs(300, 33, 12, spread=0.3), 35, None),
}


@functools.cache
def expected_stages(case):
    return list(stages(*CASES[case]))


def check_on_any_number_of_threads(name, problem, expected):
    one, two, seven = (new_engine(name, *problem, threads=count) for count in (1, 2, 7))
    assert check_stages(one, expected) == bits_at(two, expected) == bits_at(seven, expected)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_every_stage_is_the_oracles(name, case, monkeypatch):
    monkeypatch.setattr(thread_pool, "_LEAST_BLOCK_WORK", 3000)  # so that small data, too, go in several blocks
    check_on_any_number_of_threads(name, CASES[case], expected_stages(case))


@functools.cache
def large_case(dim):
    points, weights = blobs(25_000, dim, 30, spread=0.1), np.random.default_rng(2).exponential(size=25_000)
    return points, weights, list(itertools.islice(stages(points, 32, weights), 6))


@pytest.mark.parametrize("dim", [2, 3, 4, 6])
@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_threads_change_no_bit_of_a_large_job(name, dim, monkeypatch):
    points, weights, expected = large_case(dim)
    helpers, offer = [], thread_pool._pool.offer
    monkeypatch.setattr(thread_pool._pool, "offer", lambda job, count: (helpers.append(count), offer(job, count)))
    check_on_any_number_of_threads(name, (points, 32, weights), expected)
    assert max(helpers) > 1


@pytest.mark.parametrize("bucket_size", [1, 5])
@pytest.mark.parametrize("split_rule", SPLIT_RULES)
@pytest.mark.parametrize("name", ["filter", "blacklist", "kd-center"])
def test_every_tree_gives_the_oracles_stages(name, split_rule, bucket_size):
    for case in "lattice of tenths", "duplicates", "every scale", "zero weights", "squares that lose bits":
        engine = new_engine(name, *CASES[case], split_rule=split_rule, bucket_size=bucket_size)
        check_stages(engine, expected_stages(case))


@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_rounding_of_many_small_moves_does_not_add_up(name):
    """Each move is too small to change a bound of 1 that is rounded to nearest, yet together they change the label."""
    engine = new_engine(name, [[1.0, 1.0]], 2)
    labels = []
    for step in range(600):
        centers = np.array([[1.0, 2.0**-46], [step * 2.0**-55, 1.0]])
        engine.evaluate(centers)
        labels.append(engine.labels()[0])
        assert labels[-1] == naive.nearest(engine.data.array, centers)[0]
    assert (labels[0], labels[-1]) == (0, 1)


@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_points_within_rounding_of_a_bisector(name):
    """Centers close in on the points along a line, where the triangle inequality has nothing to spare."""
    rng = np.random.default_rng(3)
    for dim in (1, 2, 5, 33, 33, 33) * 2:
        middle, direction = rng.normal(size=(2, dim))
        points = middle * (1 + 2.0**-52 * rng.integers(-4, 5, (120, dim)))
        engine = new_engine(name, points, 2)
        for left, right in rng.permutation([(3, 1), (1, 3), (2, 1), (1, 2), (1, 0.5)]):
            for centers in middle + np.outer([-left, right], direction), middle + np.outer([-1, 1], direction):
                engine.evaluate(centers)
                np.testing.assert_array_equal(engine.labels(), naive.nearest(points, centers))


@pytest.mark.parametrize("name", EXACT_ENGINES)
def test_ties_that_only_rounding_makes(name):
    """All the points are truly nearer to center 1, but far along the bisector the computed distances are equal."""
    points, centers = np.column_stack([np.full(400, 1e-9), np.arange(400.0) ** 2]), np.array([[-1.0, 0], [1, 0]])
    engine, expected = new_engine(name, points, 2), naive.nearest(points, centers)
    engine.evaluate(centers)
    assert (expected[0], expected[-1]) == (1, 0)
    np.testing.assert_array_equal(engine.labels(), expected)


def test_heaps_too_large_to_empty_in_one_call():
    points = np.arange(250_000.0)[:, None]
    engine = new_engine("heap", points, 2)
    for centers in points[[0, 9]], points[[9, 0]]:
        engine.evaluate(centers)
        np.testing.assert_array_equal(engine.labels(), naive.nearest(points, centers))


@st.composite
def drawn_cases(draw):
    n, dim = draw(st.integers(1, 60)), draw(st.sampled_from([1, 2, 5]))
    values = draw(st.sampled_from([st.integers(-3, 3), st.floats(-1, 1), st.floats(-1e100, 1e100)]))
    points = draw(arrays(np.float64, (n, dim), elements=values, fill=st.nothing()))
    points = (points + draw(st.sampled_from([0, 0.1, 1e9]))) * draw(st.sampled_from([1, 1 / 3, 2.0**-520, 1e40]))
    weights = draw(st.none() | arrays(np.float64, n, elements=st.sampled_from([1, 0, 0.3, 1000])).filter(np.any))
    return points, draw(st.integers(1, n)), weights


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(drawn_cases(), st.integers(0, 99), st.sampled_from([1, 2, 7]), st.sampled_from([None, 1, 3]))
def test_drawn_data(case, seed, threads, bucket_size):
    expected = list(stages(*case, seed))
    for name in EXACT_ENGINES:
        check_stages(new_engine(name, *case, threads=threads, bucket_size=bucket_size), expected)
