"""Times whole commands from start to exit, each with an empty kernel cache, for a table in docs/speed.md.

    python experiments/benchmarks/process_benchmark.py [SCRIPT]

It times the kmtest that is installed. Use `pip install '.[bench]'`, as an editable install would compile in every run.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import click
import numpy as np
import skimage.data
from benchmarking import blobs, describe_machine, print_table, quickest
from PIL import Image

FLOOR = "import numpy, click, llvmlite.binding"  # No command can be quicker than importing these.
ROUNDS = 15
SCRIPT = """stats stage  show_assignments yes  validate yes
distribution clus_gauss  data_size 10000  colors 20  std_dev 0.02  seed 1  gen_data_pts
kcenters 20  max_tot_stage 1000 0 0 0  run_kmeans hybrid
"""


@click.command(help=__doc__)
@click.argument("script", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(script: Path | None) -> None:
    describe_machine()
    kmtest = str(Path(sys.executable).with_name("kmtest"))
    jobs = {
        f"the floor: `{FLOOR}`": [sys.executable, "-c", FLOOR],
        script.name if script else "a script: 1,000 stages of `hybrid` on 10,000 points": [kmtest, "script.in"],
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "script.in").write_bytes(script.read_bytes() if script else SCRIPT.encode())
        for n, dim, method in [(3000, 2, "kmeans"), (3000, 7, "kmeans"), (3000, 40, "kmeans"), (1_000_000, 4, "best")]:
            header = ",".join(f"x{axis}" for axis in range(dim))
            np.savetxt(folder / f"{dim}.csv", blobs(n, dim, 10, 0.2), "%.5f", ",", header=header, comments="")
            arguments = f"cluster {dim}.csv -k 10 --method {method} --labels labels.txt"
            jobs[f"`cluster --method {method}`, {n:,} × {dim} CSV, k = 10"] = [kmtest, *arguments.split()]
        Image.fromarray(skimage.data.astronaut()).save(folder / "photograph.png")
        jobs["`quantize`, 512 × 512 photograph, k = 64"] = [kmtest, "quantize", "photograph.png", "-k64", "-oout.png"]

        times: dict[str, list[float]] = {job: [] for job in jobs}
        # The jobs take turns, because the speed of the machine drifts.
        for _, (job, command) in product(range(ROUNDS), jobs.items()):
            environment = os.environ | {"KMTEST_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
            run = partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)
            times[job].append(quickest(run, 1)[0])
    medians = [median(seconds) for seconds in times.values()]
    floor = medians[0]
    rows = [[job, f"{seconds:.2f}", f"{seconds / floor:.2f}"] for job, seconds in zip(jobs, medians)]
    print_table(f"From start to exit: medians of {ROUNDS}", [["Process", "Seconds", "Times the floor"], *rows])


if __name__ == "__main__":
    main()
