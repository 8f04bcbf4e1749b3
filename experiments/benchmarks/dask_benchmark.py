"""Measures memory and speed on Dask, and prints the tables of docs/dask.md.

    python experiments/benchmarks/dask_benchmark.py

It needs the `bench` extra, Linux (for each process's peak memory), and about 3 GB in the temporary folder.
The scheduler and the workers are separate processes on this machine, and listen only on loopback.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import dask.array as da
import numpy as np
from benchmarking import cost, describe_machine, peak_megabytes, print_table
from distributed import Client

import kmtest
from kmtest.runtime.threads import available_threads

DIM = 3
FILE_ROWS = 4_000_000
BILLION, MANY_WORKERS = 10**9, 100  # the points and workers of the estimate at the end
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def blobs(n: int, k: int, part: int) -> np.ndarray:
    """Return n points from a mixture of k overlapping Gaussians. Each `part` has other points, from all of them."""
    means = np.random.default_rng(0).uniform(-1, 1, (k, DIM))
    random = np.random.default_rng([1, part])
    return means[random.integers(k, size=n)] + 0.1 * random.standard_normal((n, DIM))


@contextmanager
def dask_cluster(folder: Path, workers: int, limit: str) -> Iterator[Client]:
    """Start a scheduler and workers that each have this memory `limit`, and yield a client of them."""
    file = folder / "scheduler.json"
    started = []
    file.unlink(missing_ok=True)

    def start(program: str, *arguments: Any) -> None:
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, "--scheduler-file", file]
        with open(folder / "cluster.log", "a") as log:
            started.append(subprocess.Popen([*map(str, [*command, *arguments])], stdout=log, stderr=log))

    try:
        start("scheduler", "--port", 0)
        start("worker", "--nworkers", workers, "--nthreads", 1, "--memory-limit", limit, "--local-directory", folder)
        with Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(workers, timeout=120)
            yield client
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()


def run_watched(command: Sequence[Any]) -> tuple[str, float]:
    """Run a command, and return its output and its peak memory in MB.

    The peak is polled, because the figure in a child's rusage would include the memory of this process.
    """
    peak = 0.0
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([*map(str, command)], stdout=output)
        while process.poll() is None:
            peak = max(peak, peak_megabytes(process.pid))
            time.sleep(0.02)
        if process.returncode:
            raise click.ClickException("kmtest cluster failed")
        output.seek(0)
        return output.read(), peak


def larger_than_memory(folder: Path, workers: int, limit: int, k: int) -> None:
    """Cluster files that are twice as large as the workers' memory, and print the peak memory of each process."""
    files = -(-2 * workers * limit * 10**6 // (8 * DIM * FILE_ROWS))
    for part in range(files):
        np.save(folder / f"part{part}.npy", blobs(FILE_ROWS, k, part))
    n = files * FILE_ROWS
    labels_file = folder / "labels.npy"
    with dask_cluster(folder, workers, f"{limit}MB") as client:
        pids = client.run(os.getpid)
        began = time.perf_counter()
        search = ["-k", k, "--method", "kmeans", "--max-stages", 3, "--json", "--labels", labels_file]
        where = ["--engine", "dask", "--scheduler", client.scheduler.address]
        output, peak = run_watched([sys.executable, "-m", "kmtest", "cluster", folder / "part*.npy", *search, *where])
        seconds = time.perf_counter() - began
        if client.run(os.getpid) != pids:
            raise click.ClickException("a worker was restarted, so its peak is unknown")
        rows = [
            ["kmtest cluster", "", f"{peak:.0f}"],
            ["scheduler", "", f"{peak_megabytes(client.run_on_scheduler(os.getpid)):.0f}"],
            *([f"worker {i}", limit, f"{peak_megabytes(pid):.0f}"] for i, pid in enumerate(pids.values(), 1)),
        ]
    result = json.loads(output)
    labels = np.load(labels_file, mmap_mode="r").reshape(files, FILE_ROWS)
    centers = np.array(result["centers"])
    megabytes = 8 * DIM * n / 1e6
    sse = 0.0
    for part in range(files):
        sse += ((np.load(folder / f"part{part}.npy") - centers[labels[part]]) ** 2).sum()
        (folder / f"part{part}.npy").unlink()
    print_table(
        f"{n:,} × {DIM} points in {files} files, {megabytes:,.0f} MB: {megabytes / limit / workers:.1f} "
        f"times the workers' combined limit. k = {k}. Reading, seeding, {result['stages']} stages and writing the "
        f"labels took {seconds:.0f} s. The SSE recomputed from the files differs by a share of "
        f"{abs(sse / result['sse'] - 1):.0e}.",
        [["Process", "Limit (MB)", "Peak memory (MB)"], *rows],
    )


def run_kmtest(points: Any, start: np.ndarray, stages: int) -> tuple[float, float, np.ndarray]:
    """Run kmtest, and return the seconds per stage, the seconds in all, and the centers."""
    began = time.perf_counter()
    result = kmtest.cluster(points, len(start), "kmeans", init=start, max_stages=stages)
    per_stage = (result.history[-1].seconds - result.history[0].seconds) / result.stages
    return per_stage, time.perf_counter() - began, result.centers


def run_dask_ml(points: Any, start: np.ndarray, stages: int) -> tuple[float, float, np.ndarray]:
    """Run dask-ml, and return the seconds per stage, the seconds in all, and the centers.

    The time of a fit with one stage is subtracted, so the time per stage excludes the input checks and the last pass.
    """
    from dask_ml.cluster import KMeans

    seconds = []
    for moves in (1, stages):
        began = time.perf_counter()
        model = KMeans(len(start), init=start.copy(), max_iter=moves, tol=0).fit(points)
        seconds.append(time.perf_counter() - began)
    return (seconds[1] - seconds[0]) / (stages - 1), seconds[1], model.cluster_centers_


def send_to_workers(client: Client, points: np.ndarray, rows: int) -> Any:
    """Return `points` as a Dask array whose chunks, of this many `rows`, are already on the workers."""
    parts = [points[first : first + rows] for first in range(0, len(points), rows)]
    return da.concatenate(
        [da.from_delayed(held, part.shape, part.dtype) for held, part in zip(client.scatter(parts, hash=False), parts)]
    )


def time_per_stage(client: Client, n: int, k: int, stages: int, rows: int) -> float:
    """Compare kmtest on one machine, kmtest on Dask, and dask-ml. Return kmtest's seconds per stage on Dask."""
    points = blobs(n, k, 0)
    start = points[:k].copy()
    workers = len(client.nthreads())
    for run in (run_kmtest, run_dask_ml):  # A small run first lets every process import and compile.
        run(send_to_workers(client, points[:40_000], 40_000 // (2 * workers)), start, 2)
    run_kmtest(points[:40_000], start, 2)
    lazy = send_to_workers(client, points, rows)
    runs = {
        f"kmtest on one machine, {available_threads()} threads": run_kmtest(points, start, stages),
        f"kmtest on Dask, {lazy.npartitions} blocks": run_kmtest(lazy, start, stages),
        "dask-ml, on the same blocks": run_dask_ml(lazy, start, stages),
    }
    timings = [per_stage for per_stage, _, _ in runs.values()]
    print_table(
        f"{n:,} × {DIM} points, k = {k}, {stages} stages from the same start, on {workers} workers of one thread. "
        "The whole call includes checking the data and building trees, and no seeding.",
        [["Program", "Seconds per stage", "Speed, with dask-ml as 1", "Whole call (s)", "SSE, recomputed"]]
        + [
            [name, f"{stage:.3f}", f"{timings[2] / stage:.1f}×", f"{whole:.1f}", f"{cost(points, centers):.8g}"]
            for name, (stage, whole, centers) in runs.items()
        ],
    )
    return timings[1]


def measure_overhead(client: Client, k: int, most_blocks: int) -> tuple[float, float]:
    """Time stages with almost no points, and return their fixed seconds and their seconds for each block."""
    workers = len(client.nthreads())
    counts = [workers, most_blocks // 4, most_blocks // 2, most_blocks]
    seconds = []
    for count in counts:
        points = send_to_workers(client, blobs(count * k, k, 0), k)
        result = kmtest.cluster(points, k, "swap", init=blobs(k, k, 1), max_stages=30)
        seconds.append(float(np.median(np.diff([stage.seconds for stage in result.history]))))
    per_block, fixed = np.polyfit(counts, seconds, 1)
    print_table(
        f"Blocks of {k} points, k = {k}. A line through these figures gives {1000 * fixed:.1f} ms for a stage, plus "
        f"{1000 * per_block:.2f} ms for each block.",
        [["Blocks", *counts], ["Milliseconds per stage", *(f"{1000 * each:.1f}" for each in seconds)]],
    )
    return fixed, per_block


def print_estimate(per_point: float, fixed: float, per_block: float, rows: int, workers: int) -> None:
    """Print what the measured times suggest for a billion points on many workers."""
    blocks = -(-BILLION // rows)
    work = per_point * BILLION / MANY_WORKERS
    parts = {
        "Work on the points, shared among the workers": (work, work),
        f"Overhead of {blocks:,} blocks: all shared, or none": (
            per_block * blocks * workers / MANY_WORKERS,
            per_block * blocks,
        ),
        "Overhead of the stage: fixed, or growing with the workers": (fixed, fixed * MANY_WORKERS / workers),
    }
    parts["In all"] = tuple(np.sum(list(parts.values()), axis=0))
    print_table(
        f"**An estimate, not a measurement**: a billion such points on {MANY_WORKERS} such workers, with all blocks in "
        "memory and a network as quick as loopback.",
        [["Seconds per stage", "At best", "At worst"]]
        + [[name, f"{low:.2f}", f"{high:.2f}"] for name, (low, high) in parts.items()],
    )


@click.command(help=__doc__)
@click.option("--part", "parts", type=click.Choice(["memory", "speed"]), multiple=True, help="Default: both.")
@click.option("--workers", default=available_threads(), show_default=True)
@click.option("--limit", default=600, show_default=True, help="Each worker's MB in the memory part.")
@click.option("-n", default=20_000_000, show_default=True, help="Points in the speed part.")
@click.option("-k", default=100, show_default=True)
@click.option("--stages", type=click.IntRange(2), default=6, show_default=True)
@click.option(
    "--blocks", type=click.IntRange(8), default=400, show_default=True, help="The most blocks in the overhead test."
)
def main(parts: Sequence[str], workers: int, limit: int, n: int, k: int, stages: int, blocks: int) -> None:
    describe_machine("dask", "dask-ml")
    with tempfile.TemporaryDirectory() as folder:
        if not parts or "memory" in parts:
            larger_than_memory(Path(folder), workers, limit, k)
        if not parts or "speed" in parts:
            rows = min(1_250_000, -(-n // workers))  # about the blocks that kmtest cuts a .npy file into
            with dask_cluster(Path(folder), workers, "auto") as client:
                per_stage = time_per_stage(client, n, k, stages, rows)
                print_estimate(per_stage * workers / n, *measure_overhead(client, k, blocks), rows, workers)


if __name__ == "__main__":
    main()
