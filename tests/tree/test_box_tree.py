"""The trees of tight boxes."""

import numpy as np
import pytest

from kmtest.data.dense import DensePoints
from kmtest.data.points import UNWEIGHTED
from kmtest.engines import SPLIT_RULES
from kmtest.tree.box_tree import DEPTH, HIGH, START, STOP, midpoint_forest, rule_tree
from kmtest.tree.cell_tree import build_cell_tree

rng = np.random.default_rng(13)
SHAPES = {
    "normal": rng.normal(size=(700, 2)),
    "heavy tails": rng.standard_cauchy((500, 5)),
    "duplicates": rng.integers(4, size=(600, 2)),
    "powers": 2.0 ** -np.arange(500.0),
    "next double": np.repeat([1.0, np.nextafter(1, 2)], 50),
    "single": [[1.0, 2.0]],
}
every_shape = pytest.mark.parametrize(
    "points", [DensePoints(shape).array for shape in SHAPES.values()], ids=list(SHAPES)
)


def checked_nodes(tree, points):
    """Check what holds for any tree. Yields each node's points, and how many its low child has: none in a leaf."""
    n, links = len(points), tree.links
    assert sorted(tree.order) == list(range(n))
    assert (points[tree.order] == tree.columns[:, :n].T).all()
    assert sorted(at for root in tree.roots for at in range(links[root, START], links[root, STOP])) == list(range(n))
    for node, (start, stop, high, depth) in enumerate(links):
        own = points[tree.order[start:stop]]
        assert tree.boxes[node].tolist() == [*own.min(axis=0), *own.max(axis=0)]
        if high:
            assert start == links[node + 1, START] < links[node + 1, STOP] == links[high, START] < stop
            assert (links[high, STOP], links[node + 1, DEPTH], links[high, DEPTH]) == (stop, depth + 1, depth + 1)
        yield own, links[high, START] - start if high else 0


@every_shape
@pytest.mark.parametrize(("bucket_size", "parts"), [(2, 1), (16, 5)])
def test_the_forest_halves_the_widest_side_of_each_box(points, bucket_size, parts):
    for own, low_count in checked_nodes(midpoint_forest(points, bucket_size, parts, 1), points):
        assert (low_count > 0) == (len(own) > bucket_size and np.ptp(own, axis=0).any())
        if low_count:
            values = own[:, np.ptp(own, axis=0).argmax()]
            assert values[:low_count].max() <= (values.min() + values.max()) / 2 <= values[low_count:].min()


def test_threads_do_not_change_the_forest():
    points = DensePoints(rng.normal(size=(50_000, 2))).array
    assert len({b"".join(map(np.ndarray.tobytes, midpoint_forest(points, 32, 9, t))) for t in (1, 2, 7)}) == 1


def test_equal_points_share_a_leaf_of_the_forest():
    tree = midpoint_forest(DensePoints(np.repeat([0, 1], 100_000)).array, 16, 8, 1)
    assert tree.links[:, [START, STOP, HIGH]].tolist() == [[0, 100_000, 0], [100_000, 200_000, 0]]


@every_shape
@pytest.mark.parametrize(("bucket_size", "parts"), [(1, 1), (9, 4)])
@pytest.mark.parametrize("rule", [rule for rule in SPLIT_RULES if rule != "suggest"])
def test_a_rule_tree_is_that_rules_cell_tree(points, rule, bucket_size, parts):
    tree, cells = rule_tree(points, rule, bucket_size, parts), build_cell_tree(points, UNWEIGHTED, rule, bucket_size)
    nodes = [(len(own), low_count) for own, low_count in checked_nodes(tree, points)]
    assert all((low_count > 0) == (size > bucket_size) for size, low_count in nodes)
    assert [node for node in nodes if node[1]] == [(c - a, b - a) for a, b, c, _ in cells.spans.tolist() if c]
    assert (tree.order == cells.order).all()
