"""Each strategy of `best` is picked where its table says. The thresholds are the real ones."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import csr_array
from search_checks import blobs

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import BLOCKS
from kmtest.runtime.registry import load_code
from kmtest.search.methods.best import best, strategy_conditions
from kmtest.search.methods.best.strategies import STRATEGIES, pick_strategy
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings
from kmtest.search.state import Search


def with_a_missing_value(points):
    points[0, 0] = np.nan
    return points


def one_hot(n, dim):
    return np.eye(dim)[np.arange(n) % dim]


# the strategy, a function that makes the points, and the settings
CASES = [
    ("missing-values", lambda: with_a_missing_value(blobs(50)), {"missing": "partial"}),
    ("missing-values", lambda: with_a_missing_value(blobs(2**16, 32)), {"missing": "partial", "max_stages": 0}),
    ("start-only", lambda: blobs(50, 1), {"max_stages": 0}),
    ("start-only", lambda: blobs(2**16, 32), {"max_stages": 0}),
    ("sparse-vectors", lambda: csr_array(one_hot(2**16, 32)), {}),
    ("sparse-vectors", lambda: one_hot(2**16, 32), {"metric": "cosine"}),
    ("budget", lambda: blobs(2**16, 32), {}),
    ("budget", lambda: csr_array(blobs(2**16, 32)), {"metric": "cosine"}),
    ("budget", lambda: blobs(2**16 + 1), {}),
    ("budget", lambda: blobs(50), {"effort": 0.9}),
    ("budget", lambda: blobs(50), {"best_plan": "budget"}),
    ("cosine", lambda: blobs(2**16), {"metric": "cosine"}),
    ("line", lambda: blobs(200_000, 1), {}),
    ("cells", lambda: blobs(80_000, 8), {"best_plan": "trials"}),
    ("swap-trials", lambda: blobs(2**16), {}),
    ("swap-trials", lambda: blobs(79_999, 8), {"best_plan": "trials"}),
    ("swap-trials", lambda: blobs(80_000, 9), {"best_plan": "trials"}),
    ("swap-trials", lambda: blobs(80_000, 8), {"best_plan": "trials", "effort": 4}),
    ("swap-trials", lambda: blobs(2**16, 32), {"best_plan": "trials", "effort": 0.1}),
    ("swap-trials", lambda: blobs(2**16, 32), {"k": 1}),
    ("swap-trials", lambda: csr_array(one_hot(50, 32)), {}),
]


@pytest.fixture
def picked(monkeypatch):
    """The names of the strategies that searches report. Each search only evaluates its start."""
    names = []

    def evaluate_start(search):
        names.append(search.strategy)
        return search.start(), "effort"

    monkeypatch.setattr(best, "load_code", lambda code: evaluate_start)
    return names


@pytest.mark.parametrize(("name", "make_points", "settings"), CASES)
def test_the_first_strategy_that_applies_is_picked_and_reported(name, make_points, settings, picked):
    kmtest.cluster(make_points(), **{"k": 2, "init": "sample"} | settings)
    assert picked == [name]


@pytest.mark.parametrize(("n", "name"), [(100, "swap-trials"), (101, "breathing")])
def test_breathing_alone_is_for_data_whose_trials_take_too_much_memory(n, name, picked, monkeypatch):
    monkeypatch.setattr(strategy_conditions, "_MOST_TRIAL_BYTES", 100 * (24 * 2 + 160))
    kmtest.cluster(blobs(n), 2)
    assert picked == [name]


def test_blocks_get_the_coreset_whatever_their_shape():
    search = Search(DensePoints(blobs(50, 1)), Settings(2, max_stages=0), seeded_stream(1), None, ())
    search.data.kind = BLOCKS
    assert pick_strategy(search).name == "coreset"


@pytest.mark.parametrize(("name", "options"), [("size-limits", {"balanced": True}), ("trimming", {"trim": 0.1})])
def test_an_assignment_rule_has_its_own_strategy(name, options):
    assert kmtest.cluster(np.arange(30.0), 3, effort=0.1, **options).strategy == name


def test_every_strategy_has_a_case_above_and_code():
    tested = {name for name, _, _ in CASES} | {"breathing", "coreset"}
    assert sorted(strategy.name for strategy in STRATEGIES) == sorted([*tested, "size-limits", "trimming"])
    assert all(callable(load_code(strategy.code)) for strategy in STRATEGIES if strategy.name != "coreset")


def test_a_search_imports_no_other_strategy():
    program = "import sys, kmtest; kmtest.cluster([[0, 0], [1, 0], [5, 5]], 2); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    modules = {strategy.name: strategy.code.partition(":")[0] for strategy in STRATEGIES}
    assert {name for name, module in modules.items() if module in loaded} == {"swap-trials", "breathing", "start-only"}
    assert "dask" not in loaded
