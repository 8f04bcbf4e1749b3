"""Measures time and peak memory on large data, for a table in docs/speed.md.

    python experiments/benchmarks/scaling_benchmark.py

Each size runs in a process of its own.
"""

from __future__ import annotations

from functools import partial

from benchmarking import blobs, describe_machine, distinct_start, in_own_process, peak_megabytes, print_table, quickest

import kmtest


def measure(n: int, dim: int, k: int) -> tuple[float, float, int]:
    """Run up to 50 stages of Lloyd's algorithm, and return the seconds, the peak memory in MB and the stages."""
    points = blobs(n, dim, k, 0.1 if dim == 3 else 0.5)
    run_lloyd = partial(kmtest.cluster, points, k, "kmeans", init=distinct_start(points, k), max_stages=50)
    seconds, result = quickest(run_lloyd, 4)
    return seconds, peak_megabytes(), result.stages


def main() -> None:
    describe_machine()
    rows = [["n × d", "Data MB", "k", "Stages", "Seconds", "Peak MB"]]
    for n, dim, k in (1_000_000, 3, 50), (10_000_000, 3, 50), (800_000, 128, 250):
        for size in (20_000, n):  # The small run only compiles the kernels.
            seconds, megabytes, stages = in_own_process(measure, size, dim, k)
        rows.append([f"{n:,} × {dim}", f"{8e-6 * n * dim:.0f}", k, stages, f"{seconds:.3g}", f"{megabytes:,.0f}"])
    print_table("Up to 50 stages", rows)


if __name__ == "__main__":
    main()
