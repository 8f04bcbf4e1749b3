import naive
import numpy as np
import pytest
from hypothesis import given, settings
from search_checks import blobs, problems, run

from kmtest.data.dense import DensePoints
from kmtest.search.seeding import SEEDINGS, buckets
from kmtest.search.seeding.kmeans_parallel import Nearest, block_step
from kmtest.search.seeds import seeded_stream

every_seeding = pytest.mark.parametrize("init", SEEDINGS)
careful_seedings = pytest.mark.parametrize("init", ["kmeans++", "bradley-fayyad", "kd-buckets", "kmeans-parallel"])


def seeds(points, k, init, weights=None, **settings):
    centers = run(points, k, "kmeans", weights, init=init, max_stages=0, **settings).centers
    assert len(centers) == k
    return centers


@every_seeding
def test_an_outlier_without_weight_is_never_a_center(init):
    for seed in range(1, 6):
        assert seeds([1e6, 0, 1, 10, 11], 3, init, [0, 1, 1, 1, 1], seed=seed).max() <= 11


@careful_seedings
@pytest.mark.parametrize(
    ("points", "weights", "k", "places"),
    [
        ([7] * 10, None, 2, {7}),
        ([3], None, 1, {3}),
        ([1] * 5 + [2] * 5, None, 3, {1, 2}),
        ([1e6, 1, 2, -1e6], [0, 1, 1, 0], 4, {1, 2}),
        ([1, np.nextafter(1, 2)] * 50, None, 2, {1, np.nextafter(1, 2)}),
    ],
)
def test_few_distinct_points_each_get_a_center(init, points, weights, k, places):
    assert set(seeds(points, k, init, weights).ravel()) == places


@careful_seedings
def test_heavy_points_draw_the_centers(init):
    points, weights = np.arange(100.0), np.full(100, 1e-9)
    weights[[10, 20]] = 1
    assert sorted(seeds(points, 2, init, weights).ravel()) == pytest.approx([10, 20], abs=0.01)


@every_seeding
def test_a_seed_repeats_on_any_number_of_threads(init):
    points = blobs(30_000)
    one, many, other = (seeds(points, 6, init, seed=seed, threads=count) for seed, count in [(1, 1), (1, 7), (2, 1)])
    assert one.tobytes() == many.tobytes()
    assert (one.tobytes() == other.tobytes()) == (init == "kd-buckets")


@careful_seedings
def test_seeds_fit_better_than_a_sample(init):
    points = blobs(2000)
    fit, chance = (
        sum(naive.sse(points, seeds(points, 8, name, seed=seed)) for seed in (1, 2, 3)) for name in (init, "sample")
    )
    assert fit < 0.8 * chance


def naive_buckets(points, count):
    found = [points]
    while len(found) < count:
        bucket = found.pop(int(np.argmax([len(each) * each.var(axis=0).sum() for each in found])))
        offsets = bucket - bucket.mean(axis=0)
        beyond = offsets @ np.linalg.svd(offsets, full_matrices=False)[2][0] > 0
        found += [bucket[beyond], bucket[~beyond]]
    return sorted(bucket.mean(axis=0).tolist() for bucket in found)


@pytest.mark.parametrize(("dim", "count"), [(1, 9), (2, 1), (3, 25), (150, 4)])
def test_buckets_equal_the_naive_version_on_repeated_rows(dim, count):
    points, repeats = blobs(200, dim) * 0.5 ** np.arange(dim), np.random.default_rng(2).integers(0, 4, 200)
    means = sorted(buckets.bucket_means(DensePoints(points, repeats), count).tolist())
    np.testing.assert_allclose(means, naive_buckets(points.repeat(repeats, axis=0), count), atol=1e-12)


def test_buckets_end_at_the_distinct_points():
    points = 0.5 ** np.arange(700)
    assert sorted(buckets.bucket_means(DensePoints(points.repeat(2)), 10**9).ravel()) == sorted(points)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(problems())
def test_a_block_step_measures_as_the_oracle_does_with_or_without_memory(problem):
    points, weights, candidates = problem
    expected = naive.totals(points, candidates, weights)
    first = Nearest(np.zeros(len(points), np.int32), naive.squared_distances(points, candidates[:1]).ravel(), 1)
    for nearest in (None, first):
        offer = block_step(points, weights, candidates, np.random.default_rng(0), 2, nearest)
        assert offer.cost == pytest.approx(expected.sse)
        assert offer.weights == pytest.approx(expected.weights)


def test_a_round_draws_2k_points_by_cost_across_unequal_blocks():
    random, drawn = np.random.default_rng(3), []
    for _ in range(200):
        offers = [block_step(np.full((500, 1), x), None, np.zeros((1, 1)), random, 10) for x in (1.0, 2.0)]
        drawn.append([np.count_nonzero(offer.tickets > offers[0].cost + offers[1].cost) for offer in offers])
    assert np.mean(drawn, axis=0) == pytest.approx([4, 16], rel=0.1)


@pytest.mark.parametrize("seed", [1, 3])
def test_bradley_fayyad_keeps_the_best_fit_to_the_pooled_centers(seed):
    points, k, stream = blobs(900), 6, seeded_stream(seed)
    draws = stream.spawn().choice(len(points), (10, 90))
    start = DensePoints(points).sample(k, stream)
    solutions = [naive.lloyd(points[drawn], start, empty_clusters="relocate").centers for drawn in draws]
    fits = [naive.lloyd(np.concatenate(solutions), centers, empty_clusters="relocate") for centers in solutions]
    assert len({round(fit.sse, 6) for fit in fits}) > 1
    expected = min(fits, key=lambda fit: fit.sse).centers
    np.testing.assert_allclose(seeds(points, k, "bradley-fayyad", seed=seed), expected, rtol=1e-12)


def test_box_fills_the_box_evenly():
    low, high = np.array([-3, 10]), np.array([1, 30])
    shares = (seeds(np.repeat([low, high], 400, axis=0), 800, "box") - low) / (high - low)
    assert np.abs(np.sort(shares, axis=0) - np.linspace(0, 1, 800)[:, None]).max() < 0.07
