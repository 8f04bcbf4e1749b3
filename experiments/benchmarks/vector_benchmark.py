"""Compares kmtest with faiss, SuperKMeans and scikit-learn on embeddings, images and sparse text, for docs/vectors.md.

    python experiments/benchmarks/vector_benchmark.py [-k K ...] [--times N] [--jobs PATTERN] [FILE.npy | FILE.npz ...]

Without files it draws 60,000 x 256 points. Each job is a process of its own. `--release NAME=FOLDER` adds the stages
of the kmtest in another folder, which must be able to take the data. It needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from benchmarking import (
    blobs,
    cost,
    describe_machine,
    distinct_start,
    in_own_process,
    named_releases,
    peak_megabytes,
    print_table,
    quickest,
)

import kmtest

STAGES = 20
Job = Callable[[Any, int], np.ndarray]  # It takes the points and k, labels every point, and returns the centers.


def start_centers(points: Any, k: int) -> np.ndarray:
    if isinstance(points, np.ndarray):
        return distinct_start(points, k)
    return points[np.random.default_rng(1).choice(points.shape[0], k, replace=False)].toarray()


def run_faiss(points: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(
        points.shape[1], k, niter=STAGES, max_points_per_centroid=len(points), min_points_per_centroid=1
    )
    model.train(points, init_centroids=start_centers(points, k))
    model.assign(points)
    return model.centroids


def run_superkmeans(points: np.ndarray, k: int, **options: Any) -> np.ndarray:
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, points.shape[1], sampling_fraction=1.0, max_points_per_cluster=len(points), **options)
    centers = model.train(points)
    model.assign(points, centers)
    return centers


def run_sklearn(points: Any, k: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    return KMeans(k, init=start_centers(points, k), max_iter=STAGES, tol=0).fit(points).cluster_centers_


def run_sklearn_batches(points: Any, k: int) -> np.ndarray:
    from sklearn.cluster import MiniBatchKMeans

    return MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_


def run_kmtest_stages(points: Any, k: int) -> np.ndarray:
    return kmtest.cluster(points, k, "kmeans", init=start_centers(points, k), max_stages=STAGES).centers


def run_kmtest(points: Any, k: int, **options: Any) -> np.ndarray:
    return kmtest.cluster(points, k, **options).centers


DENSE_ONLY: dict[str, Job] = {
    f"faiss, {STAGES} stages": run_faiss,
    f"SuperKMeans, {STAGES} stages": partial(
        run_superkmeans, iters=STAGES, hierarchical=False, early_termination=False
    ),
    "SuperKMeans, hierarchical": partial(run_superkmeans, hierarchical=True),
}
JOBS: dict[str, Job] = DENSE_ONLY | {
    f"scikit-learn, {STAGES} stages": run_sklearn,
    f"kmtest, {STAGES} stages": run_kmtest_stages,
    "kmtest, `effort=0.01`": partial(run_kmtest, effort=0.01),
    "kmtest, the default call": run_kmtest,
    "kmtest, `effort=4`": partial(run_kmtest, effort=4),
    "kmtest, `kmeans++` and one pass": partial(run_kmtest, method="kmeans", max_stages=0),
    "scikit-learn's `MiniBatchKMeans`": run_sklearn_batches,
    "kmtest's `MiniBatchKMeans`": lambda points, k: (
        kmtest.MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_
    ),
}


def is_sparse(path: str | None) -> bool:
    return path is not None and path.endswith(".npz")


def load_points(path: str | None, times: int) -> Any:
    """Return the points of a file, or drawn ones, repeated `times` times. Repeated dense rows get a little noise."""
    if is_sparse(path):
        from scipy import sparse

        return sparse.vstack([sparse.load_npz(path)] * times, "csr")
    points = np.asarray(blobs(60_000, 256, 300, 1.0) if path is None else np.load(path), np.float32)
    if times > 1:
        random = np.random.default_rng(0)
        noise = 0.1 * points[:1000].std()
        points = np.tile(points, (times, 1))
        for piece in np.array_split(points, 20 * times):
            piece += noise * random.standard_normal(piece.shape, np.float32)
    return points


def sparse_cost(points: Any, centers: np.ndarray) -> float:
    """Return the sum of squared distances from sparse points to their nearest centers."""
    others = (centers * centers).sum(axis=1) - 2 * (points @ centers.T)
    return float(others.min(axis=1).sum() + points.power(2).sum())


def measure_job(job: str, path: str | None, k: int, times: int) -> list[str]:
    """Run a job, and return its row of the table: its name, seconds, peak memory and cost."""
    points = load_points(path, times)
    JOBS[job](points[:2000], 20)  # This small run loads the libraries.
    seconds, centers = quickest(lambda: JOBS[job](points, k), 1)
    peak = peak_megabytes()
    if seconds < 2:  # A short time is noisy, so such a job is run again.
        seconds = min(seconds, quickest(lambda: JOBS[job](points, k), 2)[0])
    sse = sparse_cost(points, centers) if is_sparse(path) else cost(points, centers)
    return [job, f"{seconds:.2f}", f"{peak:.0f}", f"{sse:.5g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("-k", type=int, action="append", help="may be given more than once; default: 1000")
    parser.add_argument("--times", type=int, default=1, help="repeat the rows this many times")
    parser.add_argument("--jobs", default="", help="run only the jobs whose names match this regular expression")
    parser.add_argument("--release", action="append", default=[], metavar="NAME=FOLDER")
    arguments = parser.parse_args()
    releases = named_releases(arguments.release)
    describe_machine("faiss-cpu", "superkmeans", "scikit-learn")
    for path, k in product(arguments.files or [None], arguments.k or [1000]):
        jobs = [job for job in JOBS if re.search(arguments.jobs, job) and not (is_sparse(path) and job in DENSE_ONLY)]
        rows = [in_own_process(measure_job, job, path, k, arguments.times) for job in jobs]
        for name, folder in releases.items():
            for _ in range(2):  # The first process compiles.
                row = in_own_process(measure_job, f"kmtest, {STAGES} stages", path, k, arguments.times, release=folder)
            rows.append([f"release {name}, {STAGES} stages", *row[1:]])
        print_table(f"{Path(path or 'drawn').stem}, k = {k:,}", [["Job", "Seconds", "Peak MB", "SSE"], *rows])


if __name__ == "__main__":
    main()
