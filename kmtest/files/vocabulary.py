"""Reads the words that name a matrix's columns."""

from __future__ import annotations

import json
from contextlib import suppress

from kmtest.errors import InputError
from kmtest.files.encoding import decode_line
from kmtest.files.source import open_source, shown_name, text_chunks
from kmtest.runtime.memory import require_memory


def read_vocabulary(path: str) -> list[str]:
    """Return the words of a file that has one on each line, or a JSON list, or a JSON object of words and columns."""
    content = bytearray()

    def line_reached() -> int:
        return 1 + content.count(b"\n")

    with open_source(path) as source:
        for chunk in text_chunks(source, None, line_reached):
            content += chunk
            require_memory(20.0 * len(content), "reading the vocabulary")
        if b"\0" in content:
            raise InputError("this is no text; a vocabulary has one word on each line")
        words = [decode_line(line) for line in bytes(content).splitlines()]
        stored = None
        with suppress(ValueError, RecursionError):
            stored = json.loads("\n".join(words))
        if isinstance(stored, dict):
            columns = list(stored.values())
            if any(type(column) is not int for column in columns) or sorted(columns) != list(range(len(columns))):
                raise InputError("a vocabulary in JSON must give each word its column, from 0 and without a gap")
            words = sorted(stored, key=stored.__getitem__)
        elif isinstance(stored, list):
            words = list(map(str, stored))
    return [word.strip() for word in words]


def fitted_vocabulary(words: list[str], path: str, dim: int) -> list[str]:
    """Return the words without any blank lines at their end, or refuse them if they are not one for each column."""
    if len(words) < dim or any(words[dim:]):
        raise InputError(f"{shown_name(path)} has {len(words):,} words, but the points have {dim:,} columns")
    return words[:dim]
