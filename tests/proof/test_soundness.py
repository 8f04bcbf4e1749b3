"""A lower bound is never above the optimum: against enumeration, the optimum on a line, and proven optima."""

import csv
import itertools
import math
import re
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from experiment_files import rows_of
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import kmtest_here
from scipy import sparse
from search_checks import blobs

import kmtest
from kmtest.proof import by_prices
from kmtest.proof.check_matrix import Scatter, check_matrix, pair_costs
from kmtest.proof.check_spheres import check_prices
from kmtest.proof.gains import Gains

DATA = Path(__file__).parents[3] / "shared" / "data"
quick = settings(max_examples=60, deadline=None, derandomize=True, database=None)
pytestmark = pytest.mark.filterwarnings("ignore::kmtest.KmtestWarning")


def subsets(n):
    return (some for size in range(1, n + 1) for some in itertools.combinations(range(n), size))


def exact_cost(points, weights, some):
    shares = [Fraction(weights[i]) for i in some]
    cost = 0
    for column in points[list(some)].T.tolist():
        values = list(map(Fraction, column))
        mean = sum(w * x for w, x in zip(shares, values)) / (sum(shares) or 1)
        cost += sum(w * (x - mean) ** 2 for w, x in zip(shares, values))
    return cost


def optimum(points, weights, k):
    """The least cost of any partition, in exact arithmetic."""
    costs = {frozenset(some): exact_cost(points, weights, some) for some in subsets(len(points))}
    least = costs
    for _ in range(k - 1):
        least = {
            rows: min([cost, *(costs[part] + least[rows - part] for part in costs if part < rows)])
            for rows, cost in least.items()
        }
    return least[frozenset(range(len(points)))]


@st.composite
def tiny_problems(draw, awkward=True):
    random = np.random.default_rng(draw(st.integers(0, 999)))
    n, dim = draw(st.integers(3, 7)), draw(st.sampled_from([1, 2, 2, 3, 4, 12] if awkward else [2, 3, 5]))
    points = random.normal(size=(n, dim)).round(draw(st.sampled_from([0, 1, 12])))
    weights = random.choice(draw(st.sampled_from([[1.0], [1, 2, 5.5], [0, 1e-9, 1, 1e9] if awkward else [3.0]])), n)
    weights[0] = weights[0] or 1
    if awkward:
        points[0] += draw(st.sampled_from([0, 0, 1e4, 1e12]))
        points = (points + draw(st.sampled_from([0, 1e6, 1e14]))) * draw(st.sampled_from([1, 1e-90, 1e100]))
    return points, weights, draw(st.integers(1 if awkward else 2, 3)), random


@quick
@given(tiny_problems(), st.sampled_from([0, 0.003, 0.05]), st.booleans())
def test_no_bound_is_above_the_optimum(problem, seconds, has_poor_result):
    points, weights, k, random = problem
    result = kmtest.cluster(random.normal(size=points.shape), k, "kmeans") if has_poor_result else None
    assert 0 <= kmtest.lower_bound(points, k, result, weights, seconds).value <= optimum(points, weights, k)


@quick
@given(tiny_problems(awkward=False), st.sampled_from([1e-4, 0.3]), st.sampled_from([0, 1e3]))
def test_the_check_of_any_prices_brackets_the_greatest_gain(problem, slack, expected_gain):
    points, weights, k, random = problem
    prices = random.exponential(2, len(points))
    gain = max(
        weights[list(some)] @ prices[list(some)] - exact_cost(points, weights, some) for some in subsets(len(points))
    )
    true = weights @ prices - k * gain
    bound = check_prices(points, weights, prices, k, expected_gain, slack, math.inf, 2).bound
    assert bound <= true and (expected_gain or bound >= true - k * slack - 1e-6)
    assert check_prices(points, weights, prices, k, 0, slack, -math.inf, 2).bound <= true


def test_a_check_that_is_cut_into_many_calls_or_cut_short(monkeypatch):
    points, weights, prices = blobs(40)[:40, :2].copy(), np.ones(40), np.full(40, 3.0)
    whole = check_prices(points, weights, prices, 3, 0, 1e-3, math.inf, 1)
    monkeypatch.setattr("kmtest.proof.check_spheres._WORK_IN_A_CALL", 10)
    assert check_prices(points, weights, prices, 3, 0, 1e-3, math.inf, 2).bound == pytest.approx(whole.bound, abs=4e-3)
    for calls in (1, 5, 40, 100):
        monkeypatch.setattr("kmtest.proof.check_spheres.clock", itertools.count().__next__)
        cut = check_prices(points, weights, prices, 3, 0, 1e-3, calls, 1)
        assert cut.bound <= prices.sum() - 3 * whole.gain and (calls > 5 or not cut.is_finished)


@quick
@given(tiny_problems(awkward=False), st.sampled_from([0, 0.1, 5]))
def test_any_matrix_and_any_origin_give_a_true_bound(problem, noise):
    points, weights, k, random = problem
    costs, scatter, least = pair_costs(points, weights), Scatter(noise * points[0]), optimum(points, weights, k)
    scatter.add(points, weights)
    assert check_matrix(costs, weights, costs + noise * random.normal(0.5, 1, costs.shape), k) <= least
    assert check_matrix(costs, weights, 100 * costs + 100, k) <= least and scatter.spectral_bound(k) <= least
    assert check_matrix(costs, weights, costs, k) == pytest.approx(scatter.spectral_bound(k), abs=1e-9)


def test_gains_their_slopes_and_a_climb_agree_with_their_formulas():
    random = np.random.default_rng(0)
    points, centers = np.sort(random.normal(size=(700, 3)), axis=0), random.normal(size=(9, 3))
    weights, prices, widths = random.uniform(0.5, 2, (3, 700))
    gains = Gains(points, weights, 3, 2)
    gains.set_widths(widths)
    gains.set_prices(prices)
    margins = np.maximum(prices + widths - ((points - centers[:, None]) ** 2).sum(axis=2), 0)
    assert gains.of(centers) == pytest.approx(
        np.where(margins > 2 * widths, margins - widths, margins**2 / 4 / widths) @ weights
    )
    assert gains.coverage(centers, np.arange(9.0)) == pytest.approx(np.arange(9) @ np.minimum(margins / 2 / widths, 1))
    means = [
        np.average(points, 0, weights * (row > 0)) if row.any() else center for row, center in zip(margins, centers)
    ]
    assert gains.climbed(centers, 1) == pytest.approx(np.array(means))


@pytest.mark.parametrize(("dim", "noise"), [(1, 0), (3, 0), (40, 0), (2, 0.02)])
def test_points_on_a_tilted_line(dim, noise, monkeypatch):
    monkeypatch.setattr(by_prices, "_FIRST_CELLS", 100)
    random = np.random.default_rng(dim)
    values, weights, direction = random.exponential(size=1500), random.uniform(0, 2, 1500), random.normal(size=dim)
    points = np.outer(values, direction / np.linalg.norm(direction)) + 1e4 + noise * random.normal(size=(1500, dim))
    least = kmtest.cluster(points if noise else values, 5, weights=weights).sse
    bound = kmtest.lower_bound(points, 5, weights=weights, time_limit=4)
    assert least * (0.8 if noise else 1 - 1e-7) < bound.value <= least and bound.method == (
        "prices" if noise else "line"
    )


def test_a_proof_on_the_means_of_cells(monkeypatch):
    monkeypatch.setattr(by_prices, "_FIRST_CELLS", 100)
    monkeypatch.setattr(by_prices, "_LEVEL_SECONDS", 1.0)
    points = np.random.default_rng(0).uniform(size=(4000, 2))
    assert 0.4 < kmtest.lower_bound(points, 4, time_limit=4).value / kmtest.cluster(points, 4).sse < 0.95


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the folder of public data")
def test_proven_optima():
    with open(DATA / "optima.tsv") as file:
        cases = [case for case in csv.DictReader(file, delimiter="\t") if case["status"] == "proven"]
    for case in cases:
        bound = kmtest.lower_bound(np.loadtxt(DATA / f"{case['name']}.txt"), int(case["k"]), time_limit=0.1)
        assert bound.value <= float(case["sse"]) * (1 + 1e-5), case


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{}, {"metric": "cosine"}])
def test_many_dimensions_in_groups(form, options, monkeypatch):
    monkeypatch.setattr("kmtest.proof.by_matrices.MOST_IN_A_GROUP", 100)
    points = form(np.random.default_rng(0).normal(size=(300, 20)) + 5 * np.eye(20)[np.arange(300) % 4])
    result = kmtest.cluster(points, 4, **options)
    bound = kmtest.lower_bound(points, 4, result, time_limit=20)
    assert 0.9 * result.sse < bound.value <= result.sse


def test_ctrl_c_gives_a_weaker_bound(monkeypatch, tmp_path):
    monkeypatch.setattr(by_prices.PriceSearch, "learn", lambda *_: signal.raise_signal(signal.SIGINT))
    points = np.random.default_rng(0).normal(size=(200, 2))
    assert 0 < kmtest.lower_bound(points, 2, time_limit=10).value < 0.95 * kmtest.cluster(points, 2).sse
    np.save(tmp_path / "d.npy", points)
    ran = kmtest_here("cluster -k 2 --prove 10", tmp_path / "d.npy")
    assert ran.status == 130 and "lower_bound" in ran.out


def test_a_long_proof_on_large_data_begins_with_a_short_one(monkeypatch):
    allowed = []
    monkeypatch.setattr(
        by_prices, "_bounds_on_levels", lambda *given: allowed.append(given[2] - by_prices.clock()) or []
    )
    points = np.random.default_rng(0).random((7000, 2))
    for n, seconds, proofs in ((7000, 600, 2), (7000, 10, 1), (5000, 600, 1)):
        allowed.clear()
        list(by_prices.bounds_by_prices(points[:n], np.ones(n), points[:3], by_prices.clock() + seconds, 1))
        assert len(allowed) == proofs and (allowed[0] < 2) == (proofs == 2)


def test_in_the_command_the_page_a_script_and_an_experiment(tmp_path, monkeypatch, no_plots, cells_here):
    monkeypatch.chdir(tmp_path)
    points = blobs(20) * [1, 100, *[1] * (blobs(20).shape[1] - 2)]
    np.save("d.npy", points)
    command = [sys.executable, "-m", "kmtest", "cluster", "d.npy", "-k", "3", "--prove", "5", "--report", "r.html"]
    Path("s.in").write_text("read_data_pts d.npy kcenters 3 prove 5 run_kmeans hybrid")
    texts = subprocess.check_output(command, text=True), Path("r.html").read_text(), kmtest_here("s.in").out
    assert all(re.search(r"proven within [\d.]+% of the optimum", text) for text in texts)
    result = kmtest.cluster(points, 3, standardize=True, prove=5)
    assert 0.9 * result.sse < result.figures["lower_bound"] <= result.sse
    assert 0.9 * result.sse < kmtest.lower_bound(points, 3, result).value <= result.sse
    Path("e.yaml").write_text(
        "settings: {read_data_pts: d.npy}\ngrid: {m: {a: {run_kmeans: best, prove: 1}, b: {run_kmeans: kmeans}}}"
    )
    kmtest.run_experiment("e.yaml", say=lambda _: None)
    assert all(0 < float(row["lower_bound"]) <= float(row["sse"]) for row in rows_of(Path("e-results")))
    for bound, said in ((1e99, "a bug"), (0.0, "the proof is weak")):
        monkeypatch.setattr("kmtest.proof.check_rows.ScaledRows.bound_in_own_units", lambda *_, bound=bound: bound)
        assert said in kmtest_here("cluster d.npy -k 3 --prove 0.01").out


def test_missing_values_and_trimming_are_refused():
    points = blobs(20)
    for call in (
        lambda: kmtest.cluster(points, 3, trim=0.1, prove=1),
        lambda: kmtest.lower_bound(points, 3, kmtest.cluster(points, 3, trim=0.1)),
        lambda: kmtest.lower_bound(np.where(points > points[0, 0], np.nan, points), 3),
    ):
        with pytest.raises(kmtest.InputError, match="a lower bound"):
            call()


@pytest.mark.parametrize("dim", [2, 12])
def test_a_far_row_does_not_hide_the_other_axes(dim):
    points = np.random.default_rng(1).normal(size=(40, dim))
    points[0] = 1e9
    assert 0.85 < kmtest.lower_bound(points, 3, time_limit=10).value / kmtest.cluster(points, 3).sse <= 1


def test_a_poor_result_is_not_blamed_on_the_proof(tmp_path):
    np.save(tmp_path / "d.npy", blobs(60))
    out = kmtest_here("cluster -k 4 --method kmeans --init box --max-stages 0 --prove 10", tmp_path / "d.npy").out
    assert "a longer search would pay" in out and "weak" not in out
