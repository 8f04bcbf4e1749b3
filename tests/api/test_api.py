import multiprocessing
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kmtest
from kmtest.engines.support.pairwise import squared_distances

POINTS = np.random.default_rng(0).integers(0, 100, (200, 2)).astype(float)


def descend(points, k=5, **arguments):
    return kmtest.cluster(points, k, **{"method": "kmeans", "engine": "brute"} | arguments)


def bits(result):
    return result.centers.tobytes(), result.labels.tobytes(), result.sse


@pytest.mark.parametrize("method", ["best", "kmeans", "hybrid"])
def test_inputs_are_left_as_they_were(method):
    given = [POINTS.copy(), POINTS[:5].copy(), np.arange(200.0)]
    before = [array.copy() for array in given]
    result = kmtest.cluster(given[0], 5, method, init=given[1], weights=given[2], effort=0.1, max_stages=20)
    for array, copy in zip(given, before):
        assert array.flags.writeable and (array == copy).all() and not np.shares_memory(array, result.centers)
    distances = ((POINTS[:, None] - result.centers) ** 2).sum(axis=2)
    assert (result.labels == distances.argmin(axis=1)).all()
    assert result.sse == pytest.approx(distances.min(axis=1) @ given[2])
    assert result.distortion == pytest.approx(result.sse / given[2].sum())
    assert [stage.stage for stage in result.history] == list(range(result.stages + 1))


FORMS = {
    "read-only": lambda points: np.frombuffer(points.tobytes()).reshape(-1, 2),
    "unaligned": lambda points: np.frombuffer(b"." + points.tobytes(), offset=1).reshape(-1, 2),
    "Fortran order": np.asfortranarray,
    "strided": lambda points: np.repeat(points[::-1], 2, axis=0)[::-2],
    "lists": np.ndarray.tolist,
    "pandas": lambda points: pytest.importorskip("pandas").DataFrame(points).astype({0: "Int64", 1: "float32"}),
    **{kind: lambda points, kind=kind: points.astype(kind) for kind in ("u1", "i8", "f2", "f4", ">f8", "g", "O")},
}


@pytest.mark.parametrize("form", FORMS)
def test_any_type_and_layout_gives_the_same_bits(form):
    assert bits(descend(FORMS[form](POINTS), init=FORMS[form](POINTS[:5]))) == bits(descend(POINTS, init=POINTS[:5]))


@pytest.mark.parametrize(
    ("points", "k", "arguments", "centers", "sse"),
    [
        (np.array([0, 16], np.uint8), 1, {}, [8], 128),
        ([0, 2, 4], 1, {}, [2], 8),
        ([0, 2, 4], 3, {}, [0, 2, 4], 0),
        ([7], 1, {}, [7], 0),
        ([0, 1, 10, 11], 2, {"weights": [3, 1, 1, 3]}, [0.25, 10.75], 1.5),
        ([0, 1, 10, 11, 1e6], 2, {"weights": [1, 1, 1, 1, 0]}, [0.5, 10.5], 1),
        ([0, 2, 3, 10], 2, {"init": [0, 2], "max_stages": 1}, [0, 5], 33),
    ],
)
def test_known_answers(points, k, arguments, centers, sse):
    result = descend(points, k, **arguments)
    assert (sorted(result.centers.ravel()), result.sse) == (centers, sse)


def test_fewer_points_than_dimensions():
    assert descend(np.eye(3, 50), 2).sse == 1


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"points": [[0, 1], [2, np.nan]]}, "row 2, column 2"),
        ({"points": [0, np.inf]}, "row 2, column 1"),
        ({"points": [-1e200, 0, 1e200]}, "row 1, column 1"),
        ({"points": []}, "at least one row"),
        ({"points": None}, "points"),
        ({"points": [[1, 2], [3]]}, "equal length"),
        ({"points": [["a", "b"]]}, "real numbers"),
        ({"points": POINTS * 1j}, "real numbers"),
        ({"points": np.zeros((9, 2, 2))}, "(9, 2, 2)"),
        ({"k": 0}, "k = 0 centers for n = 200"),
        ({"k": 201}, "k = 201 centers for n = 200"),
        ({"k": 2.5}, "whole number"),
        ({"k": "3"}, "whole number"),
        ({"init": np.zeros((4, 3))}, "(4, 3), but 5 centers for these data need (5, 2)"),
        ({"init": "k-means++"}, "did you mean 'kmeans++'"),
        ({"weights": [1, 2]}, "shape (2,)"),
        ({"weights": -np.ones(200)}, "row 1"),
        ({"weights": np.zeros(200)}, "all weights are zero"),
        ({"method": "Lloyd"}, "did you mean 'lloyd'"),
        ({"engine": 3}, "unknown engine"),
        ({"seed": 0.5}, "seed"),
        ({"threads": 0}, "threads"),
        ({"effort": np.nan}, "effort"),
        ({"time_limt": 1}, "did you mean 'time_limit'"),
    ],
)
def test_bad_input_raises_value_error(arguments, said):
    with pytest.raises(ValueError, match=re.escape(said)):
        descend(**{"points": POINTS} | arguments)


def test_a_warning_points_at_the_caller():
    with pytest.warns(kmtest.KmtestWarning, match="only 1 distinct point") as caught:
        descend([7] * 10, 2)
    assert [warning.filename for warning in caught] == [__file__]


def threaded_search(seed):
    points = np.random.default_rng(0).normal(size=(60_000, 2))
    return bits(descend(points, 32, seed=seed, threads=2, max_stages=3))


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(threaded_search, range(1, 5)))
    assert together == [threaded_search(seed) for seed in range(1, 5)]
    assert len(set(together)) == 4


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_call_after_a_fork():
    in_parent = threaded_search(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_search, (1,)).get(120) == in_parent


def test_generate_draws_what_a_script_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kmtest.run_script("seed 7 distribution clus_gauss colors 3 std_dev 0.1 dim 4 gen_data_pts write_data_pts d.npy")
    drawn = kmtest.read_points("d.npy")
    assert (kmtest.generate("clus_gauss", len(drawn), 4, seed=7, colors=3, std_dev=0.1) == drawn).all()


@pytest.mark.parametrize("bad", [{"distribution": "normal"}, {"n": 0}, {"dim": -1}, {"colours": 2}, {"std_dev": -1}])
def test_generate_names_a_bad_argument(bad):
    with pytest.raises(ValueError, match=rf"\b{next(iter(bad))}\b"):
        kmtest.generate(**{"distribution": "gauss", "n": 5, "dim": 2} | bad)


def test_all_pairs_have_the_defined_distance():
    points, others = np.split(np.random.default_rng(0).normal(size=(70, 11)) + 1e8, [33])
    expected = sum((points[:, None, axis] - others[:, axis]) ** 2 for axis in range(11))
    assert (squared_distances(points, others, 2) == expected).all()
