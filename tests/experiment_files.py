"""Writing experiments and reading what they leave."""

import csv
from pathlib import Path

ROOT = Path(__file__).parent.parent
SMALL = """\
settings: {distribution: uniform, data_size: 60, run_kmeans: kmeans, engine: brute}
grid:
  kcenters: [2, 3]
repeats: 2
"""


def write(folder, text, name="e.yaml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def rows_of(folder, name="results.csv"):
    with open(folder / name, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def untimed(folder):
    kept = ("cell", "sse", "stages", "pairs", "reclassified", "n")
    return [[row[name] for name in kept] for row in rows_of(folder)]


def dumps_in(folder):
    """Each dump's identity on disk, which a rewrite would change."""
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("cells/*.jsonl")}
