from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kmtest.search.methods.best import line_optimum as line


def solve(values, k, weights=None):
    weights = None if weights is None else np.array(weights, float)
    centers = line.optimal_centers(np.array(values, float), weights, k, lambda: None)
    assert centers.shape == (k, 1)
    return centers.ravel()


def scatter(pairs):
    mean = sum(w * x for x, w in pairs) / sum(w for _, w in pairs)
    return sum(w * (x - mean) ** 2 for x, w in pairs)


def exact_optimum(pairs, k):
    cost = cache(lambda start, stop: scatter(pairs[start:stop]))

    @cache
    def least(stop, runs):
        if runs == 1 or stop == 1:
            return cost(0, stop)
        return min(least(start, runs - 1) + cost(start, stop) for start in range(1, stop))

    return least(len(pairs), k)


def table_optima(values, most):
    """The least SSE for k = 1..most, by the textbook's quadratic table."""
    x = np.sort(values)
    cost = np.full((len(x) + 1, len(x) + 1), np.inf)
    for start in range(len(x)):
        run = x[start:] - x[start]
        cost[start, start + 1 :] = np.cumsum(run**2) - np.cumsum(run) ** 2 / np.arange(1, len(run) + 1)
    least = cost[0]
    for _ in range(most):
        yield least[-1]
        least = (least[:, None] + cost).min(axis=0)


VALUES = st.builds(lambda base, step: base + step, st.sampled_from([0, 0, 0.1, 1e9, -1e9, -1e40]), st.integers(-9, 9))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(VALUES, st.sampled_from([1, 1, 0, 0.3, 1000])), max_size=13), st.integers(1, 8))
def test_equals_the_optimum_in_exact_arithmetic(rows, k):
    values, weights = zip((0.5, 1), *rows)
    centers = solve(values, k, weights)
    pairs = sorted((Fraction(x), Fraction(w)) for x, w in zip(values, weights) if w)
    clusters = {}
    for x, w in pairs:
        clusters.setdefault(min(centers, key=lambda center: abs(Fraction(center) - x)), []).append((x, w))
    found = sum(map(scatter, clusters.values()))
    assert float(found) == pytest.approx(float(exact_optimum(pairs, k)), rel=1e-9)


@pytest.mark.parametrize("kind", ["normal", "cauchy", "grid", "halving"])
def test_equals_the_quadratic_table_for_every_k(kind, monkeypatch):
    monkeypatch.setattr(line, "_VALUES_BETWEEN_CHECKS", 64)
    random = np.random.default_rng(1)
    values = {
        "normal": random.normal(size=300),
        "cauchy": random.standard_cauchy(300),
        "grid": np.arange(120.0),  # many k share a penalty
        "halving": 0.5 ** np.arange(300),
    }[kind]
    for k, optimum in enumerate(table_optima(values, 110), 1):
        sse = ((values[:, None] - solve(values, k)) ** 2).min(axis=1).sum()
        assert sse == pytest.approx(optimum, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("values", "weights", "centers"),
    [
        ([0, 1, 1e9, 1e9 + 1], None, [0.5, 1e9 + 0.5]),
        (1e15 + np.array([0, 1, 10, 11]), None, [1e15 + 0.5, 1e15 + 10.5]),
        (2.0**-1000 * np.array([0, 1, 10, 11]), None, [2.0**-1001, 10.5 * 2.0**-1000]),
        ([-1e150, 0, 1, 10, 11, 1e150], None, [-1e150, 0.5, 10.5, 1e150]),
        ([0, 1, 10, 11, 1e6], [1, 1, 1, 1, 0], [0.5, 10.5]),
        ([0, 1, 10, 11], [3, 1, 1, 3], [0.25, 10.75]),
        ([1] * 5 + [2] * 5, None, [1, 2, 2]),
        ([0, 2, 4], None, [2]),
    ],
)
def test_known_centers(values, weights, centers):
    assert solve(values, len(centers), weights).tolist() == centers


def test_check_can_unwind_a_pass():
    calls = iter(range(3))
    with pytest.raises(StopIteration):
        line.optimal_centers(np.arange(400_000.0), None, 5, lambda: next(calls))
