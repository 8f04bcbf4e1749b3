"""What the tests of the engines share: awkward data, the moves that searches make, and the check of one stage."""

from __future__ import annotations

from collections.abc import Iterator

import naive
import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.engines import ENGINES, EngineSettings
from kmtest.engines.factory import make_engine

EXACT_ENGINES = [name for name in ENGINES if name not in ("classic", "sparse", "dask")]


def new_engine(name, points, k, weights=None, **options):
    return make_engine(name, DensePoints(points, weights), k, EngineSettings(**{"threads": 1} | options))


def blobs(n, dim, count, spread=0.02, seed=1) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return rng.uniform(-1, 1, (count, dim))[rng.integers(count, size=n)] + spread * rng.normal(size=(n, dim))


def stages(points, k, weights=None, seed=1) -> Iterator[tuple[np.ndarray, naive.Totals]]:
    """Centers, and the oracle's totals for them, after every kind of move that a search can make."""
    rng = np.random.default_rng(seed)
    centers = now = None
    moves = "restart lloyd lloyd lloyd swap lloyd stay nudge nudge twin relocate lloyd far lloyd relocate reverse lloyd"
    for move in (moves + " drop lloyd add lloyd restart swap relocate lloyd").split():
        centers = points[rng.permutation(len(points))[:k]] if move == "restart" else centers.copy()
        j, point = rng.integers(len(centers)), points[rng.integers(len(points))]
        if move == "relocate":
            empty = np.flatnonzero(now.weights == 0)
            far = naive.farthest(points, centers, len(empty), weights)
            centers[empty[: len(far)]] = far
        elif move == "lloyd":
            centers = now.means
        elif move == "swap":
            centers[j] = point
        elif move == "nudge":  # by one unit in the last place, which makes and breaks ties
            centers = np.nextafter(centers, rng.choice([-np.inf, np.inf], centers.shape))
        elif move == "twin":
            centers[j] = centers[rng.integers(len(centers))]
        elif move == "far":
            centers[j] = min(1e6 * np.abs(points).max(), 1e150)
        elif move == "reverse":
            centers = centers[::-1].copy()
        elif move == "drop" and len(centers) > 1:
            centers = np.delete(centers, j, axis=0)
        elif move == "add":
            centers = np.vstack([point, centers])
        now = naive.totals(points, centers, weights)
        yield centers, now


def check_stages(engine, expected_stages) -> list[tuple]:
    """Hold an engine to the oracle at each stage. Returns its evaluations, as bytes."""
    points, weights = engine.data.rows(), engine.data.weights
    has_weight = np.full(len(points), True) if weights is None else weights > 0
    reach = max(np.abs(points).max(), 1e-300)
    before, record = None, []
    for stage, (centers, expected) in enumerate(expected_stages):
        found, where = engine.evaluate(centers.copy(), count_moves=True), f"stage {stage}"
        assert np.array_equal(engine.labels(), expected.labels), where
        assert (abs(found.weights - expected.weights) <= 1e-14 * expected.weights).all(), where
        assert (abs(found.means - expected.means) <= 1e-14 * reach).all(), where
        sums = found.means * found.weights[:, None] if found.sums is None else found.sums
        assert (abs(sums - expected.sums) <= 1e-14 * reach * expected.weights[:, None]).all(), where
        allowed = 1e-12 * expected.sse + 1e-315  # squares that underflow have few bits
        assert abs(found.sse - expected.sse) <= allowed, where
        assert (abs(found.costs - expected.costs) <= allowed).all(), where
        comparable = before is not None and len(before.weights) == len(centers)
        moved = np.count_nonzero((before.labels != expected.labels) & has_weight) if comparable else None
        assert found.reclassified == moved, where
        before = expected
        record.append(_bits(engine, found))
    return record


def bits_at(engine, expected_stages) -> list[tuple]:
    """What `check_stages` returns, for an engine that is to equal one that it has checked."""
    return [_bits(engine, engine.evaluate(centers.copy(), count_moves=True)) for centers, _ in expected_stages]


def _bits(engine, found) -> tuple:
    return engine.labels().tobytes(), *(np.asarray(value).tobytes() for value in found[:-1])


def documents(n, dim, terms=6, topics=8, seed=1, whole=False):
    """A sparse matrix in which each topic favours terms of its own. `whole` values make many ties."""
    from scipy.sparse import coo_array

    rng = np.random.default_rng(seed)
    columns = (rng.zipf(1.3, (n, terms)) + rng.integers(topics, size=(n, 1)) * (dim // topics)) % dim
    values = np.ones(n * terms) if whole else rng.normal(1, 1, n * terms)
    return coo_array((values, (np.arange(n).repeat(terms), columns.ravel())), (n, dim)).tocsr()
