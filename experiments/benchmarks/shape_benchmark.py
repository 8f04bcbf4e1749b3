"""Compares the default calls of several programs over a grid of shapes of data, for docs/speed.md.

    python experiments/benchmarks/shape_benchmark.py [--data FOLDER] [--release NAME=FOLDER ...] [--picture FILE.png]

`--data` names the folder with sentences.npy and fashion.npy; without it, only the drawn shapes run. `--release` adds
the kmtest in another folder, such as a checkout of an older release. `--large-k` runs one problem with k = 65,536
instead of the grid. Each job is a process of its own, and ends by labelling all the points. It needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from benchmarking import cost, describe_machine, in_own_process, named_releases, peak_megabytes, print_table, quickest
from shapes import LARGE_K, SHAPES

Job = Callable[[np.ndarray, int], np.ndarray]  # It takes the points and k, labels every point, and returns the centers.


class Figures(NamedTuple):
    seconds: float
    sse: float
    megabytes: float


def run_faiss(points: np.ndarray, k: int) -> np.ndarray:
    import faiss

    model = faiss.Kmeans(points.shape[1], k, min_points_per_centroid=1)  # That argument only silences a warning.
    model.train(points)
    model.assign(points)
    return model.centroids


def run_faiss_in_two_levels(points: np.ndarray, k: int) -> np.ndarray:
    import faiss
    from faiss.contrib.clustering import two_level_clustering

    centers = two_level_clustering(points, math.isqrt(k), k, verbose=False, min_points_per_centroid=1)[0]
    faiss.knn(points, centers, 1)
    return centers


def run_superkmeans(points: np.ndarray, k: int) -> np.ndarray:
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, points.shape[1])
    centers = model.train(points)
    model.assign(points, centers)
    return centers


def run_sklearn(points: np.ndarray, k: int) -> np.ndarray:
    from sklearn.cluster import KMeans

    return KMeans(k, random_state=1).fit(points).cluster_centers_


def run_kmtest(points: np.ndarray, k: int, **options: Any) -> np.ndarray:
    import kmtest

    return kmtest.cluster(points, k, **options).centers


def measure(job: Job, path: Path, k: int) -> Figures:
    """Return the quickest of a few runs. A long run is repeated once, since the first also loads or compiles code."""
    warnings.simplefilter("ignore")
    points = np.load(path)
    job(points[:2000], 20)
    first, centers = quickest(lambda: job(points, k), 1)
    peak = peak_megabytes()
    seconds = first if first > 10 else min(first, quickest(lambda: job(points, k), 7, patience=1.5)[0])
    return Figures(seconds, cost(points, centers), peak)


def draw(results: dict[str, dict[str, Figures]], path: Path) -> None:
    """Draw the time and the cost beside those of the first job, and the memory, with a row for each shape."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 7), layout="constrained")
    time_axes, cost_axes, memory_axes = figure.subplots(1, 3, sharey=True)
    shapes = list(results)
    jobs = list(results[shapes[0]])
    for job, marker in zip(jobs, "|xPv^osD<>"):
        pairs = [(results[shape][job], results[shape][jobs[0]]) for shape in shapes]
        style = {"marker": marker, "linestyle": "", "alpha": 0.85, "fillstyle": "full" if "kmtest" in job else "none"}
        time_axes.plot([own.seconds / base.seconds for own, base in pairs], shapes, label=job, **style)
        cost_axes.plot([100 * (own.sse / base.sse - 1) for own, base in pairs], shapes, **style)
        memory_axes.plot([own.megabytes for own, _ in pairs], shapes, **style)
    time_axes.set(xscale="log", xlabel=f"Time, as a multiple of {jobs[0]}'s")
    cost_axes.set(xscale="symlog", xlabel=f"Cost, in % above {jobs[0]}'s")
    memory_axes.set(xlabel="Peak memory, MB", xlim=(0, None))
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.xaxis.set_major_formatter("{x:g}")
    time_axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def print_tables(results: dict[str, dict[str, Figures]]) -> None:
    cells: dict[str, Callable[[Figures, Figures], str]] = {
        "Seconds": lambda own, base: f"{own.seconds:.2f} ({own.seconds / base.seconds:.1f}x)",
        "Cost beside the first job's": lambda own, base: f"{100 * (own.sse / base.sse - 1):+.2f}%",
        "Peak MB": lambda own, _: f"{own.megabytes:.0f}",
    }
    jobs = list(next(iter(results.values())))
    for title, cell in cells.items():
        rows = [[shape, *(cell(row[job], row[jobs[0]]) for job in jobs)] for shape, row in results.items()]
        print_table(title, [["Shape", *jobs], *rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--release", action="append", default=[], metavar="NAME=FOLDER")
    parser.add_argument("--shapes", default="", help="run only the shapes whose names match this regular expression")
    parser.add_argument("--large-k", action="store_true")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    if arguments.large_k and arguments.data is None:
        parser.error("--large-k needs --data")

    jobs: dict[str, Job] = {"faiss": run_faiss, "SuperKMeans": run_superkmeans, "scikit-learn": run_sklearn}
    releases = {f"release {name}": folder for name, folder in named_releases(arguments.release).items()}
    jobs |= dict.fromkeys(releases, run_kmtest)
    jobs |= {f"kmtest, effort {effort}": partial(run_kmtest, effort=effort) for effort in (0.1, 1, 10)}
    shapes = [shape for shape in SHAPES if re.search(arguments.shapes, shape.name)]
    if arguments.large_k:
        jobs = {"faiss in two levels": run_faiss_in_two_levels, "kmtest, effort 0.01": partial(run_kmtest, effort=0.01)}
        shapes = [LARGE_K]

    describe_machine("faiss-cpu", "superkmeans", "scikit-learn")
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "points.npy"
        for shape in shapes:
            if arguments.data or not shape.needs_files:
                np.save(path, shape.points(arguments.data or Path()))
                name = f"{shape.name}, k = {shape.k:,}"
                results[name] = {
                    job: in_own_process(measure, run, path, shape.k, release=releases.get(job))
                    for job, run in jobs.items()
                }
                print("done:", name, file=sys.stderr)
    print_tables(results)
    if arguments.picture:
        draw(results, arguments.picture)


if __name__ == "__main__":
    main()
