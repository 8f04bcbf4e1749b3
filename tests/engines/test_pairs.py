"""Each engine prunes, in its own way, and counts what it does."""

import naive
import numpy as np
import pytest
from engine_checks import EXACT_ENGINES, blobs, new_engine

from kmtest.data.dense import DensePoints
from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.tree.box_tree import HIGH, START, STOP

POINTS, K = blobs(6000, 2, 50), 64
ALL_PAIRS = len(POINTS) * K
BOUND_KEEPERS = ["elkan", "hamerly", "drake", "annular", "heap", "exponion", "shallot"]


def lloyd_pairs(engine, stages=30, start=POINTS[:K]):
    centers, pairs = start.copy(), []
    for _ in range(stages):
        found = engine.evaluate(centers)
        centers = found.means
        pairs.append(found.pairs)
    return pairs


def total_pairs(name, **options):
    return sum(lloyd_pairs(new_engine(name, POINTS, K, **options)))


def test_brute_counts_every_pair():
    assert total_pairs("brute") == 30 * ALL_PAIRS


@pytest.mark.parametrize("name", [name for name in EXACT_ENGINES if name not in ("brute", "sketch")])
def test_clustered_data_are_pruned(name):
    assert len(POINTS) < total_pairs(name) < 30 * ALL_PAIRS / 4


def test_more_bounds_prune_more():
    pairs = {name: total_pairs(name) for name in BOUND_KEEPERS}
    assert pairs["elkan"] < pairs["drake"] < pairs["hamerly"] < pairs["heap"]
    assert pairs["shallot"] < pairs["exponion"] < pairs["annular"] < pairs["hamerly"]


@pytest.mark.parametrize("scale", [2.0**-490, 1, 1e149])
@pytest.mark.parametrize("name", BOUND_KEEPERS)
def test_bounds_spare_all_pairs_when_nothing_moves_even_after_a_huge_move(name, scale):
    engine, centers = new_engine(name, POINTS * scale, K), POINTS[:K] * scale
    engine.evaluate(np.full_like(centers, 1e150))
    pairs = [engine.evaluate(centers.copy()).pairs for _ in range(4)]
    assert pairs[0] > pairs[-1] == 0


def test_drake_gives_up_bounds_that_it_does_not_need():
    engine = new_engine("drake", POINTS, K)
    first = engine.evaluate(POINTS[:K].copy())
    assert (first.pairs, engine.bound_count) == (ALL_PAIRS, K // 4)
    lloyd_pairs(engine, start=first.means)
    assert engine.bound_count == K // 8


def test_sort_measures_the_centers_within_twice_the_distance_to_the_last_one():
    engine, centers = new_engine("sort", POINTS, K), POINTS[:K].copy()
    moved, last = engine.evaluate(centers).means, naive.nearest(POINTS, centers)
    to_last = naive.squared_distances(POINTS, moved)[np.arange(len(POINTS)), last]
    within = naive.squared_distances(moved, moved)[last] <= 4 * to_last[:, None]
    assert engine.evaluate(moved).pairs == np.count_nonzero(within)


def walk_pairs(tree, points, centers, choose, node=0):
    """The sum of |Z| over the calls of the papers' Filter(u, Z), with a leaf's points as a call each."""
    own = points[tree.order[tree.links[node, START] : tree.links[node, STOP]]]
    if not tree.links[node, HIGH]:
        return len(own) * len(centers)
    low, high = own.min(axis=0), own.max(axis=0)
    star = centers[choose(low, high, centers)]
    corners = np.where(centers > star, high, low)
    kept = centers[((corners - centers) ** 2).sum(axis=1) <= ((corners - star) ** 2).sum(axis=1)]
    children = (node + 1, tree.links[node, HIGH]) if len(kept) > 1 else ()
    return len(centers) + sum(walk_pairs(tree, points, kept, choose, child) for child in children)


def nearest_to_midpoint(low, high, centers):
    return naive.nearest([(low + high) / 2], centers)[0]


def nearest_to_box(low, high, centers):
    return ((centers - centers.clip(low, high)) ** 2).sum(axis=1).argmin()


@pytest.mark.parametrize("split_rule", ["suggest", "kd", "bbd"])
@pytest.mark.parametrize(
    ("name", "bucket_size", "choose"),
    [("filter", 1, nearest_to_midpoint), ("blacklist", 1, nearest_to_box), ("blacklist", 20, nearest_to_box)],
)
def test_tree_walks_count_pairs_as_the_papers_do(name, bucket_size, choose, split_rule):
    engine, centers = new_engine(name, POINTS, K, split_rule=split_rule, bucket_size=bucket_size), POINTS[:K].copy()
    for _ in range(2):
        found = engine.evaluate(centers)
        assert found.pairs == walk_pairs(engine.tree, POINTS, centers, choose)
        centers = found.means


def test_kd_center_obeys_the_tree_options():
    assert total_pairs("kd-center", bucket_size=K) == 30 * ALL_PAIRS
    assert total_pairs("kd-center", split_rule="kd") != total_pairs("kd-center", split_rule="midpt")


@pytest.mark.parametrize("name", ["filter", "blacklist", "classic"])
def test_a_tree_over_the_data_is_built_once(name):
    data = DensePoints(POINTS)
    first, second, other = (make_engine(name, data, K, EngineSettings(bucket_size=size)) for size in (8, 8, 9))
    assert first.tree is second.tree is not other.tree
    assert first.build_seconds == second.build_seconds != 0


def test_kd_center_skips_a_cell_that_is_far_along_an_axis_which_it_does_not_cut():
    """Both halves of the first cut are in reach of the point, but the far half's cell is not."""
    centers = np.array([[0.0, 0], [4, 0], [6, 0], [10, 0]])
    assert new_engine("kd-center", [[4.4, 100]], 4).evaluate(centers).pairs == 4


def test_yinyang_measures_nothing_once_the_centers_stand_still():
    points = blobs(3000, 9, 40, spread=0.3)
    engine, centers = new_engine("yinyang", points, 40), points[:40]
    pairs = [engine.evaluate(centers.copy()).pairs for _ in range(3)]
    assert pairs[0] >= 3000 * 40 and pairs[2] < 3000 / 10
