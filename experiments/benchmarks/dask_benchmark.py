"""The figures of docs/dask.md, as Markdown tables:

    python experiments/benchmarks/dask_benchmark.py

It needs the `bench` extra, Linux (for each process's peak memory), and some 3 GB in the temporary folder.
The scheduler and every worker are processes of their own, on loopback.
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
from benchmarking import cost, describe_machine, peak_megabytes, table
from distributed import Client

import kmtest
from kmtest.runtime.threads import available_threads

DIM = 3
FILE_ROWS = 4_000_000
BILLION, MANY_WORKERS = 10**9, 100
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def blobs(n: int, k: int, part: int) -> np.ndarray:
    """One part of a mixture of k overlapping Gaussians. Every part is spread over all of them."""
    means, random = np.random.default_rng(0).uniform(-1, 1, (k, DIM)), np.random.default_rng([1, part])
    return means[random.integers(k, size=n)] + 0.1 * random.standard_normal((n, DIM))


@contextmanager
def dask_cluster(folder: Path, workers: int, limit: str) -> Iterator[Client]:
    file, started = folder / "scheduler.json", []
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
    """A command's output and peak memory. A child's rusage would include this process's."""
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
    files = -(-2 * workers * limit * 10**6 // (8 * DIM * FILE_ROWS))
    for part in range(files):
        np.save(folder / f"part{part}.npy", blobs(FILE_ROWS, k, part))
    n, labels_file = files * FILE_ROWS, folder / "labels.npy"
    with dask_cluster(folder, workers, f"{limit}MB") as client:
        pids, began = client.run(os.getpid), time.perf_counter()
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
    result, labels = json.loads(output), np.load(labels_file, mmap_mode="r").reshape(files, FILE_ROWS)
    centers, sse, megabytes = np.array(result["centers"]), 0.0, 8 * DIM * n / 1e6
    for part in range(files):
        sse += ((np.load(folder / f"part{part}.npy") - centers[labels[part]]) ** 2).sum()
        (folder / f"part{part}.npy").unlink()
    table(
        f"{n:,} × {DIM} points in {files} files, {megabytes:,.0f} MB: {megabytes / limit / workers:.1f} "
        f"times the workers' combined limit. k = {k}. Reading, seeding, {result['stages']} stages and writing the "
        f"labels took {seconds:.0f} s. The SSE recomputed from the files differs by a share of "
        f"{abs(sse / result['sse'] - 1):.0e}.",
        [["Process", "Limit (MB)", "Peak memory (MB)"], *rows],
    )


def our_run(points: Any, start: np.ndarray, stages: int) -> tuple[float, float, np.ndarray]:
    """Seconds per stage, seconds in all, and the centers."""
    began = time.perf_counter()
    result = kmtest.cluster(points, len(start), "kmeans", init=start, max_stages=stages)
    per_stage = (result.history[-1].seconds - result.history[0].seconds) / result.stages
    return per_stage, time.perf_counter() - began, result.centers


def dask_ml_run(points: Any, start: np.ndarray, stages: int) -> tuple[float, float, np.ndarray]:
    """A fit of one stage is taken off, which leaves out its checks of the input and its last pass."""
    from dask_ml.cluster import KMeans

    seconds = []
    for moves in (1, stages):
        began = time.perf_counter()
        model = KMeans(len(start), init=start.copy(), max_iter=moves, tol=0).fit(points)
        seconds.append(time.perf_counter() - began)
    return (seconds[1] - seconds[0]) / (stages - 1), seconds[1], model.cluster_centers_


def on_workers(client: Client, points: np.ndarray, rows: int) -> Any:
    parts = [points[first : first + rows] for first in range(0, len(points), rows)]
    return da.concatenate(
        [da.from_delayed(held, part.shape, part.dtype) for held, part in zip(client.scatter(parts, hash=False), parts)]
    )


def time_per_stage(client: Client, n: int, k: int, stages: int, rows: int) -> float:
    """Returns the seconds per stage on Dask."""
    points = blobs(n, k, 0)
    start, workers = points[:k].copy(), len(client.nthreads())
    for run in (our_run, dask_ml_run):  # every process imports and compiles
        run(on_workers(client, points[:40_000], 40_000 // (2 * workers)), start, 2)
    our_run(points[:40_000], start, 2)
    lazy = on_workers(client, points, rows)
    runs = {
        f"kmtest on one machine, {available_threads()} threads": our_run(points, start, stages),
        f"kmtest on Dask, {lazy.npartitions} blocks": our_run(lazy, start, stages),
        "dask-ml, on the same blocks": dask_ml_run(lazy, start, stages),
    }
    timings = [per_stage for per_stage, _, _ in runs.values()]
    table(
        f"{n:,} × {DIM} points, k = {k}, {stages} stages from the same start, on {workers} workers of one thread. "
        "The whole call includes checking the data and building trees, and no seeding.",
        [["Program", "Seconds per stage", "Speed, with dask-ml as 1", "Whole call (s)", "SSE, recomputed"]]
        + [
            [name, f"{stage:.3f}", f"{timings[2] / stage:.1f}×", f"{whole:.1f}", f"{cost(points, centers):.8g}"]
            for name, (stage, whole, centers) in runs.items()
        ],
    )
    return timings[1]


def overhead(client: Client, k: int, most_blocks: int) -> tuple[float, float]:
    """The seconds of a stage with next to no points: a fixed part, and a part for each block."""
    workers = len(client.nthreads())
    counts, seconds = [workers, most_blocks // 4, most_blocks // 2, most_blocks], []
    for count in counts:
        points = on_workers(client, blobs(count * k, k, 0), k)
        result = kmtest.cluster(points, k, "swap", init=blobs(k, k, 1), max_stages=30)
        seconds.append(float(np.median(np.diff([stage.seconds for stage in result.history]))))
    per_block, fixed = np.polyfit(counts, seconds, 1)
    table(
        f"Blocks of {k} points, k = {k}. A line through these figures gives {1000 * fixed:.1f} ms for a stage, plus "
        f"{1000 * per_block:.2f} ms for each block.",
        [["Blocks", *counts], ["Milliseconds per stage", *(f"{1000 * each:.1f}" for each in seconds)]],
    )
    return fixed, per_block


def estimate(per_point: float, fixed: float, per_block: float, rows: int, workers: int) -> None:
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
    table(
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
@click.option("--blocks", type=click.IntRange(8), default=400, show_default=True, help="The most, for the overhead.")
def main(parts: Sequence[str], workers: int, limit: int, n: int, k: int, stages: int, blocks: int) -> None:
    describe_machine("dask", "dask-ml")
    with tempfile.TemporaryDirectory() as folder:
        if not parts or "memory" in parts:
            larger_than_memory(Path(folder), workers, limit, k)
        if not parts or "speed" in parts:
            rows = min(1_250_000, -(-n // workers))  # about the blocks that kmtest cuts a .npy file into
            with dask_cluster(Path(folder), workers, "auto") as client:
                per_stage = time_per_stage(client, n, k, stages, rows)
                estimate(per_stage * workers / n, *overhead(client, k, blocks), rows, workers)


if __name__ == "__main__":
    main()
