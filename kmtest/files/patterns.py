"""Expands patterns such as `part*.csv`, and folders. It does not import numpy, so a command can do that at once."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from kmtest.errors import InputError, printable

# What programs write beside their shards, and what people add.
_BESIDE_THE_DATA = re.compile(r"(?i)[._].*|readme.*|licen[sc]e.*|.*\.(?:md|crc)|dataset_info\.json|state\.json")


def _files_in(folder: str) -> list[str]:
    """Return the data files in a folder and in those below it."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read '{printable(str(error.filename), 200)}': {error.strerror}")

    paths = []
    for place, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "_"))]
        paths += [os.path.join(place, name) for name in names if not _BESIDE_THE_DATA.fullmatch(name)]
    if not paths:
        raise InputError(f"the folder '{printable(folder, 200)}' has no data files")
    return paths


def matching_files(patterns: Sequence[str]) -> list[str]:
    """Return the files that the names, patterns and folders stand for.

    The files of a pattern or a folder come in natural order, with part2 before part10.
    """

    def natural(path: str) -> tuple[list[Any], str]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))], path

    paths = []
    for pattern in patterns:
        if os.path.isdir(pattern):
            paths += sorted(_files_in(pattern), key=natural)
        elif os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
            paths.append(pattern)
        elif matches := [path for path in glob.glob(pattern, recursive=True) if not os.path.isdir(path)]:
            paths += sorted(matches, key=natural)
        else:
            raise InputError(f"no file matches '{printable(pattern, 200)}'")
    return paths
