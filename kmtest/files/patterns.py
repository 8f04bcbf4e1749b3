"""Expands file patterns such as `part*.csv`. It does not import numpy, so a command can check its arguments at once."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from kmtest.errors import InputError, printable


def matching_files(patterns: Sequence[str]) -> list[str]:
    """Return the files that the names and patterns stand for.

    The matches of a pattern come in natural order, with part2 before part10.
    """

    def natural(path: str) -> tuple[list[Any], str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))], path

    paths = []
    for pattern in patterns:
        if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
            paths.append(pattern)
        elif matches := [path for path in glob.glob(pattern, recursive=True) if not os.path.isdir(path)]:
            paths += sorted(matches, key=natural)
        else:
            raise InputError(f"no file matches '{printable(pattern, 200)}'")
    return paths
