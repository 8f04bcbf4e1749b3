"""Measures large files, many small problems and binary models, for docs/vectors.md.

    python experiments/benchmarks/embedding_benchmark.py [--parts sample,narrow,many,model] [--rows 2000000]

It writes files of some gigabytes to the temporary folder, and needs the `bench` extra.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from benchmarking import blobs, cost, describe_machine, print_table, quickest

import kmtest

DIM, K, SAMPLE = 256, 256, 100_000
PEAK = "import atexit, benchmarking, sys; atexit.register(lambda: print(benchmarking.peak_megabytes()))\n"
COMMAND = "from kmtest.cli.main import main; main()"
BY_HAND = f"""
import faiss, numpy as np
rows = np.load(sys.argv[1], mmap_mode="r")
drawn = np.sort(np.random.default_rng(1).choice(len(rows), {SAMPLE}, replace=False))
search = faiss.Kmeans({DIM}, {K}, max_points_per_centroid={SAMPLE})
search.train(rows[drawn].astype(np.float32))
found = [search.index.search(rows[at : at + 65536].astype(np.float32), 1) for at in range(0, len(rows), 65536)]
np.save(sys.argv[2], np.concatenate([labels for _, labels in found]))
print("sse", sum(squares.sum(dtype=float) for squares, _ in found))
"""


def process(code: str, *arguments: object) -> tuple[float, float, float]:
    """Return the seconds, the peak megabytes and the printed SSE of a process."""
    began = time.perf_counter()
    command = [sys.executable, "-c", PEAK + code, *map(str, arguments)]
    words = subprocess.run(command, cwd=Path(__file__).parent, check=True, stdout=subprocess.PIPE).stdout.split()
    return time.perf_counter() - began, float(words[-1]), float(words[words.index(b"sse") + 1])


def write_rows(path: Path, count: int, dtype: str) -> float:
    """Write rows around 1,000 means, and return their megabytes."""
    rows = np.lib.format.open_memmap(path, "w+", dtype, (count, DIM))
    random = np.random.default_rng(0)
    some = blobs(50_000, DIM, 1000, 0.5).astype(np.float32) * 20
    for at in range(0, count, len(some)):
        rows[at : at + len(some)] = (some + random.normal(size=DIM).astype(np.float32))[: count - at]
    rows.flush()
    return rows.nbytes / 1e6


def sample(folder: Path, count: int) -> None:
    table = [["Type", "File: MB", "Sample: MB", "kmtest: s", "MB", "By hand with faiss: s", "kmtest's cost"]]
    data, labels = folder / "rows.npy", folder / "labels.npy"
    for dtype in ("float16", "float32"):
        size = write_rows(data, count, dtype)
        flags = "cluster", data, "-k", K, "--sample", SAMPLE, "--labels", labels
        ours, theirs = min(process(COMMAND, *flags) for _ in range(2)), process(BY_HAND, data, labels)
        figures = f"{size:,.0f}", f"{size * SAMPLE / count:.0f}", f"{ours[0]:.1f}", f"{ours[1]:.0f}", f"{theirs[0]:.1f}"
        table.append([dtype, *figures, f"{ours[2] / theirs[2] - 1:+.1%}"])
    print_table(f"{count:,} x {DIM}, k = {K}, with a sample of {SAMPLE:,} and all labels", table)


def narrow(folder: Path, _: int) -> None:
    table = [["Type", "File: MB", "Seconds", "Peak: MB"]]
    for dtype in ("int8", "float16", "float32"):
        size = write_rows(folder / "rows.npy", 480_000, dtype)
        seconds, peak, _ = process(COMMAND, "cluster", folder / "rows.npy", "-k", K)
        table.append([dtype, f"{size:.0f}", f"{seconds:.1f}", f"{peak:.0f}"])
    print_table(f"480,000 x {DIM}, k = {K}, without a sample", table)


def many(*_: object) -> None:
    import faiss

    problems = blobs(100_000, DIM, 4, 1).astype(np.float32).reshape(1000, 100, DIM)

    def with_faiss(points: np.ndarray) -> np.ndarray:
        search = faiss.Kmeans(DIM, 4, min_points_per_centroid=1)
        search.train(points)
        return search.centroids

    jobs = {
        "a loop over faiss": lambda: [with_faiss(points) for points in problems],
        "a loop over `cluster`": lambda: [kmtest.cluster(points, 4, "kmeans").centers for points in problems],
        "`cluster_many`": lambda: [result.centers for result in kmtest.cluster_many(problems, 4, "kmeans")],
    }
    table = [["Job", "Seconds", "Mean SSE"]]
    for name, job in jobs.items():
        seconds, centers = quickest(job, 3)
        table.append([name, f"{seconds:.2f}", f"{np.mean(list(map(cost, problems, centers))):,.0f}"])
    print_table(f"1,000 problems of 100 x {DIM}, k = 4, method kmeans", table)


def model(folder: Path, _: int) -> None:
    centers = blobs(4096, DIM, 100, 1)
    result = kmtest.cluster(centers, len(centers), "kmeans", init=centers, max_stages=0)
    table = [["File", "Milliseconds to load"]]
    for name in ("model.json", "model.npz"):
        result.save(folder / name)
        table.append([name, f"{1000 * quickest(partial(kmtest.load_model, folder / name), 5)[0]:.0f}"])
    print_table(f"A model of 4,096 x {DIM}", table)


def main() -> None:
    parts = {part.__name__: part for part in (sample, narrow, many, model)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", default=",".join(parts))
    parser.add_argument("--rows", type=int, default=2_000_000)
    arguments = parser.parse_args()
    describe_machine("faiss-cpu")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.parts.split(","):
            parts[name](Path(folder), arguments.rows)


if __name__ == "__main__":
    main()
