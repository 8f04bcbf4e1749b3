"""Whole-process times, cold and warm: the last table of docs/speed.md.

    python experiments/process_benchmark.py [SCRIPT]

Cold means an empty kernel cache. The floor is a process that makes one cached numba call. It needs the `bench` extra.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
import skimage.data
from benchmarking import blobs, describe_machine, quickest, table
from PIL import Image

FLOOR = "import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\ndouble(1.0)\n"
SCRIPT = """stats stage  show_assignments yes  validate yes
distribution clus_gauss  data_size 10000  colors 20  std_dev 0.02  seed 1  gen_data_pts
kcenters 20  max_tot_stage 1000 0 0 0  run_kmeans hybrid
"""


@click.command(help=__doc__)
@click.argument("script", required=False, type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(script: Path | None) -> None:
    describe_machine()
    jobs = {
        "the floor": "floor.py",
        "`kmtest --help`": "-m kmtest --help",
        str((script and script.name) or "a script: 1,000 stages of `hybrid` on 10,000 points"): "-m kmtest script.in",
        "`kmtest cluster`, 1,000,000 × 4 CSV, k = 10": "-m kmtest cluster table.csv -k 10 --labels labels.txt",
        "`kmtest quantize`, 512 × 512 photograph, k = 64": "-m kmtest quantize photograph.png -k 64 -o out.png",
    }
    rows = [["Process", "Cold, s", "Warm, s"]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "floor.py").write_text(FLOOR)
        (folder / "script.in").write_bytes(script.read_bytes() if script else SCRIPT.encode())
        np.savetxt(folder / "table.csv", blobs(1_000_000, 4, 10, 0.2), "%.5f", ",", header="a,b,c,d", comments="")
        Image.fromarray(skimage.data.astronaut()).save(folder / "photograph.png")
        for number, (job, arguments) in enumerate(jobs.items()):
            environment = os.environ | {"KMTEST_CACHE_DIR": str(folder / f"cache{number}")}
            command = [sys.executable, *arguments.split()]
            run = partial(subprocess.run, command, cwd=folder, env=environment, check=True, capture_output=True)
            rows.append([job, f"{quickest(run, 1)[0]:.1f}", f"{quickest(run, 7)[0]:.2f}"])
    table("Seconds from start to exit", rows)


if __name__ == "__main__":
    main()
