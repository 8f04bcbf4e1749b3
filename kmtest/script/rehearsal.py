"""A small run of everything that has a kernel, which fills the cache."""

from __future__ import annotations

import tempfile
from pathlib import Path

from kmtest.api import cluster, generate
from kmtest.data.limits import DISTRIBUTIONS
from kmtest.engines import ENGINES
from kmtest.files.tables.reader import read_points
from kmtest.script.interpreter import run_script
from kmtest.search.settings import METHODS, SEEDINGS


def rehearse(dim: int) -> None:
    lines = [f"distribution {name} gen_data_pts" for name in DISTRIBUTIONS]
    lines += [f"dim {dim} distribution uniform data_size 400 gen_data_pts validate yes max_tot_stage 8 0 0 0"]
    lines += [f"run_kmeans {method}" for method in METHODS]
    lines += ["global_buckets 10 run_kmeans global run_kmeans fast-global"]
    for engine in (name for name in ENGINES if name != "dask"):
        lines += [f"engine {engine} split_rule {rule} run_kmeans kmeans run_kmeans swap" for rule in ("bbd", "suggest")]
    lines += [f"init {seeding} run_kmeans kmeans" for seeding in SEEDINGS]
    run_script("\n".join(lines))
    cluster(generate("uniform", 20_000, dim), 40, effort=0.01)
    cluster(generate("uniform", 1000, 1), 4)
    with tempfile.TemporaryDirectory() as folder:
        (table := Path(folder, "table.csv")).write_text("0.25,1.5\n" * 300_000)  # large enough for the compiled parser
        read_points(table)
