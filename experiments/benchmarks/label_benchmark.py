"""Times the labelling of a few new rows by a model, a result and an estimator, beside faiss's flat index.

    python experiments/benchmarks/label_benchmark.py [-k K ...] [--rows N ...] [--repeats N] [FILE.npy]

Without a file it draws float32 points in 256 dimensions. It needs the `bench` extra.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from benchmarking import blobs, describe_machine, distinct_start, print_table, quickest

import kmtest

PATIENCE = 0.2  # seconds for each cell of the table


def labellers(points: np.ndarray, k: int) -> dict[str, Any]:
    """Return each program's function from rows to labels, for centers after two stages on the points."""
    start = distinct_start(points, k)
    fit = partial(kmtest.cluster, points, k, "kmeans", init=start, max_stages=2)
    result = fit()
    index = faiss.IndexFlatL2(points.shape[1])
    index.add(result.centers.astype(np.float32))
    return {
        "faiss": partial(index.search, k=1),
        "`Model`": result.model.predict,
        "`Result`": result.predict,
        "`KMeans`": kmtest.KMeans(k, init=start, max_iter=2).fit(points).predict,
        "`Model`, cosine": fit(metric="cosine").model.predict,
        "`Model`, standardized": fit(standardize=True).model.predict,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("-k", type=int, nargs="+", default=[100, 4096])
    parser.add_argument("--rows", type=int, nargs="+", default=[1, 32, 64, 1024])
    parser.add_argument("--repeats", type=int, default=200)
    options = parser.parse_args()
    describe_machine("faiss-cpu", "scikit-learn")
    new_count = max(options.rows)
    count = new_count + max(5000, 4 * max(options.k))
    points = np.load(options.file, mmap_mode="r")[:count] if options.file else blobs(count, 256, 1000, 1.0)
    points = np.array(points, np.float32)
    table: list[list[Any]] = []
    for k in options.k:
        programs = labellers(points[new_count:], k)
        table = table or [["k", "Rows", *programs]]
        # One program runs all its cells in a row, because faiss's idle threads stay busy for a while after a call.
        columns = []
        for label in programs.values():
            for n in options.rows:  # These first calls load the kernels and prepare the centers.
                label(points[:n])
            runs = (quickest(partial(label, points[:n]), options.repeats, PATIENCE) for n in options.rows)
            columns.append([f"{1000 * seconds:.3f}" for seconds, _ in runs])
        table += [[k, *cells] for cells in zip(options.rows, *columns)]
    print_table(f"Milliseconds to label new float32 rows, d = {points.shape[1]}", table)


if __name__ == "__main__":
    main()
