"""A small run of everything that has a kernel, which fills the cache."""

from __future__ import annotations

import tempfile
from pathlib import Path

from kmtest.api import cluster, generate
from kmtest.data.generators.recipe import DISTRIBUTIONS
from kmtest.engines import ENGINES
from kmtest.files.tables.reader import read_points
from kmtest.script.interpreter import run_script
from kmtest.search.methods import DESCENT, METHODS
from kmtest.search.seeding import SEEDINGS


def rehearse(dim: int) -> None:
    descend = f"run_kmeans {DESCENT.name}"
    lines = [f"distribution {name} gen_data_pts" for name in DISTRIBUTIONS]
    lines += [f"dim {dim} distribution uniform data_size 400 gen_data_pts validate yes max_tot_stage 8 0 0 0"]
    lines += [f"run_kmeans {method}" for method in METHODS]
    lines += [f"global_buckets 10 run_kmeans {name}" for name, method in METHODS.items() if method.passes_every_k]
    for engine in (name for name, record in ENGINES.items() if not record.sends_to):
        lines += [f"engine {engine} split_rule {rule} {descend}" for rule in ("bbd", "suggest")]
    lines += [f"init {seeding} {descend}" for seeding in SEEDINGS]
    run_script("\n".join(lines))
    cluster(generate("uniform", 20_000, dim), 40, effort=0.01)
    cluster(generate("uniform", 1000, 1), 4)
    with tempfile.TemporaryDirectory() as folder:
        (table := Path(folder, "table.csv")).write_text("0.25,1.5\n" * 300_000)  # large enough for the compiled parser
        read_points(table)
