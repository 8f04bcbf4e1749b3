"""Each split rule builds its own tree, and ends soon on any data."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest

from kmtest.data.dense import DensePoints
from kmtest.data.points import UNWEIGHTED
from kmtest.engines import SPLIT_RULES
from kmtest.tree.cell_tree import START, STOP, build_cell_tree, cell_tree

RULES = [rule for rule in SPLIT_RULES if rule != "suggest"]
rng = np.random.default_rng(11)
SHAPES = {
    "uniform": rng.uniform(size=(300, 2)),
    "clusters": rng.uniform(size=(6, 5))[rng.integers(6, size=300)] + 0.003 * rng.normal(size=(300, 5)),
    "heavy tails": rng.standard_cauchy((300, 2)),
    "line": rng.exponential(size=(200, 1)) ** 4,
}
TIED = {
    "lattice": rng.permutation(np.array(list(itertools.product(range(17), repeat=2)), float)),
    "duplicates": rng.integers(3, size=(300, 2)).astype(float),
}
DEGENERATE = {
    "zeros and ones": np.repeat([[0.0], [1.0]], 100_000, axis=0),
    "next double": np.repeat([[1.0], [np.nextafter(1, 2)]], 50, axis=0),
    "least double": np.repeat([[0.0, 0.0], [5e-324, 0.0]], 50, axis=0),
    "one point": np.full((5000, 2), 0.1),
    "zeros and ones in the plane": np.tile([[0.0, 0.0], [1.0, 1.0]], (5000, 1)),
    "one flat axis": np.column_stack([np.zeros(5000), np.arange(5000.0)]),
    "two outliers": np.vstack([rng.uniform(size=(5000, 2)) * 1e-150, [[1e150, 0], [0, -1e150]]]),
    "flat after one cut": np.column_stack([np.arange(5000) % 2 * 1e9, np.arange(5000.0)]),
}
POWERS = 2.0 ** -np.arange(500.0)[:, None]
every_shape = pytest.mark.parametrize("points", SHAPES.values(), ids=SHAPES)


class Node(NamedTuple):
    slot: int
    points: np.ndarray
    low_count: int
    axis: int
    cut: float
    low: np.ndarray
    high: np.ndarray
    depth: int

    @property
    def sides(self):
        return self.high - self.low

    @property
    def values(self):
        return self.points[:, self.axis]

    def cuts_widest_spread_among(self, allowed):
        spreads = np.ptp(self.points, axis=0)
        return allowed[self.axis] and spreads[self.axis] == spreads[allowed].max()


def inner_nodes(tree):
    dim, waiting = tree.points.shape[1], [(0, 0, len(tree.points), 1)]
    while waiting:
        slot, start, stop, depth = waiting.pop()
        if stop - start > tree.bucket_size:
            first, middle, last, axis = tree.spans[slot]
            assert start == first < middle < last == stop
            cell = tree.rows[slot, : 2 * dim].reshape(2, dim)
            yield Node(slot, tree.points[start:stop], middle - start, axis, tree.cuts[slot], *cell, depth)
            waiting += (slot + 1, start, middle, depth + 1), (slot + middle - start, middle, stop, depth + 1)


def build(points, rule, bucket_size=1):
    return build_cell_tree(points, UNWEIGHTED, rule, bucket_size)


def work(tree):
    """The sum of the sizes of the inner nodes."""
    return int((tree.spans[:, STOP] - tree.spans[:, START]).sum())


@pytest.mark.parametrize("bucket_size", [1, 7, 1000])
@pytest.mark.parametrize("shape", [*SHAPES, *TIED])
@pytest.mark.parametrize("rule", RULES)
def test_cells_hold_their_points_and_cuts_part_them(rule, shape, bucket_size):
    points = {**SHAPES, **TIED}[shape]
    weights, dim = np.arange(len(points)) % 5 / 4, points.shape[1]
    tree = build_cell_tree(points, weights, rule, bucket_size)
    assert sorted(tree.order) == list(range(len(points)))
    assert (tree.points == points[tree.order]).all()
    nodes = list(inner_nodes(tree))
    assert len(nodes) == np.count_nonzero(tree.spans[:, STOP])  # so no bucket was split
    assert tree.depth == max((node.depth for node in nodes), default=0)
    for node in nodes:
        assert ((node.low <= node.points) & (node.points <= node.high)).all()
        if node.axis >= 0:
            assert node.values[: node.low_count].max() <= node.cut <= node.values[node.low_count :].min()
        own = weights[tree.order[tree.spans[node.slot, START] : tree.spans[node.slot, STOP]]]
        totals = [*own @ node.points, own @ (node.points**2).sum(axis=1), own.sum()]
        assert np.allclose(tree.rows[node.slot, 2 * dim :], totals, 1e-12, 1e-10)


@every_shape
def test_kd_cuts_the_widest_spread_at_the_median(points):
    for node in inner_nodes(build(points, "kd")):
        assert node.cuts_widest_spread_among(node.sides >= 0)
        assert node.low_count == len(node.points) // 2


@every_shape
@pytest.mark.parametrize("rule", ["midpt", "sl_midpt"])
def test_midpoint_rules_halve_a_longest_side(points, rule):
    slides = 0
    for node in inner_nodes(build(points, rule)):
        assert node.cuts_widest_spread_among(node.sides >= 0.999 * node.sides.max())
        middle = (node.low + node.high)[node.axis] / 2
        assert node.cut == np.clip(middle, node.values.min(), node.values.max())
        slides += node.cut != middle
    assert (slides > 0) == (rule == "sl_midpt")


@every_shape
@pytest.mark.parametrize("rule", ["fair", "sl_fair"])
def test_fair_rules_cut_as_near_the_median_as_an_aspect_ratio_of_3_allows(points, rule):
    slides = 0
    for node in inner_nodes(build(points, rule)):
        assert node.cuts_widest_spread_among(node.sides >= 2 / 3 * node.sides.max())
        thinnest = np.delete(node.sides, node.axis).max(initial=0) / 3
        median = np.sort(node.values)[len(node.values) // 2]
        fair = np.clip(median, node.low[node.axis] + thinnest, node.high[node.axis] - thinnest)
        assert node.cut == np.clip(fair, node.values.min(), node.values.max())
        slides += node.cut != fair
    assert (slides > 0) == (rule == "sl_fair" and points.shape[1] > 1)


@every_shape
@pytest.mark.parametrize(("rule", "ratio"), [("midpt", 2.01), ("fair", 3.01), ("bbd", 2.01)])
def test_cells_stay_fat(points, rule, ratio):
    in_a_cube = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    assert all(node.sides.max() <= ratio * node.sides.min() for node in inner_nodes(build(in_a_cube, rule)))


@every_shape
def test_bbd_splits_at_midpoints_and_shrinks_to_boxes_that_hold_no_other_point(points):
    nodes = {node.slot: node for node in inner_nodes(build(points, "bbd"))}
    for node in nodes.values():
        if node.axis >= 0:
            assert (node.axis, node.cut) == (node.sides.argmax(), (node.low + node.high)[node.axis] / 2)
        elif node.low_count > 1:
            inner, rest = nodes[node.slot + 1], node.points[node.low_count :]
            assert ((node.low <= inner.low) & (inner.high <= node.high)).all()
            assert not ((inner.low < rest) & (rest < inner.high)).all(axis=1).any()
    assert any(node.axis < 0 for node in nodes.values())


SKEWED = {
    "powers": POWERS,
    "powers on a diagonal": POWERS * [1, 1],
    "powers on every axis": np.vstack([POWERS[:100] * axis for axis in np.eye(5)]),
    "powers from both sides": np.vstack([POWERS * [1, -1], POWERS * [-1, 0.3], 1 - POWERS[:50] * [1, 1]]),
}


@pytest.mark.parametrize("points", SKEWED.values(), ids=SKEWED)
def test_bbd_is_shallow_where_sliding_midpoint_is_deep(points):
    tree = build(points, "bbd")
    assert tree.depth <= 3 * math.log2(len(points)) < 100 < build(points, "sl_midpt").depth
    sizes = {}  # of the nodes on the way down to the present one
    for node in inner_nodes(tree):
        sizes[node.depth] = len(node.points)
        assert len(node.points) <= math.ceil(2 / 3 * sizes.get(node.depth - 4, 2 * len(points)))


@pytest.mark.parametrize("points", DEGENERATE.values(), ids=DEGENERATE)
@pytest.mark.parametrize("rule", RULES)
def test_degenerate_data_take_near_linear_work(rule, points):
    assert work(build(points, rule)) <= 3 * len(points) * math.log2(len(points))


@pytest.mark.parametrize("rule", RULES)
def test_powers_of_two_take_at_most_a_level_for_each_exponent(rule):
    """Midpoints peel these off one by one, but doubles have only so many exponents: more points add few levels."""
    assert build(POWERS, rule).depth < 500
    assert build(np.repeat(POWERS, 32, axis=0), rule).depth <= 510


def kmltest_tree(points, order, low, high):
    """The default rule with kmltest's two fingers. Rearranges `order`, and yields (low count, axis, cut) by node."""
    n = len(order)
    if n == 1:
        return
    axis = np.where(high - low >= 0.999 * (high - low).max(), np.ptp(points[order], axis=0), -1).argmax()
    values, middle = points[:, axis], (low[axis] + high[axis]) / 2
    cut = np.clip(middle, values[order].min(), values[order].max())
    left, ends = 0, []
    for in_front in values < cut, values <= cut:
        right = n - 1
        while left <= right:
            if in_front[order[left]]:
                left += 1
            elif not in_front[order[right]]:
                right -= 1
            else:
                order[[left, right]] = order[[right, left]]
        ends.append(left)
    count = 1 if middle < cut else n - 1 if middle > cut else np.clip(n // 2, *ends)
    yield count, axis, cut
    on_axis = np.arange(len(low)) == axis
    yield from kmltest_tree(points, order[:count], low, np.where(on_axis, cut, high))
    yield from kmltest_tree(points, order[count:], np.where(on_axis, cut, low), high)


@pytest.mark.parametrize("points", [*SHAPES.values(), *TIED.values()], ids=[*SHAPES, *TIED])
def test_the_default_rule_is_kmltests(points):
    order = np.arange(len(points))
    expected = list(kmltest_tree(points, order, points.min(axis=0), points.max(axis=0)))
    tree, _ = cell_tree(DensePoints(points), "suggest", None)
    assert [(node.low_count, node.axis, node.cut) for node in sorted(inner_nodes(tree))] == expected
    assert tree.order.tolist() == order.tolist()
