"""Reads the names of a table's columns from a header of one line or of two lines."""

from __future__ import annotations

import re

from kmtest.errors import InputError
from kmtest.files.tables.cell_syntax import Quoted
from kmtest.files.tables.column_choice import JoinedName
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.sample_rows import Row
from kmtest.files.tables.table_shape import TableShape, are_distinct_whole_numbers, counts_up


def tidy_cells(row: Row) -> list[str]:
    """Return a row's cells with each run of white space replaced by one blank."""
    return [" ".join(cell.split()) for cell in row.cells]


def _has_row_names(body: list[Row], shape: TableShape) -> bool:
    """Return whether the first column holds row names as R writes them, below a header that is one cell short."""
    first = [row.cells[0] for row in body]
    if all(isinstance(cell, Quoted) for cell in first):
        return True
    if shape.separator == "comma":  # the extra cell may also come from a decimal comma, so more evidence is needed
        return counts_up(first) and first[0] in ("0", "1") and len(first) > 2
    return 0 not in shape.numeric or (counts_up(first) and first[0] in ("0", "1"))


def may_have_row_names(header: Row, body: list[Row], shape: TableShape) -> bool:
    """Return whether the first column may hold R's row numbers after rows were sorted or selected.

    This is only a guess, because such a column may also be a coordinate.
    """
    if header.filled != shape.filled - 1 or shape.separator == "comma" or _has_row_names(body, shape):
        return False
    return len(body) > 1 and are_distinct_whole_numbers([row.cells[0] for row in body])


def names_in(header: Row, body: list[Row], shape: TableShape, trusts_row_names: bool) -> list[str] | None:
    """Return one name for each column, or None if the line is only a title."""
    cells = tidy_cells(header)
    if header.filled <= shape.width and shape.filled <= len(cells):
        return (cells + [""] * shape.width)[: shape.width]
    if header.filled == shape.filled - 1 and (trusts_row_names or _has_row_names(body, shape)):
        return (["", *cells] + [""] * shape.width)[: shape.width]
    if shape.separator == "blank" or shape.filled == 1:
        spaced = re.split(r"\s{2,}|\t", header.text.strip())
        return spaced if len(spaced) == shape.width else None
    if header.filled > shape.width and len({len(row.cells) for row in body}) > 1:
        return cells[: header.filled]  # the rows are too short, and reading them will report the first one
    raise InputError(
        f"line {body[0].number}: {shape.filled} cells, but the header on line {header.number} has {header.filled}. "
        f"Numbers that hold the separator need quotes; if line {header.number} is a title, "
        f"give {option('header', 'no')}"
    )


def needs_upper_row(upper: Row, lower: Row, shape: TableShape) -> bool:
    """Return whether the names need the upper of two lines too.

    They do if the lower line repeats a name, or if both lines begin with an empty cell, as pandas writes them.
    """
    above, names = shape.cells(upper), shape.cells(lower)
    if upper.filled > lower.filled or len({cell for cell in above if cell}) < 2:
        return False
    has_corners = not upper.cells[0] and not lower.cells[0] and all(above[1:])
    return has_corners or len(set(names)) < len(names)


def joined_names(upper: Row, names: list[str]) -> list[str]:
    """Return the names, each with the text of the cell above it in front.

    A merged cell has its text only in its first column, so an empty upper cell continues the one to its left.
    """
    above = (tidy_cells(upper) + [""] * len(names))[: len(names)]
    joined: list[str] = []
    heading = ""
    for cell, name in zip(above, names):
        heading = cell or heading
        if name and heading not in ("", name):
            joined.append(JoinedName.of(heading, name))
        else:
            joined.append(name or cell)
    return joined
