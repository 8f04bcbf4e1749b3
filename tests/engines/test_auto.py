import numpy as np
import pytest
from engine_checks import blobs

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings, auto
from kmtest.engines.factory import make_engine


def choice(points, k, threads=1):
    return make_engine("auto", DensePoints(points), k, EngineSettings(threads=threads)).name


@pytest.mark.parametrize(
    ("n", "dim", "k", "engine"), [(100, 2, 5, "brute"), (50_000, 3, 1000, "filter"), (5000, 20, 2, "yinyang")]
)
def test_the_clear_cases_on_any_number_of_threads(n, dim, k, engine):
    assert {choice(blobs(n, dim, 10), k, threads) for threads in (1, 7)} == {engine}


def test_in_between_the_data_and_the_memory_decide(monkeypatch):
    tight, even = blobs(100_000, 8, 20, spread=0.005), np.random.default_rng(0).random((100_000, 8))
    assert (choice(tight, 32), choice(even, 32), choice(np.zeros((100_000, 8)), 32)) == ("filter", "yinyang", "filter")
    monkeypatch.setattr(auto, "total_memory", lambda: 2 * tight.nbytes)
    assert choice(tight, 32) == "yinyang"


def test_the_tree_is_not_chosen_for_many_centers_in_each_tight_cluster():
    assert choice(blobs(20_000, 8, 5), 512) == "yinyang"


def test_a_sketch_is_chosen_for_many_centers_in_many_dimensions_or_to_save_memory():
    points = np.random.default_rng(0).random((3000, 512))
    assert (choice(points, 2), choice(points, 500)) == ("yinyang", "sketch")
    long = np.zeros((300_000, 32), np.float32)
    assert (choice(long, 2), choice(long.astype(float), 2)) == ("sketch", "yinyang")
