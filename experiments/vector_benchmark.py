"""Embeddings and images at a large k, beside faiss and scikit-learn: "Many dimensions" in docs/speed.md.

    python experiments/vector_benchmark.py [-k K] [FILE.npy ...]

Without files it draws 60,000 x 256 points. Each job is a process of its own. It needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from benchmarking import blobs, cost, describe_machine, distinct_start, peak_megabytes, table

import kmtest

STAGES = 20


def by_faiss(points: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(points.shape[1], k, niter=STAGES, max_points_per_centroid=len(points))
    model.train(points, init_centroids=distinct_start(points, k))
    model.assign(points)
    return model.centroids


def by_sklearn(points: np.ndarray, k: int) -> np.ndarray:
    from sklearn.cluster import MiniBatchKMeans

    return MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_


JOBS: dict[str, Callable[[np.ndarray, int], np.ndarray]] = {
    f"faiss, {STAGES} stages": by_faiss,
    f"`kmeans`, {STAGES} stages": lambda points, k: (
        kmtest.cluster(points, k, "kmeans", init=distinct_start(points, k), max_stages=STAGES).centers
    ),
    "`kmeans++` and one pass": lambda points, k: kmtest.cluster(points, k, "kmeans", max_stages=0).centers,
    "scikit-learn's `MiniBatchKMeans`": by_sklearn,
    "kmtest's `MiniBatchKMeans`": lambda points, k: (
        kmtest.MiniBatchKMeans(k, random_state=1).fit(points).cluster_centers_
    ),
}


def measured(job: str, path: str | None, k: int) -> list[str]:
    points = np.asarray(blobs(60_000, 256, 300, 1.0) if path is None else np.load(path), np.float32)
    JOBS[job](points[:2000], 20)  # loads the libraries
    began = time.perf_counter()
    centers = JOBS[job](points, k)
    seconds, peak = time.perf_counter() - began, peak_megabytes()
    return [job, f"{seconds:.2f}", f"{peak:.0f}", f"{cost(points.astype(np.float64), centers):.5g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("-k", type=int, default=1000)
    arguments = parser.parse_args()
    describe_machine("faiss-cpu", "scikit-learn")
    for path in arguments.files or [None]:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            rows = [pool.apply(measured, (job, path, arguments.k)) for job in JOBS]
        table(f"{Path(path or 'drawn').stem}, k = {arguments.k:,}", [["Job", "Seconds", "Peak MB", "SSE"], *rows])


if __name__ == "__main__":
    main()
