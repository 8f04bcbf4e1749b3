"""Times a large table with missing values in kmtest and in pandas with scikit-learn, for the end of docs/speed.md.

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
from benchmarking import blobs, describe_machine, distinct_start, print_table, quickest

import kmtest

ROWS, COLUMNS, K, MISSING_SHARE, STAGES = 1_000_000, 10, 10, 0.01, 30
PEER_PROGRAM = f"""
import pandas, sklearn.cluster
rows = pandas.read_csv("missing.csv").dropna()
model = sklearn.cluster.KMeans({K}, n_init=1, random_state=1).fit(rows)
rows.assign(cluster=model.labels_, distance=model.transform(rows).min(axis=1)).to_csv("out.csv", index=False)
"""
MAKE_FILES_PROGRAM = f"""
import numpy, pandas
points = numpy.load("missing.npy")
rows = pandas.DataFrame(points.round(4), columns=[f"x{{axis}}" for axis in range({COLUMNS})])
rows.to_csv("missing.csv", index=False)
rows[: len(rows) // 10].to_csv("tenth.csv", index=False)
"""
# A child's peak memory starts at the size of its parent. So each job is started by this small program, and not by us.
MEASURE_PROGRAM = "import os, sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)[2].ru_maxrss)"


def measure_process(arguments: list[str]) -> list[str]:
    """Run Python with these arguments three times, and return the shortest time and the peak memory in MB as text."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        Path("out.csv").unlink(missing_ok=True)
        done = subprocess.run([sys.executable, "-c", MEASURE_PROGRAM, sys.executable, *arguments], capture_output=True)
        times.append(time.perf_counter() - began)
        assert Path("out.csv").exists(), done.stderr
    return [f"{min(times):.2f}", f"{int(done.stdout.split()[-1]) * 1024 / 1e6:.0f}"]


def main() -> None:
    describe_machine("pandas", "scikit-learn")
    complete = blobs(ROWS, COLUMNS, K, 0.5)
    incomplete = np.where(np.random.default_rng(2).random(complete.shape) < MISSING_SHARE, np.nan, complete)
    start = distinct_start(complete, K)
    rows = [["Points", f"Seconds for {STAGES} stages", "Seconds for `best`"]]
    for name, points in {"complete": complete, f"{MISSING_SHARE:.0%} missing": incomplete}.items():
        jobs = ({"method": "kmeans", "init": start, "max_stages": STAGES}, {})
        times = [quickest(lambda: kmtest.cluster(points, K, missing="partial", **job), 3)[0] for job in jobs]  # noqa: B023
        rows.append([name, *(f"{seconds:.2f}" for seconds in times)])
    print_table(f"{ROWS:,} x {COLUMNS} points in memory, k = {K}", rows)

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        np.save("missing.npy", incomplete)
        subprocess.run([sys.executable, "-c", MAKE_FILES_PROGRAM], check=True)
        commands = {
            "`cluster --method kmeans --table`": f"cluster missing.csv -k {K} --method kmeans --model model.json",
            "`predict --table`": "predict model.json missing.csv",
            "the same, on a tenth of the rows": "predict model.json tenth.csv",
        }
        rows = [
            ["Job", "Seconds", "Peak MB"],
            ["pandas and scikit-learn, without those rows", *measure_process(["-c", PEER_PROGRAM])],
        ]
        rows += [
            [job, *measure_process(["-m", "kmtest", *line.split(), "--table", "out.csv"])]
            for job, line in commands.items()
        ]
    print_table("From a CSV file to a CSV file", rows)


if __name__ == "__main__":
    main()
