"""Looks ahead in a script for the files that it will write."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from kmtest.errors import InputError
from kmtest.files.shipped import own_or_shipped
from kmtest.script.words import Words

_OUTPUT = re.compile(r"(?<!\S)(?:dump|write_data_pts|write_centers|write_assignments)\s+(\S+)")
_INCLUDE = re.compile(r"(?<!\S)include\s+(\S+)")
_COMMENT = re.compile(r"(?<![^\s\d])#[^\r\n]*")
_MOST_INCLUDES = 100


def outputs_named(script: str, path: str | None) -> list[str]:
    """Return the outputs that are named in the opening of a script, or in that of any script that it includes."""
    outputs: list[str] = []
    waiting, seen = [(script, path)], set[str]()
    while waiting:
        text, own_path = waiting.pop()
        text = _COMMENT.sub("", text)
        outputs += _OUTPUT.findall(text)
        for name in _INCLUDE.findall(text):
            with suppress(InputError, OSError, ValueError):  # The directive itself will say what is wrong.
                included = own_or_shipped(name, os.path.dirname(own_path or ""))
                if included not in seen and len(seen) < _MOST_INCLUDES:
                    seen.add(included)
                    waiting.append((_opening_of(included), included))
    return outputs


def writes_files(path: str) -> bool:
    """Return whether the script in a file names a file to write."""
    return any(output != "-" for output in outputs_named(_opening_of(path), path))


def _opening_of(path: str) -> str:
    """Return the opening of a script, or nothing if it cannot be read twice, or not at all."""
    if path != "-" and os.path.isfile(path):
        with suppress(InputError, OSError), open(path, "rb") as file:
            return Words(path, file).opening()
    return ""
