"""Times two whole jobs of an analyst beside pandas and scikit-learn, for docs/speed.md.

    python experiments/benchmarks/analyst_benchmark.py [ROWS]

Each job is a process of its own, timed from its start to its end. The benchmark needs the `bench` extra and Linux.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarking import blobs, describe_machine, print_table

MIXED_IN_SKLEARN = """
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.compose import ColumnTransformer
from sklearn.preprocessing import OneHotEncoder, StandardScaler
table = pd.read_csv("mixed.csv")
steps = [("numbers", StandardScaler(), list(table)[:10]), ("categories", OneHotEncoder(), list(table)[10:])]
table["cluster"] = KMeans(8, random_state=1).fit_predict(ColumnTransformer(steps).fit_transform(table))
table.to_csv("out.csv", index=False)
"""
# It takes the silhouette on a sample, as kmtest does, and draws no page.
RANGE_IN_SKLEARN = """
import numpy as np, pandas as pd
from sklearn import metrics
from sklearn.cluster import KMeans
points, random = pd.read_csv("numbers.csv").to_numpy(), np.random.default_rng(1)
for k in range(2, 11):
    labels = KMeans(k, random_state=1).fit_predict(points)
    metrics.silhouette_score(points, labels, sample_size=2000, random_state=1)
    metrics.calinski_harabasz_score(points, labels), metrics.davies_bouldin_score(points, labels)
    for _ in range(20):
        drawn = random.integers(len(points), size=len(points))
        shared = metrics.cluster.contingency_matrix(labels[drawn], KMeans(k).fit_predict(points[drawn]))
        (shared / (shared.sum(axis=0) + shared.sum(axis=1)[:, None] - shared)).max(axis=1)
"""
CLUSTER = ["-m", "kmtest", "cluster"]
JOBS = {
    "mixed columns: pandas and scikit-learn": ["-c", MIXED_IN_SKLEARN],
    "mixed columns: kmtest": [*CLUSTER, "mixed.csv", "-k", "8", "--categories", "auto", "--table", "out.csv"],
    "range of k: scikit-learn": ["-c", RANGE_IN_SKLEARN],
    "range of k: kmtest": [*CLUSTER, "numbers.csv", "-k", "2..10", "--stability", "20", "--report", "out.html"],
}


def write_tables(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    mixed = pd.DataFrame(blobs(rows, 10, 8, 0.5).round(4)).add_prefix("x")
    for values in (2, 3, 5, 8, 12):
        mixed[f"kind{values}"] = random.choice([f"value {number}" for number in range(values)], rows)
    mixed.to_csv(folder / "mixed.csv", index=False)
    pd.DataFrame(blobs(10_000, 20, 6, 0.7)).add_prefix("x").to_csv(folder / "numbers.csv", index=False)


def run(arguments: list[str], folder: Path) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a Python process."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e6


def main(rows: int) -> None:
    describe_machine("pandas", "scikit-learn")
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts at its parent's, so the tables are made in a process of their own.
        subprocess.run([sys.executable, __file__, str(rows), folder], check=True)
        figures = {name: min(run(arguments, Path(folder)) for _ in range(2)) for name, arguments in JOBS.items()}
    lines = [[name, f"{seconds:.1f}", f"{megabytes:,.0f}"] for name, (seconds, megabytes) in figures.items()]
    print_table("The quicker of two runs", [["Job", "Seconds", "Peak MB"], *lines])


if __name__ == "__main__":
    if len(sys.argv) > 2:
        write_tables(Path(sys.argv[2]), int(sys.argv[1]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
