"""Counts how often `best` and other programs reach published costs, for the tables in docs/best.md.

    python experiments/benchmarks/optima_benchmark.py FOLDER

The folder holds a file NAME.txt for each data set, with one point on each line, and `optima.tsv` with the columns name,
k, sse and status (`proven` or `best-known`). The benchmark needs the `bench` extra.
"""

from __future__ import annotations

import csv
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np
from benchmarking import cost, describe_machine, print_table, quickest
from bkmeans import BKMeans
from sklearn.cluster import KMeans

import kmtest

REACHED = 5e-5  # A cost counts as reached if it is exceeded by at most this share, because published costs are rounded.
Program = Callable[[np.ndarray, int, int], np.ndarray]  # It takes the points, k and a seed, and returns the centers.


def best(points: np.ndarray, k: int, seed: int, effort: float = 1) -> np.ndarray:
    return kmtest.cluster(points, k, seed=seed, effort=effort).centers


def scikit_learn(points: np.ndarray, k: int, seed: int, starts: int) -> np.ndarray:
    return KMeans(k, n_init=starts, random_state=seed).fit(points).cluster_centers_


def bkmeans(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return BKMeans(n_clusters=k, random_state=seed).fit(points).cluster_centers_


def measure(program: Program, points: np.ndarray, k: int, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost and the seconds for each seed, after a small run that warms the program up."""
    program(points[:300], min(k, 5), 0)
    time.sleep(0.1)  # The threads of the program that ran last keep spinning for a while.
    runs = [quickest(partial(program, points, k, seed), 1) for seed in range(1, seeds + 1)]
    return np.array([cost(points, centers) for _, centers in runs]), np.array([seconds for seconds, _ in runs])


def compare_with_published(programs: dict[str, Program], folder: Path, status: str, seeds: int) -> None:
    """Run every program on the cases with this `status`, and print how close each comes to the published costs."""
    with open(folder / "optima.tsv", newline="") as file:
        cases = [row for row in csv.DictReader(file, delimiter="\t") if row["status"] == status]
    rows = [["Program", f"Reached, of {len(cases) * seeds}", "Mean excess", "Worst", "Seconds a case"]]
    for program, run in programs.items():
        found = [measure(run, kmtest.read_points(folder / f"{c['name']}.txt"), int(c["k"]), seeds) for c in cases]
        excess = np.array([costs / float(case["sse"]) - 1 for (costs, _), case in zip(found, cases)])
        figures = f"{100 * excess.mean():+.3f}%", f"{100 * excess.max():+.3f}%", f"{np.mean([t for _, t in found]):.3f}"
        rows.append([program, str((excess <= REACHED).sum()), *figures])
        if not program.startswith("best"):
            continue
        for case, row in zip(cases, excess):
            missed = (row > REACHED).sum()
            if missed:
                print(f"{program} misses {case['name']}, k = {case['k']}, for {missed} seeds, by up to {row.max():.3%}")
    print_table(f"{len(cases)} {status} values, {seeds} seeds each", rows)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seeds", default=5, type=click.IntRange(1), show_default=True)
def main(folder: Path, seeds: int) -> None:
    warnings.simplefilter("ignore")
    describe_machine("scikit-learn", "bkmeans")
    programs: dict[str, Program] = {
        "best": best,
        "sklearn, 1 start": partial(scikit_learn, starts=1),
        "sklearn, 10 starts": partial(scikit_learn, starts=10),
        "bkmeans": bkmeans,
    }
    compare_with_published(programs, folder, "proven", seeds)
    compare_with_published(programs | {"best, effort 20": partial(best, effort=20)}, folder, "best-known", seeds)


if __name__ == "__main__":
    main()
