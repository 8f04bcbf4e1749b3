"""How well `auto` chooses and how it scales: those tables of docs/speed.md.

python experiments/auto_benchmark.py grid | scaling
"""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import click
import numpy as np
from benchmarking import blobs, describe_machine, distinct_start, peak_megabytes, quickest, table, uniform

import kmtest
from kmtest.engines import ENGINES

DIMENSIONS, KS = (1, 2, 3, 4, 6, 8, 16, 32, 128), (2, 8, 32, 128, 1024)
RIVALS = [name for name in ENGINES if name not in ("auto", "classic", "sparse", "dask")]


def descend(
    points: np.ndarray, start: np.ndarray, engine: str, stages: int, limit: float | None = None
) -> kmtest.Result:
    return kmtest.cluster(points, len(start), "kmeans", engine, start, max_stages=stages, time_limit=limit)


@click.group(help=__doc__)
def main() -> None:
    describe_machine()


@main.command()
@click.option("-n", default=50_000, show_default=True)
@click.option("--stages", default=30, show_default=True)
def grid(n: int, stages: int) -> None:
    """auto's time as a multiple of the quickest engine's."""
    for kind, make in {"clustered": lambda dim: blobs(n, dim, 50, 0.1), "uniform": partial(uniform, n)}.items():
        rows = [["d", *(f"k = {k}" for k in KS)], *([str(dim)] for dim in DIMENSIONS)]
        for (row, dim), k in product(enumerate(DIMENSIONS, 1), KS):
            points = make(dim)
            start = distinct_start(points, k)
            chosen = descend(points, start, "auto", 1).engine
            ours = quickest(partial(descend, points, start, "auto", stages), 1)[0]
            contenders = [chosen]
            for engine in (name for name in RIVALS if name != chosen):
                descend(points[:k], start, engine, 1)
                # A rival gets a quarter of the data first, and is dropped if it is slower even there.
                if quickest(partial(descend, points[: n // 4], start, engine, stages, ours), 1)[0] < ours:
                    contenders.append(engine)
            times = dict.fromkeys(contenders, np.inf)
            for _ in range(5 if len(contenders) > 1 else 1):  # in turns, so that a slow spell of the machine hits all
                for engine in (name for name in contenders if not np.inf > times[name] > 2 * times[chosen]):
                    run = partial(descend, points, start, "auto" if engine == chosen else engine, stages, 4 * ours)
                    times[engine] = min(times[engine], quickest(run, 1)[0])
            winner = min(times, key=times.__getitem__)
            rows[row].append(f"{times[chosen] / times[winner]:.2f} {chosen}" + f" ({winner})" * (winner != chosen))
            click.echo(f"{kind} d={dim} k={k}: {rows[row][-1]}", err=True)
        table(f"{n:,} {kind} points, {stages} stages: the multiple, auto's choice (and a quicker engine)", rows)


def measure_size(n: int, dim: int, k: int) -> tuple[float, float, int]:
    points = blobs(n, dim, k, 0.1 if dim == 3 else 0.5)
    seconds, result = quickest(partial(descend, points, distinct_start(points, k), "auto", 50), 4)
    return seconds, peak_megabytes(), result.stages


@main.command()
def scaling() -> None:
    """Time and peak memory on large data."""
    rows = [["n × d", "k", "Stages", "Seconds", "Peak MB", "3 × data + 300 MB"]]
    for n, dim, k in (1_000_000, 3, 50), (10_000_000, 3, 50), (800_000, 128, 250):
        for size in (20_000, n):  # the first compiles
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                seconds, megabytes, stages = process.submit(measure_size, size, dim, k).result()
        rows.append(
            [f"{n:,} × {dim}", k, stages, f"{seconds:.3g}", f"{megabytes:,.0f}", f"{24e-6 * n * dim + 300:,.0f}"]
        )
    table("Up to 50 stages", rows)


if __name__ == "__main__":
    main()
