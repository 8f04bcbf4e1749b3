"""The engine for many dimensions: its bounds are true, and it is exact with principal axes and with `Recount`."""

import itertools
from unittest import mock

import naive
import numpy as np
import pytest
from engine_checks import blobs, check_stages, new_engine, stages
from hypothesis import given, settings
from hypothesis import strategies as st

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings, sketch_engine
from kmtest.engines.factory import make_engine
from kmtest.engines.support import sketch_plan
from kmtest.engines.support.recount import Recount
from kmtest.engines.support.sketch import POINT_ZERO, RADIUS, REST, STEP, frame_with_axes, plain_frame, sketch_of
from kmtest.engines.support.sketch_plan import sketch_points

SHAPES = {
    "normal": lambda r, n, d: r.normal(size=(n, d)),
    "a few long axes": lambda r, n, d: r.normal(size=(n, d)) / np.arange(1, d + 1),
    "of rank 3": lambda r, n, d: r.normal(size=(n, 3)) @ r.normal(size=(3, d)),
    "ties": lambda r, n, d: r.integers(2, size=(n, d)) * 1.0,
    "minute clusters": lambda r, n, d: r.normal(size=(n, d)) + 1e9 * r.integers(3, size=(n, 1)),
    "an outlier": lambda r, n, d: np.vstack([r.normal(size=(n - 1, d)), np.full(d, 1e40)]),
    "subnormal squares": lambda r, n, d: r.normal(size=(n, d)) * 1e-160,
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 999), dim=st.integers(17, 90), has_axes=st.booleans())
def test_sketches_bracket_every_distance(shape, seed, dim, has_axes):
    random = np.random.default_rng(seed)
    data = DensePoints(SHAPES[shape](random, 30, dim))
    frame = plain_frame(data)
    if has_axes:
        frame = frame_with_axes(frame, np.pad(np.linalg.qr(random.normal(size=(dim, 16)))[0], ((0, -dim % 16), (0, 0))))
    points, centers = (sketch_of(data.stored, frame, 1, of_centers) for of_centers in (False, True))
    x = (points.words.view(np.uint8) - float(POINT_ZERO)) * points.figures[:, [STEP]]
    c = centers.words.view(np.int8).astype(float) * centers.figures[:, [STEP]]
    assert np.abs(centers.words.view(np.int8)).max() <= 64
    kept, radii = naive.squared_distances(x, c), points.figures[:, [RADIUS]] + centers.figures[:, RADIUS]
    rests = points.figures[:, [REST]].astype(float), centers.figures[:, REST].astype(float)
    true = np.sqrt(naive.squared_distances(data.array, data.array)) * frame.scale
    assert (np.sqrt(kept + np.subtract(*rests) ** 2) - radii < true).all()
    assert (np.sqrt(kept + np.add(*rests) ** 2) + radii > true).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("axes", [0, 32])
def test_every_kind_of_move_in_many_dimensions(shape, axes, monkeypatch):
    monkeypatch.setattr(sketch_plan, "_LEAST_WORK", 0)
    monkeypatch.setattr(sketch_plan, "_LEAST_K", 1)
    monkeypatch.setattr(sketch_plan, "_SAMPLE", 128)
    monkeypatch.setattr(sketch_plan, "_choose_axis_count", lambda *_: axes)
    points = SHAPES[shape](np.random.default_rng(1), 150, 99)
    engine = new_engine("sketch", points, 37)
    check_stages(engine, stages(points, 37))
    assert 16 * len(engine._frame.axes) == axes


@pytest.mark.parametrize("weights", [None, np.resize([1, 0, 2.5], 200)])
def test_without_a_table_of_sums_the_totals_are_the_same(weights):
    points = blobs(200, 3, 9, 0.2)
    expected = list(stages(points, 12, weights))
    with mock.patch.object(sketch_engine.SketchEngine, "new_cluster_sums", lambda self, k: Recount(self.data, k, 2)):
        found = check_stages(engine := new_engine("sketch", points, 12, weights), expected)
    usual = check_stages(other := new_engine("sketch", points, 12, weights), expected)
    assert [stage[3:] for stage in found] == [stage[3:] for stage in usual]
    assert np.allclose(engine.cluster_sums.rows[:, :4], other.cluster_sums.rows[:, :4])


def test_axes_are_used_only_where_they_pay():
    random = np.random.default_rng(0)
    flat, even = (SHAPES[shape](random, 8000, 256) for shape in ("a few long axes", "normal"))
    cases = (flat, 2000), (flat, 50), (even, 2000)
    kept = [sketch_points(DensePoints(points), k, 1)[1].words.shape[1] * 4 for points, k in cases]
    assert kept[0] <= 64 and kept[1:] == [256, 256]


def test_a_point_whose_center_stays_tries_only_those_that_moved():
    points = blobs(500, 40, 100)
    engine, moved = new_engine("sketch", points, 100), points[:100].copy()
    moved[0] += 1e-3
    assert engine.evaluate(points[:100].copy()).pairs == 500 * 100
    members = np.count_nonzero(engine.labels() == 0)
    assert 0 < engine.evaluate(moved).pairs <= members * 100 + (500 - members) * 64  # its own group and the moved one
    assert engine.evaluate(moved.copy()).pairs == 0


def test_bounds_spare_the_far_groups():
    points = blobs(4000, 40, 100)
    engine = new_engine("sketch", points, 200)
    centers = engine.evaluate(points[:200].copy()).means
    for _ in range(6):
        totals = engine.evaluate(centers)
        assert engine.labels().tolist() == naive.nearest(points, centers).tolist()
        centers = totals.means + 1e-9  # so that every center moves
    assert totals.pairs < 4000 * 200 / 3


@pytest.mark.parametrize("zero_share", [0, 0.9])
def test_sums_of_byte_products_fit_in_16_bits(zero_share):
    random = np.random.default_rng(0)
    rows = random.choice([-1.0, 1.0], (200, 160)) * (random.random((200, 160)) >= zero_share)
    data = DensePoints(rows)
    points, centers = (sketch_of(data.stored, plain_frame(data), 1, of_centers) for of_centers in (False, True))
    x, c = points.words.view(np.uint8) - float(POINT_ZERO), centers.words.view(np.int8).astype(float)
    for first, half in itertools.product((0, 64, 128), (0, 1)):
        part = [axis for axis in range(first, min(first + 64, 160)) if axis % 4 // 2 == half]
        assert np.abs(x[:, part] @ c[:, part].T).max() < 2**15


@pytest.mark.parametrize("engine", ["sketch", "yinyang"])
def test_repeated_centers_win_no_point_and_are_not_measured_again_and_again(engine, monkeypatch):
    points = np.random.default_rng(0).normal(size=(500, 30))
    made, offered = make_engine(engine, DensePoints(points), 6, EngineSettings()), []
    assign = made.assign
    monkeypatch.setattr(made, "assign", lambda centers, previous: offered.append(centers) or assign(centers, previous))
    for rows in ([0, 0, 1, 1, 0, 2], [3, 0, 1, 1, 0, 2], [2, 0, 1, 4, 0, 2], [0, 1, 2, 3, 4, 5]):
        made.evaluate(points[rows])
        assert made.labels().tolist() == naive.nearest(points, points[rows]).tolist()
        assert np.count_nonzero(np.abs(offered[-1]).max(axis=1) <= np.abs(points).max()) == len(set(rows))
