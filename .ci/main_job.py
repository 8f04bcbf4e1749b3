"""Run the main job with this Python, and compare its reports with kmltest's recorded ones.

It then prints a digest of some searches, which must be the same on every system.
"""

from __future__ import annotations

import hashlib
import re
import subprocess
import sys
from pathlib import Path

import kmtest
from kmtest.runtime.memory import total_memory

RECORDED = Path(__file__).resolve().parent.parent / "tests" / "script" / "recorded"


def comparable(report: str) -> list[str]:
    """Leave out the banner, the times, and stage 0, for which kmltest prints an uninitialised value."""
    return [line for line in report.splitlines()[7:] if not re.search("_time|stage: 0 ", line)]


if __name__ == "__main__":
    script = (RECORDED / "hybrid.in").read_bytes()
    for _ in range(2):  # The second process loads what the first has compiled, without numba.
        report = subprocess.run([sys.executable, "-m", "kmtest"], input=script, stdout=subprocess.PIPE, check=True)
        if comparable(report.stdout.decode()) != comparable((RECORDED / "hybrid.out").read_text()):
            sys.exit("the report differs from kmltest's")
    print(f"The report is kmltest's. This system has {total_memory() / 1e9:.0f} GB of memory.", file=sys.stderr)
    digest = hashlib.sha256()
    for dim, engine in ((2, "filter"), (40, "sketch")):
        points = kmtest.generate("uniform", 500, dim)  # Normal points need `log`, whose last bit varies.
        digest.update(kmtest.cluster(points, 20, "kmeans", engine, "sample").centers.tobytes())
    print(digest.hexdigest())
