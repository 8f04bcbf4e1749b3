"""Size limits: the assignment against SciPy's solvers, and the searches that use it."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import kmtest
from kmtest.assignment.fixed_centers import assign_points
from kmtest.assignment.rules import rule_for
from kmtest.assignment.sizes import transportation
from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.search.events import Interrupted, Listener

SEEDED = settings(derandomize=True, deadline=None, max_examples=120, database=None)
SEEDS = st.integers(0, 2**30)


def squares(points, centers):
    return np.nansum((points[:, None] - centers) ** 2, axis=2)


def least_cost(costs, least, most, weights=None):
    """The optimum of the transportation problem, by linear programming."""
    from scipy.sparse import eye, kron, vstack

    n, k = costs.shape
    of_rows, of_clusters = kron(eye(n), np.ones((1, k))), kron(np.ones((1, n)), eye(k))
    limits = np.concatenate([np.broadcast_to(most, k), -np.broadcast_to(least, k)])
    supply = np.ones(n) if weights is None else weights
    return linprog(costs.ravel(), vstack([of_clusters, -of_clusters]), limits, of_rows, supply).fun


def draw_points(random, n, dim):
    kind = random.integers(4)
    if kind == 0:
        return random.integers(3, size=(n, dim)).astype(float)  # Many rows are equal, and many costs tie.
    points = random.normal(size=(n, dim))
    if kind == 1:
        points += 50 * random.normal(size=(3, dim))[random.choice(3, n, p=[0.8, 0.15, 0.05])]
    return points**3 if kind == 2 else points


def draw_limits(random, n, k):
    """Return options that can be met, with their least and greatest sizes."""
    kind = random.integers(5)
    if kind == 0:
        return {"balanced": True}, n // k, -(-n // k)
    sizes = np.bincount(random.choice(k, n, p=random.dirichlet(np.ones(k))), minlength=k)
    least, most = np.maximum(sizes - random.integers(4, size=k), 0), sizes + random.integers(4, size=k)
    if kind == 1:
        return {"min_size": float(n // k * 3 // 4)}, n // k * 3 // 4, n
    if kind == 2:
        return {"max_size": most.tolist()}, 0, most
    return {"min_size": least.tolist(), "max_size": most.tolist()}, least, most


def engine_for(points, k, options, weights=None):
    return rule_for(options).make_engine("auto", DensePoints(points, weights), k, EngineSettings(threads=2))


@SEEDED
@given(SEEDS)
def test_the_assignment_is_optimal_at_every_stage(seed):
    random = np.random.default_rng(seed)
    k, dim = random.integers(2, 12), random.choice([1, 2, 3, 9])
    points = draw_points(random, random.integers(k, 250), dim)
    options, least, most = draw_limits(random, len(points), k)
    engine, centers = engine_for(points, k, options), random.choice(points, k)
    for step in (1, 0.001, 0.05, 3):  # After a small step, the bounds skip most of the points.
        centers = centers + step * random.normal(size=centers.shape) * (random.random((k, 1)) < 0.7)
        totals, costs = engine.evaluate(centers), squares(points, centers)
        sizes = np.bincount(engine.labels(), minlength=k)
        assert (least <= sizes).all() and (sizes <= most).all()
        assert totals.sse == pytest.approx(costs[np.arange(len(points)), engine.labels()].sum())
        assert totals.sse == pytest.approx(least_cost(costs, least, most), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_prices_prove_a_large_assignment_optimal(seed):
    """The prices come from a sample first, and the lists of moves run out. By duality, no labels cost less."""
    random = np.random.default_rng(seed)
    points, k = draw_points(random, 30_000, 2 + 3 * (seed % 3)), 13
    engine = engine_for(points, k, {"min_size": 2000.0, "max_size": 2500.0})
    for _ in range(3):
        centers = random.choice(points, k) + 0.1 * random.normal(size=(k, points.shape[1]))
        engine.evaluate(centers)
        prices, sizes = engine.prices[:-1] - engine.prices[-1], engine.sizes()
        costs = squares(points, centers) + prices
        assert (costs[np.arange(len(points)), engine.labels()] - costs.min(axis=1) <= 1e-9 * np.abs(costs).max()).all()
        assert (sizes[prices > 1e-9] == 2500).all() and (sizes[prices < -1e-9] == 2000).all()
        assert sizes.min() >= 2000 and sizes.max() <= 2500


@pytest.mark.parametrize("seed", range(30))
def test_a_move_that_sets_its_own_bound_is_not_lost(seed):
    """In separate groups the prices jump, so the lists are widened past bounds that rounding has made too high."""
    random = np.random.default_rng(seed)
    points = random.uniform(-1, 1, (12, 8))[random.integers(12, size=6000)] + 0.3 * random.normal(size=(6000, 8))
    centers = kmtest.cluster(points, 12, "kmeans", max_size=520, max_stages=3).centers
    engine = engine_for(points, 12, {"balanced": True})
    engine.evaluate(centers)
    costs = squares(points, centers) + engine.prices[:-1]
    assert (costs[np.arange(6000), engine.labels()] - costs.min(axis=1)).max() < 1e-9


def test_prices_recover_after_a_center_was_very_far_away():
    points = np.random.default_rng(0).normal(size=(120, 2))
    engine = engine_for(points, 4, {"balanced": True})
    engine.evaluate(points[:4] + np.array([[1e12], [0], [0], [0]]))
    assert engine.evaluate(points[:4].copy()).sse == pytest.approx(least_cost(squares(points, points[:4]), 30, 30))


def draw_weights(random, n):
    kind = random.integers(3)
    weights = random.integers(6, size=n).astype(float) if kind == 0 else random.lognormal(0, kind - 0.7, n)
    return weights + (np.arange(n) < 12)


@SEEDED
@given(SEEDS)
def test_split_weights_are_optimal_and_rounding_changes_a_load_by_less_than_a_row(seed):
    random = np.random.default_rng(seed)
    k, points = random.integers(2, 9), draw_points(random, random.integers(12, 150), 2)
    weights, centers = draw_weights(random, len(points)), random.choice(points, k) + 0.1
    mean, engine = weights.sum() / k, engine_for(points, k, {"balanced": True}, weights)
    loads = engine.evaluate(centers).weights
    assert np.abs(loads - mean).max() < weights.max()
    costs, prices = squares(points, centers), engine.prices[:-1]
    dual = weights @ (costs + prices).min(axis=1) - mean * prices.sum()
    assert dual == pytest.approx(least_cost(costs, mean, mean, weights), rel=1e-7, abs=1e-7)


@SEEDED
@given(SEEDS)
def test_limits_with_room_for_the_heaviest_row_are_met(seed):
    random = np.random.default_rng(seed)
    k, points = random.integers(2, 9), draw_points(random, random.integers(12, 300), 2)
    weights = draw_weights(random, len(points))
    mean, heaviest = weights.sum() / k, weights.max()
    least = max(mean - heaviest, 0) if seed % 2 else 0
    engine = engine_for(points, k, {"min_size": least, "max_size": mean + heaviest}, weights)
    for _ in range(3):
        loads = engine.evaluate(random.choice(points, k) + 0.1).weights
        assert least - 1e-9 <= loads.min() and loads.max() <= mean + heaviest + 1e-9


def test_tight_workloads_are_repaired_or_get_a_warning():
    random = np.random.default_rng(0)
    points, weights = random.normal(size=(300, 2)), random.integers(1, 10, 300).astype(float)
    weights[0] += -weights.sum() % 5
    mean = weights.sum() / 5
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert kmtest.cluster(points, 5, weights=weights, max_size=mean, effort=0.1).loads.tolist() == [mean] * 5
    with pytest.warns(kmtest.KmtestWarning, match="over max_size by 1"):
        assert kmtest.cluster(points[:3], 2, weights=[2, 2, 2], max_size=3).loads.max() == 4


@SEEDED
@given(SEEDS)
def test_limits_and_trimming_together_are_optimal(seed):
    random = np.random.default_rng(seed)
    k, points = random.integers(2, 9), draw_points(random, 100, 2)
    centers, left_out = random.choice(points, k) + 0.1, int(random.integers(1, 30))
    rule = rule_for({"balanced": True, "trim": left_out / 100})
    found = assign_points(DensePoints(points), centers, EngineSettings(), rule)
    least, most = (100 - left_out) // k, -((left_out - 100) // k)
    costs = np.pad(squares(points, centers), ((0, 0), (0, 1)))
    assert (found.labels() < 0).sum() == left_out
    assert found.sse == pytest.approx(least_cost(costs, np.r_[[least] * k, left_out], np.r_[[most] * k, left_out]))


RANDOM = np.random.default_rng(1)
UNEVEN = np.vstack([RANDOM.normal(size=(400, 3)), RANDOM.normal(6, 0.5, (103, 3))])
HOLED = np.where(RANDOM.random(UNEVEN.shape) < [0, 0.1, 0.1], np.nan, UNEVEN)


@pytest.mark.parametrize("method", ["kmeans", "best"])
@pytest.mark.parametrize(
    "more",
    [{}, {"metric": "cosine"}, {"standardize": True}, {"trim": 0.05}, {"missing": "partial"}, {"order": "center"}],
)
def test_a_search_keeps_the_limits_and_its_model_repeats_the_labels(method, more, tmp_path):
    points = HOLED if "missing" in more else UNEVEN
    result = kmtest.cluster(points, 5, method, balanced=True, effort=0.05, **more)
    assert np.ptp(result.sizes) <= 1 and result.sizes.tolist() == np.bincount(result.labels + 1)[1:].tolist()
    assert result.trimmed == (25 if "trim" in more else 0) == (result.labels < 0).sum()
    result.save(tmp_path / "m.json")
    model = kmtest.load_model(tmp_path / "m.json")
    assert model.predict(points).tolist() == result.labels.tolist() != model.predict(points, None, True).tolist()
    if not more or "missing" in more:
        costs = squares(points, result.centers)
        assert result.sse == pytest.approx(least_cost(costs, 100, 101))
        assert result.predict(points, ignore_limits=True).tolist() == costs.argmin(axis=1).tolist()
        if method == "kmeans":
            means = [np.nanmean(points[result.labels == j], axis=0) for j in range(5)]
            assert result.centers == pytest.approx(np.array(means))


@pytest.mark.parametrize("unit", [1, 1e-200])
def test_a_model_repeats_the_labels_of_weighted_rows(unit):
    weights = unit * np.random.default_rng(2).lognormal(size=len(UNEVEN))
    most = weights.sum() / 6 + weights.max()
    result = kmtest.cluster(UNEVEN, 6, weights=weights, max_size=most, effort=0.1)
    assert (
        result.loads == pytest.approx(np.bincount(result.labels, weights), rel=1e-12, abs=0)
        and result.loads.max() <= most
    )
    assert result.predict(UNEVEN).tolist() == result.labels.tolist()


def test_best_gives_each_limit_the_group_that_fits_it():
    sizes = [10, 80, 30, 50, 20, 65]
    points = np.repeat(20.0 * np.arange(12).reshape(6, 2) % 70, sizes, axis=0) + RANDOM.normal(size=(sum(sizes), 2))
    result = kmtest.cluster(points, 6, max_size=sizes[::-1])
    assert result.labels.tolist() == np.repeat(range(5, -1, -1), sizes).tolist()


def test_loose_limits_cost_nothing_and_best_beats_kmeans():
    assert kmtest.cluster(UNEVEN, 7, max_size=400, effort=0.3).sse <= 1.002 * kmtest.cluster(UNEVEN, 7).sse
    points = kmtest.generate("clus_gauss", 1500, 2, colors=25, std_dev=0.03)
    lloyd = min(kmtest.cluster(points, 15, "kmeans", balanced=True, seed=seed).sse for seed in range(1, 6))
    assert kmtest.cluster(points, 15, balanced=True, effort=0.3).sse <= lloyd


@pytest.mark.parametrize("weights", [None, np.resize([1.0, 0, 4], 40_000)], ids=["plain", "weighted"])
def test_a_search_on_a_sample_ends_on_all_points_whatever_the_threads(weights):
    points = kmtest.generate("clus_gauss", 40_000, 4).astype(np.float32)
    one, two = (kmtest.cluster(points, 6, weights=weights, balanced=True, effort=0.1, threads=n) for n in (1, 2))
    assert np.ptp(one.loads) <= (1 if weights is None else 8) and one.labels.tolist() == two.labels.tolist()
    assert "summary" in {stage.move for stage in one.history}


def test_equal_rows_are_divided():
    assert kmtest.cluster(np.ones((3000, 2)), 3, balanced=True).sizes.tolist() == [1000] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_size": 100}, "room for 5 x 100 = 500, but there are 503 rows"),
        ({"max_size": 100.9}, "room for 5 x 100 = 500"),
        ({"min_size": [100, 100, 100, 100, 104]}, r"100 \+ 104 = 504, but there are 503 rows"),
        ({"min_size": 50, "max_size": [200, 40, 200, 200, 200]}, "at least 50 for cluster 1, but .* at most 40"),
        ({"max_size": [300, 300]}, "2 numbers for k = 5"),
        ({"max_size": "1,000"}, "thousands"),
        ({"max_size": -1}, "not negative"),
        ({"max_size": float("nan")}, "not negative"),
        ({"max_size": 300, "weights": np.r_[400, np.ones(502)]}, "one row weighs 400"),
        ({"max_size": 200, "weights": np.full(503, 2)}, "1,000, but the rows weigh 1,006"),
        ({"min_size": 100, "trim": 0.1}, "453 rows after trimming"),
        ({"balanced": True, "max_size": 200}, "either balanced"),
        ({"balanced": True, "method": "hartigan"}, "choose method kmeans or best"),
        ({"balanced": True, "empty_clusters": "drop"}, "keep or relocate"),
        ({"max_size": [200, 200, 200, 200, 100], "order": "size"}, "order found"),
    ],
)
def test_what_cannot_be_met_is_refused(options, message, monkeypatch):
    monkeypatch.delattr(transportation.Transportation, "solve")  # So the refusal comes before any work.
    with pytest.raises(kmtest.InputError, match=message):
        kmtest.cluster(UNEVEN, 5, **options)


def test_a_range_of_k_is_checked_at_once_and_scored_by_its_labels():
    from sklearn.metrics import silhouette_score

    with pytest.raises(kmtest.InputError, match="at k = 2: max_size"):
        kmtest.choose_k(UNEVEN, range(2, 5), max_size=200)
    for result in kmtest.choose_k(UNEVEN, range(3, 5), max_size=200, effort=0.05, stability=2).results:
        assert result.figures["silhouette"] == pytest.approx(silhouette_score(UNEVEN, result.labels))
        assert result.sizes.max() <= 200 and min(result.figures["stability"]) > 0.2


class InterruptAtStage(Listener):
    def staged(self, stage, details):
        if stage.stage == 3:
            raise KeyboardInterrupt


def test_a_search_that_is_cut_short_keeps_the_limits(tmp_path, monkeypatch):
    result = kmtest.cluster(UNEVEN, 5, balanced=True, effort=1000, time_limit=0.05)
    assert result.stop == "time_limit" and np.ptp(np.bincount(result.labels)) == 1
    monkeypatch.setattr("kmtest.search.driver._QUICK_PASS_SECONDS", 0)
    np.save(tmp_path / "d.npy", UNEVEN)
    files = {"labels": tmp_path / "l.txt", "model": tmp_path / "m.json"}
    with pytest.raises(Interrupted):
        kmtest.cluster_file(tmp_path / "d.npy", 5, balanced=True, listeners=[InterruptAtStage()], **files)
    labels = np.loadtxt(files["labels"], int)
    assert np.ptp(np.bincount(labels)) == 1 and (kmtest.load_model(files["model"]).predict(UNEVEN) == labels).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_estimator(dtype):
    import pickle

    points = UNEVEN.astype(dtype)
    fitted = pickle.loads(pickle.dumps(kmtest.KMeans(5, min_size=90, effort=0.05, random_state=0).fit(points)))
    assert np.bincount(fitted.labels_).min() >= 90 and fitted.predict(points).tolist() == fitted.labels_.tolist()
    assert fitted.predict(points, ignore_limits=True).tolist() == fitted.transform(points).argmin(axis=1).tolist()
    assert fitted.score(points) == pytest.approx(-fitted.inertia_)
    assert fitted.set_params(min_size=None).fit(points).predict(points).tolist() == fitted.labels_.tolist()


@pytest.mark.parametrize(
    "damage", [{"prices": [0, 1]}, {"prices": ["0"] * 5}, {"max_size": "x"}, {"name": "size_limits"}]
)
def test_a_damaged_rule_is_refused(damage, tmp_path):
    kmtest.cluster(UNEVEN, 5, "kmeans", balanced=True).save(path := tmp_path / "m.json")
    record = json.loads(path.read_text())
    record["assignment"] |= damage
    path.write_text(json.dumps(record))
    with pytest.raises(kmtest.InputError, match="damaged"):
        kmtest.load_model(path)


def test_a_heavy_wild_row_does_not_switch_trimming_off():
    points = np.vstack([[[1000, 1000, 0]], 100 * RANDOM.normal(size=(5, 3)), UNEVEN[:194]])
    options = {"weights": np.r_[12, np.ones(199)], "trim": 0.05, "effort": 0.1}
    assert kmtest.cluster(points, 3, max_size=1000, **options).sse < 1.1 * kmtest.cluster(points, 3, **options).sse
    with pytest.raises(kmtest.InputError, match="one row weighs 12"):
        kmtest.cluster(points, 30, max_size=11, **options)
