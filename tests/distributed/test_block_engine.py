"""The dask engine against one machine, on a real scheduler and real workers."""

import logging
import os
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from awkward_data import FAMILY
from dask_processes import closed_address
from search_checks import KMLTEST_METHODS

import kmtest
from kmtest.data.dense import DensePoints
from kmtest.distributed import block_store as store
from kmtest.distributed.client import _quiet
from kmtest.distributed.opening import open_values
from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.errors import InputError, KmtestError, KmtestWarning
from kmtest.search.driver import run_search
from kmtest.search.events import History, Listener
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings

da = pytest.importorskip("dask.array")
pytest.importorskip("distributed")

POINTS = kmtest.generate("clus_gauss", 3000, 3, colors=8, std_dev=0.2)
UNEVEN = (0, 1700, 1, 0, 299, 1000, 0)
WEIGHTS = np.random.default_rng(1).integers(0, 4, 3000) * 0.3
WEIGHTS[1700:2000] = 0  # two blocks have no weight at all


@pytest.fixture(autouse=True)
def client(shared_cluster):
    with shared_cluster.client.as_current():
        yield shared_cluster.client


def uneven(points=POINTS):
    return da.from_array(points, (UNEVEN, (2, points.shape[1] - 2)))


def story(result):
    return [(stage.move, stage.distortion, stage.reclassified) for stage in result.history]


def search_with_history(data, settings, stream, start, listener):
    history = History()
    return replace(run_search(data, settings, stream, start, [history, listener]), history=history.stages)


def assert_same(found, expected):
    np.testing.assert_array_equal(np.asarray(found.labels), expected.labels)
    np.testing.assert_array_equal(found.centers, expected.centers)
    np.testing.assert_array_equal(found.sizes, expected.sizes)
    assert (found.sse, found.stop, story(found)) == (expected.sse, expected.stop, story(expected))


def assert_true_to_centers(result, points):
    distances = ((points[:, None] - result.centers) ** 2).sum(axis=2)
    np.testing.assert_array_equal(np.asarray(result.labels), distances.argmin(axis=1))
    assert result.sse == pytest.approx(distances.min(axis=1).sum(), rel=1e-12)


@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_uneven_and_empty_blocks_give_one_machines_bits(weights):
    given = {"method": "kmeans", "init": POINTS[:7], "weights": weights}
    found = kmtest.cluster(uneven(), 7, **given)
    assert found.engine == "dask" and found.stop == "converged" and found.labels.chunks == (UNEVEN,)
    assert_same(found, kmtest.cluster(POINTS, 7, engine="brute", **given))


@pytest.mark.parametrize("method", KMLTEST_METHODS)
def test_kmltests_methods_take_the_same_course(method):
    given = {"method": method, "init": "sample", "max_stages": 8, "max_run_stage": 3}
    assert_same(kmtest.cluster(uneven(), 5, **given), kmtest.cluster(POINTS, 5, engine="brute", **given))


def test_unknown_chunks_small_integers_and_lazy_weights_in_many_dimensions():
    points = np.random.default_rng(2).integers(0, 256, (3000, 12), np.uint8)
    lazy, kept = uneven(points), points[:, 0] > 99
    weights = da.from_array(WEIGHTS[kept], 500)
    given = {"method": "kmeans", "init": points[:6], "max_stages": 4}
    found = kmtest.cluster(lazy[lazy[:, 0] > 99], 6, weights=weights, **given)
    assert_same(found, kmtest.cluster(points[kept], 6, weights=WEIGHTS[kept], engine="brute", **given))


@pytest.mark.parametrize(("rule", "k", "sse"), [("keep", 3, 1), ("drop", 2, 1), ("relocate", 3, 0.5)])
def test_empty_clusters(rule, k, sse):
    points = da.from_array(np.array([0, 1, 10, 11]), 1)
    found = kmtest.cluster(points, 3, "kmeans", init=[0, 1, 100], empty_clusters=rule)
    assert (found.k, found.sse) == (k, sse)


def test_the_cost_survives_far_from_the_origin():
    points = np.array([0, 1, 1e15, 1e15 + 1])
    assert kmtest.cluster(da.from_array(points, 3), 2, "kmeans", init=[0, 1e15]).sse == 1


@pytest.mark.parametrize("init", ["kmeans++", "sample", "box"])
def test_seeding_obeys_weights(init):
    points, weights = np.array([1e6, 0, 1, 1e6, 10, 11]), np.array([0, 1, 1, 0, 1, 1])
    found = kmtest.cluster(da.from_array(points, ((1, 3, 2),)), 2, "kmeans", init=init, weights=weights, max_stages=0)
    assert found.centers.min() >= 0 and found.centers.max() <= 11 and len(np.unique(found.centers)) == 2


def test_a_weighted_draw_is_one_machines():
    ours, theirs, whole = seeded_stream(3), seeded_stream(3), DensePoints(POINTS, WEIGHTS)
    with open_values(uneven(), WEIGHTS, None) as data:
        assert [data.draw(ours) for _ in range(8)] == [whole.draw(theirs) for _ in range(8)]


def test_too_few_distinct_points():
    with pytest.warns(KmtestWarning, match="only 2 distinct"):
        assert kmtest.cluster(da.from_array(np.repeat([1, 2], 5), 3), 3).sse == 0


def test_the_summary_keeps_a_small_far_cluster_that_no_center_is_on():
    from kmtest.search.methods.best.on_blocks import draw_coreset
    from kmtest.search.state import Search

    points = np.concatenate([POINTS[:-2], np.full((2, 3), 40.0)])
    with open_values(uneven(points), None, None) as data:
        search = Search(data, Settings(4, engine="dask"), seeded_stream(1), points[:4].copy(), ())
        summary = draw_coreset(search, search.start(), 300)
    assert 150 < summary.n < 400 and (summary.array[:, 0] == 40).sum() == 2
    assert summary.total_weight == pytest.approx(3000)
    other = points[100:110].copy()
    costs = [
        make_engine("brute", each, 10, EngineSettings()).evaluate(other).sse for each in (summary, DensePoints(points))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=0.1)


def test_best_leaves_a_bad_start_behind():
    start = np.concatenate([POINTS[:1] + np.arange(6)[:, None] * 1e-3, np.full((2, 3), 1e3)])
    found = kmtest.cluster(uneven(), 8, init=start, effort=0.1)
    assert_true_to_centers(found, POINTS)
    assert "summary" in [stage.move for stage in found.history] and found.sizes.all() and found.stop == "effort"
    assert found.sse <= 1.01 * kmtest.cluster(POINTS, 8, effort=0.1).sse


@pytest.mark.parametrize("draw", FAMILY, ids=lambda draw: draw.__name__)
def test_best_is_safe_on_awkward_data(draw, monkeypatch):
    monkeypatch.setattr(
        "kmtest.search.methods.best.on_blocks._POINTS_PER_CENTER", 20
    )  # or the summary would be all the points
    planted = draw(8000, 6, np.random.default_rng(0))
    found = kmtest.cluster(da.from_array(planted.points, (4000, 6)), planted.k, weights=planted.weights, effort=0.3)
    assert found.sse <= 1.02 * planted.cost()
    assert found.sse <= 1.01 * kmtest.cluster(planted.points, planted.k, "kmeans", weights=planted.weights).sse


def test_standardize_on_a_dask_array(client):
    points = POINTS * np.geomspace(1, 1000, POINTS.shape[1])
    start = points[:4]
    expected = kmtest.cluster(points, 4, "kmeans", init=start, standardize=True)
    result = kmtest.cluster(uneven(points), 4, "kmeans", init=start, standardize=True)
    assert result.centers == pytest.approx(expected.centers)
    assert np.array_equal(result.labels.compute(), expected.labels)


def test_points_in_memory_and_scripts(shared_cluster):
    points = np.tile(POINTS, (40, 1))  # enough for two blocks
    given = {"method": "kmeans", "init": POINTS[:4], "max_stages": 3}
    found = kmtest.cluster(points, 4, scheduler=shared_cluster.address, **given)
    assert found.engine == "dask" and isinstance(found.labels, np.ndarray)
    assert_same(found, kmtest.cluster(points, 4, **given))
    script = "stats silent seed 2 gen_data_pts max_tot_stage 5 0 0 0 validate yes engine {} run_kmeans swap"
    assert_same(*(kmtest.run_script(script.format(engine))[0] for engine in ("dask", "brute")))


def blocks_held(client):
    """Return the number of blocks on each worker."""
    return client.run(lambda: len(store._blocks))


def wait_until_no_block_is_held(client):
    for _ in range(600):
        if not any(blocks_held(client).values()):
            return
        time.sleep(0.05)
    raise AssertionError("the workers still hold blocks")


def test_blocks_go_with_their_search_and_labels_stay(shared_cluster, client):
    found = kmtest.cluster(uneven(), 3, "kmeans", max_stages=1, scheduler=shared_cluster.address)
    wait_until_no_block_is_held(client)
    assert isinstance(found.labels, da.Array)
    found.labels = found.labels.compute(scheduler="sync")
    assert_true_to_centers(found, POINTS)


def test_a_stage_that_is_run_twice_counts_the_same():
    with open_values(uneven(), None, None) as data:
        engine = make_engine("dask", data, 5, EngineSettings())
        start = POINTS[:5].copy()
        means = engine.evaluate(start).means
        first = engine.evaluate(means)
        engine.centers = start  # as if the answer had been lost
        assert engine.evaluate(means).reclassified == first.reclassified > 0


@contextmanager
def no_room_on_workers(client):
    def set_share(share):
        from kmtest.distributed import block_store as store

        store._MEMORY_SHARE = share

    client.run(set_share, 0)
    yield
    client.run(set_share, store._MEMORY_SHARE)


def test_blocks_that_leave_memory_give_the_same_bits(shared_cluster, client):
    class Spills(Listener):
        def finished(self, result):
            self.files = list(shared_cluster.folder.glob("**/kmtest-block-*.npy"))

    settings, spills = Settings(6, "kmeans", engine="dask", max_stages=4), Spills()
    with no_room_on_workers(client), open_values(uneven(), WEIGHTS, None) as data:
        found = search_with_history(data, settings, seeded_stream(1), None, spills)
    assert_same(found, kmtest.cluster(uneven(), 6, "kmeans", weights=WEIGHTS, max_stages=4))
    wait_until_no_block_is_held(client)
    assert len(spills.files) == 4 and not any(file.exists() for file in spills.files)


def bad(row, column, value):
    points = POINTS.copy()
    points[row - 1, column - 1] = value
    return uneven(points)


@pytest.mark.parametrize(
    ("points", "given", "message"),
    [
        (bad(2500, 3, np.nan), {}, "row 2500, column 3 .* is nan"),
        (uneven(), {"weights": bad(1999, 1, -1)[:, 0] * (np.arange(3000) == 1998)}, "weights: row 1999"),
        (uneven(), {"weights": np.zeros(3000)}, "all weights are zero"),
        (uneven(), {"weights": da.ones(7)}, r"shape \(7,\)"),
        (uneven()[uneven()[:, 0] > 99], {}, "no points"),
        (uneven() + 1j, {}, "real numbers"),
        (uneven()[:1], {}, "k = 2 centers for n = 1"),
        (uneven(), {"method": "global"}, "method global needs all the points"),
        (uneven(), {"init": "kd-buckets"}, "init kd-buckets needs all the points"),
        (uneven(), {"missing": "drop"}, "missing drop needs all the points .* choose missing error"),
        (uneven() * 1e-200, {}, "underflow"),
        (uneven(), {"engine": "elkan"}, "engine elkan needs all the points"),
    ],
)
def test_refusals(points, given, message):
    with pytest.raises(InputError, match=message):
        kmtest.cluster(points, 2, **given)


def test_an_address_where_nobody_listens(monkeypatch):
    monkeypatch.setattr("kmtest.distributed.client.CONNECT_SECONDS", 0.3)
    address = closed_address()
    with pytest.raises(InputError, match=f"no Dask scheduler answered at {address}"):
        kmtest.cluster(uneven(), 2, scheduler=address)


def test_float32_blocks_stay_float32():
    points = np.random.default_rng(2).normal(size=(3000, 40)).astype(np.float32)
    given = {"method": "kmeans", "init": points[:5], "max_stages": 3}
    assert_same(kmtest.cluster(uneven(points), 5, **given), kmtest.cluster(points.astype(float), 5, **given))
    with open_values(uneven(points), None, None) as data:
        run_search(data, Settings(5, "kmeans", engine="dask", max_stages=0), seeded_stream(1))
        assert set(data.map(lambda block: block.data.values.dtype.name)) == {"float32"}


def test_weights_of_one_and_tiny_ones():
    given = {"method": "kmeans", "init": "sample", "max_stages": 3}
    assert_same(kmtest.cluster(uneven(), 5, weights=np.ones(3000), **given), kmtest.cluster(POINTS, 5, **given))
    given = {"method": "kmeans", "init": POINTS[:5], "max_stages": 3, "weights": WEIGHTS * 1e-310}
    assert_same(kmtest.cluster(uneven(), 5, **given), kmtest.cluster(POINTS, 5, **given))


def test_a_lazy_array_gets_lazy_predictions():
    found = kmtest.cluster(POINTS, 5, "kmeans")
    for points in (uneven(), uneven()[uneven()[:, 0] < 99]):
        labels = found.predict(points)
        assert isinstance(labels, da.Array)
        np.testing.assert_array_equal(labels.compute(scheduler="sync"), found.labels)
    with pytest.raises(InputError, match=r"block 6: .*row 500, column 3"):
        found.predict(bad(2500, 3, np.nan)).compute(scheduler="sync")


def test_an_error_in_the_users_graph_is_told_as_that():
    with pytest.raises(KmtestError, match=r"computing the Dask array failed \(ZeroDivisionError: [^;]*$"):
        kmtest.cluster(uneven().map_blocks(lambda rows: 1 // 0, meta=POINTS), 2)


def test_a_worker_with_another_kmtest_is_named(monkeypatch):
    monkeypatch.setattr("kmtest.distributed.client.__version__", "0.1")
    with pytest.raises(KmtestError, match=f"worker tcp://.* has kmtest {kmtest.__version__}, and this is 0.1"):
        kmtest.cluster(uneven(), 2)


def test_overlapping_searches_leave_logging_as_it_was():
    first, second, log = _quiet(), _quiet(), logging.getLogger("distributed.client")
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert log.filters and not logging.root.manager.disable
    second.__exit__(None, None, None)
    assert not log.filters


def test_blocks_leave_a_paused_worker_and_return_when_it_resumes(client, monkeypatch):
    def set_paused(is_paused, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9 if is_paused else 0.8

    def wait_for_running(count):
        while len(client.sync(client.scheduler.ncores_running)) != count:
            time.sleep(0.02)

    class Pauser(Listener):
        def staged(self, stage, details):
            homes.append({home.worker for home in data.placement._homes.values()})
            if stage.stage in (1, 3):
                client.run(set_paused, stage.stage == 1, workers=[min(homes[0])])
                wait_for_running(1 if stage.stage == 1 else 2)

    monkeypatch.setattr("kmtest.distributed.workers._PAUSE_SECONDS", 0)
    monkeypatch.setattr("kmtest.distributed.placement._LOOKOUT_SECONDS", 0)
    homes, points = [], np.tile(POINTS, (60, 1))
    with open_values(DensePoints(points), None, None) as data:
        settings = Settings(7, "kmeans", engine="dask", max_stages=5)
        found = search_with_history(data, settings, seeded_stream(1), POINTS[:7], Pauser())
    assert list(map(len, homes)) == [2, 2, 1, 1, 2, 2]
    assert_same(found, kmtest.cluster(points, 7, "kmeans", init=POINTS[:7], max_stages=5))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_mini_batch_comes_near_a_descent(weights):
    descent = kmtest.cluster(POINTS, 8, "kmeans", init=POINTS[:8], weights=weights)
    found = kmtest.cluster(uneven(), 8, "mini-batch", init=POINTS[:8], weights=weights, batch_size=200)
    assert (
        found.sse < 1.15 * descent.sse
        and found.sse < 0.8 * found.history[0].distortion * descent.sse / descent.distortion
    )
    assert np.array_equal(np.asarray(found.labels), found.predict(POINTS))


def test_a_killed_worker_changes_nothing(shared_cluster, client):
    class Killer(Listener):
        def staged(self, stage, details):
            if stage.stage == 3:
                held, pids = blocks_held(client), client.run(os.getpid)
                busiest = pids[max(held, key=held.get)]
                (self.victim,) = (process for process in shared_cluster.started if process.pid == busiest)
                self.victim.kill()

    killer = Killer()
    wait_until_no_block_is_held(client)
    with open_values(uneven(), None, None) as data:
        found = search_with_history(data, Settings(7, "kmeans", engine="dask"), seeded_stream(1), POINTS[:7], killer)
    assert killer.victim.wait() < 0 and len(client.nthreads()) == 1 and found.stages > 4
    assert_same(found, kmtest.cluster(POINTS, 7, "kmeans", "brute", POINTS[:7]))
