"""Parses a block of plain lines with numpy.loadtxt, for files that are too small to be worth loading compiled code."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from kmtest.data.limits import LARGEST_VALUE
from kmtest.files.tables.cell_syntax import COMMA
from kmtest.files.tables.layout import EMPTY, Layout
from kmtest.files.tables.text.line_splitting import Splitter

_DIGIT = re.compile(rb"[0-9]")
_ODD_BYTES = b"\0\x1c\x1d\x1e\x1f"  # these need the careful parser; numpy would take the last four for blanks
_FORTRAN = bytes.maketrans(b"dD", b"ee")  # Fortran may write an exponent with D
_DECIMAL_COMMA = bytes.maketrans(b",.", b".?")  # a point becomes "?", so that loadtxt fails on grouped thousands


def parse_block(block: bytes, splitter: Splitter, layout: Layout) -> np.ndarray | None:
    """Return the block's rows as an array, or None if any line needs the careful parser."""
    mark = None if splitter.separator == "blank" else splitter.mark
    all_numbers = layout.is_stream or layout.targets == list(range(layout.size))
    if (
        layout.readers
        or not _DIGIT.search(block)
        or any(byte in block for byte in _ODD_BYTES)
        or (layout.numbers is COMMA and mark == ",")
    ):
        return None
    # loadtxt accepts anything in a text column, so comments and quotes that it would misread are ruled out first.
    if not all_numbers and (b"#" in block or (layout.targets[0] < 0 and _may_have_comment(block))):
        return None
    if b'"' in block and (splitter.quotes == "no" or mark is None or _has_loose_quote(block, mark)):
        return None
    if not block.isascii() and (all_numbers or mark is None):
        return None
    if layout.numbers is COMMA:
        block = block.translate(_DECIMAL_COMMA)
    if all_numbers and (b"D" in block or b"d" in block):
        block = block.translate(_FORTRAN)
    fields = [(f"c{column}", "f8" if target >= 0 else "U1") for column, target in enumerate(layout.targets)]
    try:
        rows: Any = np.loadtxt(
            block.decode("latin-1").split("\n"),
            dtype=np.dtype(np.float64 if all_numbers else fields),
            delimiter=mark,
            comments=None,
            quotechar='"',
            ndmin=2 if all_numbers else 1,
        )
    except ValueError:
        return None
    if not all_numbers:
        table = rows
        rows = np.empty((len(table), layout.size))
        for (name, _), target in zip(fields, layout.targets):
            if target >= 0:
                rows[:, target] = table[name]
            elif target == EMPTY and (table[name] != "").any():
                return None
    if (rows.shape[1] != layout.size and not layout.is_stream) or not np.abs(rows).max() <= LARGEST_VALUE:
        return None
    return None if layout.weighted and rows[:, -1].min() < 0 else rows


def _may_have_comment(block: bytes) -> bool:
    """Return whether a line of the block begins with % or //."""
    return (b"%" in block or b"//" in block) and any(
        line.lstrip().startswith((b"%", b"//")) for line in block.split(b"\n")
    )


def _has_loose_quote(block: bytes, mark: str | None) -> bool:
    """Return whether the block has a quote that is not at the very edge of a cell, or is not closed on its line."""
    text = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    if len(quotes) % 2:
        return True
    edges = [ord(mark or " "), ord("\n"), ord('"')]
    # For a quote in the first byte, the index -1 gives the block's last byte. That is a line end, and so an edge.
    outside = np.concatenate([text[quotes[::2] - 1], text[quotes[1::2] + 1]])
    line_ends_inside = np.searchsorted(quotes, np.flatnonzero(text == ord("\n"))) % 2
    return bool(not np.isin(outside, edges).all() or line_ends_inside.any())
