"""Embeddings, images and sparse text beside faiss, SuperKMeans and scikit-learn: the figures of docs/vectors.md.

    python experiments/benchmarks/vector_benchmark.py [-k K ...] [--times N] [--jobs PATTERN] [FILE.npy | FILE.npz ...]

Without files it draws 60,000 x 256 points. Each job is a process of its own. It needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import multiprocessing
import re
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from benchmarking import blobs, cost, describe_machine, distinct_start, peak_megabytes, quickest, table

import kmtest

STAGES = 20
Job = Callable[[Any, int], np.ndarray]  # from points and k to centers, by way of every point's label


def start_of(points: Any, k: int) -> np.ndarray:
    if isinstance(points, np.ndarray):
        return distinct_start(points, k)
    return points[np.random.default_rng(1).choice(points.shape[0], k, replace=False)].toarray()


def by_faiss(points: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(
        points.shape[1], k, niter=STAGES, max_points_per_centroid=len(points), min_points_per_centroid=1
    )
    model.train(points, init_centroids=start_of(points, k))
    model.assign(points)
    return model.centroids


def by_superkmeans(points: np.ndarray, k: int, **options: Any) -> np.ndarray:
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, points.shape[1], sampling_fraction=1.0, max_points_per_cluster=len(points), **options)
    centers = model.train(points)
    model.assign(points, centers)
    return centers


def by_sklearn(points: Any, k: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    return KMeans(k, init=start_of(points, k), max_iter=STAGES, tol=0).fit(points).cluster_centers_


def by_sklearn_batches(points: Any, k: int) -> np.ndarray:
    from sklearn.cluster import MiniBatchKMeans

    return MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_


def by_stages(points: Any, k: int) -> np.ndarray:
    return kmtest.cluster(points, k, "kmeans", init=start_of(points, k), max_stages=STAGES).centers


def by_kmtest(points: Any, k: int, **options: Any) -> np.ndarray:
    return kmtest.cluster(points, k, **options).centers


DENSE_ONLY: dict[str, Job] = {
    f"faiss, {STAGES} stages": by_faiss,
    f"SuperKMeans, {STAGES} stages": partial(by_superkmeans, iters=STAGES, hierarchical=False, early_termination=False),
    "SuperKMeans, hierarchical": partial(by_superkmeans, hierarchical=True),
}
JOBS: dict[str, Job] = DENSE_ONLY | {
    f"scikit-learn, {STAGES} stages": by_sklearn,
    f"kmtest, {STAGES} stages": by_stages,
    "kmtest, `effort=0.01`": partial(by_kmtest, effort=0.01),
    "kmtest, the default call": by_kmtest,
    "kmtest, `effort=4`": partial(by_kmtest, effort=4),
    "kmtest, `kmeans++` and one pass": partial(by_kmtest, method="kmeans", max_stages=0),
    "scikit-learn's `MiniBatchKMeans`": by_sklearn_batches,
    "kmtest's `MiniBatchKMeans`": lambda points, k: (
        kmtest.MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_
    ),
}


def is_sparse(path: str | None) -> bool:
    return path is not None and path.endswith(".npz")


def points_of(path: str | None, times: int) -> Any:
    """`times` as many rows are the file's again and again, each dense copy with a little noise of its own."""
    if is_sparse(path):
        from scipy import sparse

        return sparse.vstack([sparse.load_npz(path)] * times, "csr")
    points = np.asarray(blobs(60_000, 256, 300, 1.0) if path is None else np.load(path), np.float32)
    if times > 1:
        random, size, points = np.random.default_rng(0), 0.1 * points[:1000].std(), np.tile(points, (times, 1))
        for piece in np.array_split(points, 20 * times):
            piece += size * random.standard_normal(piece.shape, np.float32)
    return points


def sparse_cost(points: Any, centers: np.ndarray) -> float:
    others = (centers * centers).sum(axis=1) - 2 * (points @ centers.T)
    return float(others.min(axis=1).sum() + points.power(2).sum())


def measured(job: str, path: str | None, k: int, times: int) -> list[str]:
    points = points_of(path, times)
    JOBS[job](points[:2000], 20)  # loads the libraries
    seconds, centers = quickest(lambda: JOBS[job](points, k), 1)
    peak = peak_megabytes()
    seconds = min(seconds, quickest(lambda: JOBS[job](points, k), 2)[0]) if seconds < 2 else seconds
    return [job, f"{seconds:.2f}", f"{peak:.0f}", f"{(sparse_cost if is_sparse(path) else cost)(points, centers):.5g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("-k", type=int, action="append", help="may be given more than once; default: 1000")
    parser.add_argument("--times", type=int, default=1, help="use so many times the rows")
    parser.add_argument("--jobs", default="", help="only the jobs that this pattern is found in")
    arguments = parser.parse_args()
    describe_machine("faiss-cpu", "superkmeans", "scikit-learn")
    for path, k in product(arguments.files or [None], arguments.k or [1000]):
        jobs = [job for job in JOBS if re.search(arguments.jobs, job) and not (is_sparse(path) and job in DENSE_ONLY)]
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            rows = [pool.apply(measured, (job, path, k, arguments.times)) for job in jobs]
        table(f"{Path(path or 'drawn').stem}, k = {k:,}", [["Job", "Seconds", "Peak MB", "SSE"], *rows])


if __name__ == "__main__":
    main()
