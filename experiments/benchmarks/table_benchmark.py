"""A large table with gaps, from file to file, beside pandas and scikit-learn: the last part of docs/speed.md.

    python experiments/benchmarks/table_benchmark.py

Each job is a process of its own. It needs the `bench` extra.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from benchmarking import blobs, describe_machine, distinct_start, quickest, table

import kmtest

ROWS, COLUMNS, K, SHARE_OF_GAPS, STAGES = 1_000_000, 10, 10, 0.01, 30
PEER = f"""
import pandas, sklearn.cluster
rows = pandas.read_csv("gaps.csv").dropna()
model = sklearn.cluster.KMeans({K}, n_init=1, random_state=1).fit(rows)
rows.assign(cluster=model.labels_, distance=model.transform(rows).min(axis=1)).to_csv("out.csv", index=False)
"""
MAKE = f"""
import numpy, pandas
points = numpy.load("gaps.npy")
rows = pandas.DataFrame(points.round(4), columns=[f"x{{axis}}" for axis in range({COLUMNS})])
rows.to_csv("gaps.csv", index=False)
rows[: len(rows) // 10].to_csv("tenth.csv", index=False)
"""
# A child's peak starts at its parent's size, so a small process of its own starts it.
MEASURE = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"


def process(arguments: list[str]) -> list[str]:
    """The least seconds of three runs, and the peak in MB."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        Path("out.csv").unlink(missing_ok=True)
        done = subprocess.run([sys.executable, "-c", MEASURE, sys.executable, *arguments], capture_output=True)
        times.append(time.perf_counter() - began)
        assert Path("out.csv").exists(), done.stderr
    return [f"{min(times):.2f}", f"{int(done.stdout.split()[-1]) * 1024 / 1e6:.0f}"]


def main() -> None:
    describe_machine("pandas", "scikit-learn")
    whole = blobs(ROWS, COLUMNS, K, 0.5)
    gaps = np.where(np.random.default_rng(2).random(whole.shape) < SHARE_OF_GAPS, np.nan, whole)
    start, rows = distinct_start(whole, K), [["Points", f"Seconds for {STAGES} stages", "Seconds for `best`"]]
    for name, points in {"complete": whole, f"{SHARE_OF_GAPS:.0%} gaps": gaps}.items():
        jobs = ({"method": "kmeans", "init": start, "max_stages": STAGES}, {})
        times = [quickest(lambda: kmtest.cluster(points, K, missing="partial", **job), 3)[0] for job in jobs]  # noqa: B023
        rows.append([name, *(f"{seconds:.2f}" for seconds in times)])
    table(f"{ROWS:,} x {COLUMNS} points in memory, k = {K}", rows)

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        np.save("gaps.npy", gaps)
        subprocess.run([sys.executable, "-c", MAKE], check=True)
        commands = {
            "`cluster --method kmeans --table`": f"cluster gaps.csv -k {K} --method kmeans --model model.json",
            "`predict --table`": "predict model.json gaps.csv",
            "the same, on a tenth of the rows": "predict model.json tenth.csv",
        }
        rows = [["Job", "Seconds", "Peak MB"], ["pandas and scikit-learn, without those rows", *process(["-c", PEER])]]
        rows += [
            [job, *process(["-m", "kmtest", *line.split(), "--table", "out.csv"])] for job, line in commands.items()
        ]
    table("From a CSV file to a CSV file", rows)


if __name__ == "__main__":
    main()
