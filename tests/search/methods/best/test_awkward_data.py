"""`best` on every route, and on both sides of each threshold, held to the planted cost and to `kmeans`.

The thresholds are moved down to the size of the test data. The last tests keep them where they are.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from awkward_data import FAMILY, Planted
from scipy.sparse import csr_array

import kmtest
from kmtest.search.methods.best import on_budget, strategy_conditions, work_plan

N = 4000
ABOVE_PLANTED, ABOVE_KMEANS = 1.02, 1.01


class Route(NamedTuple):
    dim: int
    strategy: str
    move: str  # a move in the history, which shows that the route was taken
    limits: dict = {}  # noqa: RUF012
    settings: dict = {}  # noqa: RUF012
    is_sparse: bool = False


LARGE = {(strategy_conditions, "_MOST_SMALL_VALUES"): 0}
VECTORS = LARGE | {(strategy_conditions, "_LEAST_VECTOR_VALUES"): 32 * N}
SAMPLED = LARGE | {(work_plan, "_POINTS_PER_CENTER"): 40, (work_plan, "_SAMPLE_VALUES"): 40_000}
TWO_LEVELS = LARGE | {(on_budget, "_LEAST_TWO_LEVEL_K"): 2}
LOW, LOWEST = {"effort": 0.1}, {"effort": 0.01}
ROUTES = {
    "one dimension": Route(1, "line", "optimum"),
    "small data": Route(32, "swap-trials", "swaps"),
    "just too large to be small": Route(33, "budget", "means"),
    "small data in a hurry": Route(32, "budget", "means", settings=LOW),
    "a tree": Route(3, "budget", "lloyd", LARGE),
    "a tree, least effort": Route(3, "budget", "lloyd", LARGE, LOWEST),
    "too few dimensions to anneal": Route(16, "budget", "lloyd", LARGE, LOW),
    "annealing, no round": Route(17, "budget", "means", LARGE | {(work_plan, "_SAMPLE_VALUES"): 2**30}, LOWEST),
    "a sample": Route(8, "budget", "summary", SAMPLED),
    "an annealed sample": Route(32, "budget", "summary", SAMPLED),
    "a sample, least effort": Route(8, "budget", "summary", settings=LOWEST),
    "an annealed sample, least effort": Route(32, "budget", "summary", settings=LOWEST),
    "two levels": Route(16, "budget", "lloyd", TWO_LEVELS, LOW),
    "sparse": Route(32, "", "means", VECTORS, is_sparse=True),
    "cosine": Route(12, "budget", "lloyd", LARGE, LOW | {"metric": "cosine"}),
    "cosine, annealed": Route(32, "budget", "means", LARGE, LOW | {"metric": "cosine"}),
    "missing values": Route(12, "missing-values", "summary", LARGE, LOW | {"missing": "partial"}),
}
every_kind = pytest.mark.parametrize("draw", FAMILY, ids=lambda draw: draw.__name__)


def assert_good(planted, points, **settings):
    settings["weights"] = planted.weights
    result = kmtest.cluster(points, planted.k, **settings)
    cost = planted.cosine_cost() if settings.get("metric") == "cosine" else planted.cost()
    assert result.sse <= ABOVE_PLANTED * cost
    assert result.sse <= ABOVE_KMEANS * kmtest.cluster(points, planted.k, "kmeans", max_stages=20, **settings).sse
    return result


@every_kind
@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_every_route(route, draw, monkeypatch):
    for (module, name), limit in route.limits.items():
        monkeypatch.setattr(module, name, limit)
    random = np.random.default_rng(0)
    planted = draw(N, route.dim, random)
    if "missing" in route.settings:
        planted.points[random.random(planted.points.shape) < 0.03] = np.nan
    result = assert_good(planted, csr_array(planted.points) if route.is_sparse else planted.points, **route.settings)
    assert result.strategy == (route.strategy or result.strategy)
    if draw is FAMILY[4]:  # How large a sample is worth drawing depends on k, so one kind of data shows the route.
        assert route.move in {stage.move for stage in result.history}


@every_kind
@pytest.mark.parametrize("most_density", [0, 1], ids=["dense partition", "sparse partition"])
def test_both_partitions_of_vectors(most_density, draw, monkeypatch):
    for (module, name), limit in VECTORS.items():
        monkeypatch.setattr(module, name, limit)
    monkeypatch.setattr(strategy_conditions, "_MOST_DENSITY", most_density)
    planted = draw(N, 32, np.random.default_rng(1))
    assert_good(planted, planted.points)


@pytest.mark.parametrize("offset", [2e7, 1.7e9])
def test_mostly_zeros_beside_a_huge_constant_column(offset):
    random, points = np.random.default_rng(0), np.zeros((2**15, 64))
    labels = random.integers(30, size=2**15)
    points[np.arange(2**15), 1 + labels] = random.normal(1, 0.1, 2**15)
    points[:, 0] = offset
    assert kmtest.cluster(points, 30).sse == pytest.approx(Planted(points, labels).cost())


@pytest.mark.parametrize(("rows", "offset"), [(1, 300), (5, 100), (1, 3e38)])
def test_far_rows_beside_one_cloud(rows, offset):
    points = np.random.default_rng(0).normal(size=(2**15, 64))
    points[:rows] += offset
    assert sorted(kmtest.cluster(points, 2).sizes) == [rows, 2**15 - rows]


def test_groups_beside_a_placeholder_for_no_data():
    planted = FAMILY[1](2**15, 64, np.random.default_rng(0))
    planted.points[planted.labels == 2] = 3e38
    assert_good(planted, planted.points)


def test_one_hot_rows_reach_their_optimum():
    """It gives the commonest values a cluster each, and one cluster to all the rest."""
    values = np.random.default_rng(0).integers(2000, size=20_000)
    rest = np.sort(np.bincount(values))[:-299]
    result = kmtest.cluster(csr_array((np.ones(20_000), (np.arange(20_000), values))), 300)
    assert result.sse == pytest.approx(rest.sum() - (rest**2).sum() / rest.sum(), rel=1e-3)


@pytest.mark.parametrize("n", [2**15 - 1, 2**15])
def test_multiples_of_a_few_directions_are_a_perfect_fit(n):
    random = np.random.default_rng(0)
    directions = random.normal(size=(100, 64))
    points = directions[random.integers(100, size=n)] * random.uniform(0.5, 5, (n, 1))
    result = kmtest.cluster(points, 200, metric="cosine")
    assert result.stop == "converged" and result.sse < 1e-24 and result.stages < 10
    with pytest.warns(kmtest.KmtestWarning, match="fewer than k = 2000 distinct directions"):
        kmtest.cluster(points, 2000, metric="cosine", init=np.tile(directions, (20, 1)))


def test_shuttle_reaches_its_best_known_cost_with_every_seed():
    """Its three far clusters have 1, 5 and 9 of 58,000 rows."""
    path = Path(__file__).parents[5] / "shared/data/shuttle.txt"
    if not path.exists():
        pytest.skip("needs the optional folder ../shared")
    points = kmtest.read_points(path)
    assert [kmtest.cluster(points, 4, seed=seed).sse for seed in range(4)] == pytest.approx([8.8691e8] * 4, rel=1e-5)
