"""Run every ```sh and ```python block of the README and the docs, with the kmtest that is on the PATH.

Each page gets an empty folder outside the project, with copies of the example scripts, and its blocks run in order.
Python blocks that follow one another share their names. Blocks fenced as ```bash install, and are left out.
"""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(page: Path) -> tuple[int, str]:
    """How many blocks the page has, and what went wrong."""
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(PROJECT / "directives", Path(folder, "directives"))
        shutil.copytree(PROJECT / "docs", Path(folder, "docs"), ignore=shutil.ignore_patterns("images", "*.md"))
        for language, neighbours in groupby(blocks, key=lambda block: block[0]):
            code = "\n".join(text for _, text in neighbours)
            Path(folder, "example").write_text(code, encoding="utf-8")
            command = ["bash", "-euo", "pipefail", "example"] if language == "sh" else ["python", "example"]
            done = subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
            )
            if done.returncode:
                return len(blocks), f"{page.name} failed in:\n{code}\n{done.stderr[-2000:]}\n"
    return len(blocks), ""


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        counts, failures = zip(*pool.map(run_page, [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]))
    print(f"{''.join(failures)}{sum(counts)} examples on {len(counts)} pages; {sum(map(bool, failures))} pages failed")
    sys.exit(any(failures) or not sum(counts))
