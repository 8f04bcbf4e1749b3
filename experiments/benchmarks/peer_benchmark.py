"""Times Lloyd's algorithm in kmtest, scikit-learn, faiss and mlpack, for the first tables in docs/speed.md.

    python experiments/benchmarks/peer_benchmark.py [--kmltest PATH] [--release NAME=FOLDER]... [WORKLOAD]...

Every program runs up to 50 stages from the same k distinct points, in a process of its own, after a warm-up. The time
includes building trees, converting the data and computing the final labels. The benchmark needs the `bench` extra.
"""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from benchmarking import (
    blobs,
    cost,
    describe_machine,
    distinct_start,
    grid,
    in_own_process,
    named_releases,
    peak_megabytes,
    photograph,
    print_table,
    quickest,
    uniform,
)

STAGES = 50
TURNS, PATIENCE = 4, 1.0  # A program has so many turns of so many seconds, or one if a run takes longer.
# Each workload is a function that makes its points, and its k.
WORKLOADS: dict[str, tuple[Callable[[], np.ndarray], int]] = {
    "colour": (partial(photograph, "astronaut"), 256),
    "vq2x2": (partial(photograph, "camera", 2), 256),
    "grid2d": (partial(grid, 100_000), 100),
    "gauss3d": (partial(blobs, 1_000_000, 3, 50, 0.1), 50),
    "gauss8d": (partial(blobs, 200_000, 8, 100, 0.2), 100),
    "vq4x4": (partial(photograph, "camera", 4), 256),
    "gauss64d": (partial(blobs, 100_000, 64, 100, 0.5), 100),
    "uniform128d": (partial(uniform, 20_000, 128), 100),
}


def run_kmtest(engine: str, points: np.ndarray, start: np.ndarray, threads: int) -> np.ndarray:
    import kmtest

    return kmtest.cluster(points, len(start), "kmeans", engine, start, max_stages=STAGES, threads=threads).centers


def run_sklearn(algorithm: str, points: np.ndarray, start: np.ndarray, threads: int) -> np.ndarray:
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    with threadpool_limits(threads):
        model = KMeans(len(start), init=start, n_init=1, max_iter=STAGES, tol=0, algorithm=algorithm).fit(points)
    return model.cluster_centers_


def run_faiss(points: np.ndarray, start: np.ndarray, threads: int) -> np.ndarray:
    import faiss

    faiss.omp_set_num_threads(threads)
    single = points.astype(np.float32)
    model = faiss.Kmeans(
        points.shape[1], len(start), niter=STAGES, max_points_per_centroid=len(points), min_points_per_centroid=1
    )
    model.train(single, init_centroids=start.astype(np.float32))
    model.assign(single)
    return model.centroids


def run_mlpack(points: np.ndarray, start: np.ndarray, threads: int) -> np.ndarray:
    import mlpack
    from threadpoolctl import threadpool_limits

    if points.shape[1] <= 3:
        algorithm = "pelleg-moore"
    elif points.shape[1] <= 8:
        algorithm = "hamerly"
    else:
        algorithm = "elkan"
    with threadpool_limits(threads):
        found = mlpack.kmeans(
            clusters=len(start),
            input_=points,
            initial_centroids=start.copy(),
            algorithm=algorithm,
            max_iterations=STAGES,
            allow_empty_clusters=True,
            labels_only=True,
            copy_all_inputs=True,  # Otherwise mlpack takes over the array, and spoils it for the next run.
        )
    return found["centroid"]


# Each program has the module that it needs, and a function that runs it.
PROGRAMS = {
    "auto": ("kmtest", partial(run_kmtest, "auto")),
    "classic": ("kmtest", partial(run_kmtest, "classic")),
    "sklearn Lloyd": ("sklearn", partial(run_sklearn, "lloyd")),
    "sklearn Elkan": ("sklearn", partial(run_sklearn, "elkan")),
    "faiss": ("faiss", run_faiss),
    "mlpack": ("mlpack", run_mlpack),
}


class Measurement(NamedTuple):
    seconds: float
    megabytes: float
    centers: np.ndarray | None


def warm_up(program: str, points: np.ndarray, start: np.ndarray, threads: int) -> None:
    """Run a program on about 1,000 of the points. `auto` gets them all, as it may choose another engine for fewer."""
    if program != "auto":
        points = points[:: len(points) // 1000].copy()
    PROGRAMS[program][1](points, start, threads)


def measure(program: str, file: Path, start: np.ndarray, threads: int, repeats: int) -> Measurement:
    """Time a program on the points in `file`. Call this in a new process, so that the peak memory is the program's."""
    points = np.load(file)
    run = PROGRAMS[program][1]
    warm_up(program, points, start, threads)
    seconds, centers = quickest(lambda: run(points, start, threads), repeats, PATIENCE)
    return Measurement(seconds, peak_megabytes(), centers)


def measure_kmltest(program: str, points: np.ndarray, k: int, folder: str) -> Measurement:
    """Run kmltest, and return the time that it reports. It cannot be given start centers, so it samples its own."""
    np.savetxt(Path(folder, "points.txt"), points, "%.17g")
    script = f"""stats exec_time  dim {points.shape[1]}  data_size {len(points)}  read_data_pts points.txt
        kcenters {k}  max_tot_stage {STAGES} 0 0 0  min_accum_rdl 1  seed 1  run_kmeans lloyd\n"""
    done = subprocess.run([program], input=script, cwd=folder, capture_output=True, text=True)
    found = re.search(r"total_time += (\S+)", done.stdout)
    if not found:
        raise click.ClickException(f"{program} reported no total_time: {(done.stdout + done.stderr)[-300:]}")
    return Measurement(float(found[1]), float("nan"), None)


@click.command(help=__doc__)
@click.argument("workloads", nargs=-1, type=click.Choice(list(WORKLOADS)))
@click.option("--only", multiple=True, type=click.Choice(list(PROGRAMS)), help="Run only this beside auto.")
@click.option("--kmltest", type=click.Path(exists=True, dir_okay=False, resolve_path=True), help="Time this too.")
@click.option("--release", multiple=True, metavar="NAME=FOLDER", help="Time `auto` of the kmtest in this folder too.")
@click.option("--threads", default=2, show_default=True)
@click.option("--repeats", default=50, show_default=True, help="The most runs in a turn. The quickest counts.")
def main(
    workloads: tuple[str, ...],
    only: tuple[str, ...],
    kmltest: str | None,
    release: tuple[str, ...],
    threads: int,
    repeats: int,
) -> None:
    describe_machine("scikit-learn", "faiss-cpu", "mlpack")
    wanted = [name for name in PROGRAMS if name == "auto" or name in (only or PROGRAMS)]
    programs = [name for name in wanted if find_spec(PROGRAMS[name][0])]
    if missing := [name for name in wanted if name not in programs]:
        print(f"Not installed, so left out: {', '.join(missing)}")
    releases = named_releases(release)
    measured = [*programs, *releases]
    names = [*measured, "kmltest"] if kmltest else measured
    times = [["Workload", "n × d", "k", *names]]
    costs = [["Workload", *measured]]
    memory = [["Workload", *measured]]
    for workload in workloads or WORKLOADS:
        make, k = WORKLOADS[workload]
        points = make()
        start = distinct_start(points, k)
        found = {}
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "points.npy")
            np.save(file, points)
            jobs = {name: (name, None) for name in programs} | {name: ("auto", each) for name, each in releases.items()}
            for program, older in jobs.values():
                if PROGRAMS[program][0] == "kmtest":  # Compile first, so that the compiler's memory is not measured.
                    in_own_process(warm_up, program, points, start, threads, release=older)
            # The programs take turns, because the speed of the machine drifts.
            for _, (name, (program, older)) in product(range(min(TURNS, repeats)), jobs.items()):
                if name not in found or found[name].seconds < PATIENCE:
                    turn = in_own_process(measure, program, file, start, threads, repeats, release=older)
                    found[name] = min(found.get(name, turn), turn, key=lambda each: each.seconds)
            if kmltest:
                found["kmltest"] = measure_kmltest(kmltest, points, k, folder)
        ours = found["auto"].seconds
        our_cost = cost(points, found["auto"].centers)
        others = [f"{found[name].seconds:.3g} ({found[name].seconds / ours:.1f}×)" for name in names[1:]]
        times.append([workload, "{:,} × {}".format(*points.shape), k, f"**{ours:.3g}**", *others])
        costs.append([workload, *(f"{cost(points, found[name].centers) / our_cost:.5f}" for name in measured)])
        memory.append([workload, *(f"{found[name].megabytes:.0f}" for name in measured)])
        click.echo(" | ".join(map(str, times[-1])), err=True)
    print_table(f"Seconds on {threads} threads, and how many times auto's that is", times)
    print_table("Cost of the centers returned, as a share of auto's", costs)
    print_table("Peak memory of the whole process, in MB", memory)


if __name__ == "__main__":
    main()
