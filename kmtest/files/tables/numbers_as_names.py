"""Decides whether a first row that contains numbers is a header, as `sample,400,410,425` or `land,2023,2024` are.

In this module, `cells` are the first row's cells in the columns of numbers, and `below` are the rows below it.
"""

from __future__ import annotations

from enum import Enum
from itertools import pairwise

from kmtest.files.tables.cell_syntax import COMMA, POINT, Kind, Quoted, is_number
from kmtest.files.tables.sample_rows import Row
from kmtest.files.tables.table_shape import TableShape, are_distinct_whole_numbers, counts_up, is_year

# Usual names for a first column of labels. Such a name stands in the table's top left corner.
_CORNER_WORDS = frozenset(
    """class country date day gene genes group id index item key label month name names patient probe product region
    sample samples site spectrum station subject time wavelength week year""".split()  # noqa: SIM905
)
_MANY_ROWS = 10  # with this many rows below it, a first row that differs from all of them is unlikely to be chance
_ORDERED_BY_CHANCE = 4  # up to this many numbers in a row may well rise or fall by chance


class Verdict(Enum):
    """What a first row is taken for, and how the user is told about it."""

    HEADER = "a header beyond doubt"
    HEADER_WITH_NOTE = "a header, as nearly all such rows are"
    HEADER_WITH_WARNING = "more likely a header than a point"
    REFUSED = "as likely one as the other"
    POINT_WITH_WARNING = "more likely a point than a header"
    POINT_WITH_NOTE = "a point, as nearly all such rows are"
    POINT = "a point"


def judge_first_row(row: Row, below: list[Row], shape: TableShape) -> Verdict:
    """Decide whether a first row is a header or a point. The first rule that applies wins; see docs/data-files.md."""
    if not below or row.filled < shape.filled:
        return Verdict.POINT
    if shape.is_partly_names(row) or _has_words_over_numbers(row, below, shape):
        return Verdict.HEADER_WITH_NOTE
    if _is_header_written_by_program(row, below, shape):
        return Verdict.HEADER
    cells = shape.cells(row)
    others = [shape.cells(each) for each in below]
    is_beside_text = len(cells) < shape.filled  # the table also has a column that is not numbers
    has_blanks = shape.separator == "blank"
    if _are_years(cells, others, is_beside_text) and (is_beside_text or not has_blanks):
        return Verdict.HEADER_WITH_NOTE
    if _has_a_corner(row, below, shape):
        return Verdict.HEADER_WITH_NOTE
    is_one_year = is_beside_text and _is_one_year(cells, others)
    if (is_one_year or _numbers_the_columns(cells, others)) and not has_blanks:
        return Verdict.REFUSED
    if _are_unlike_their_columns(cells, others):
        if is_beside_text and _are_a_scale(cells):
            return Verdict.HEADER_WITH_WARNING
        if is_beside_text and _are_ordered(cells):
            return Verdict.POINT_WITH_WARNING
        if len(cells) > 2 and not has_blanks and _are_ordered(cells) and not _are_ordered(others[0]):
            return Verdict.POINT_WITH_WARNING
        if len(cells) > 2 and len(below) >= _MANY_ROWS and are_distinct_whole_numbers(cells):
            return Verdict.POINT_WITH_WARNING
    if is_beside_text and _step_evenly(cells) and not _step_evenly(others[0]):
        return Verdict.POINT_WITH_NOTE
    if (
        len(cells) > _ORDERED_BY_CHANCE
        and not has_blanks
        and _are_ordered(cells)
        and not any(map(_are_ordered, others))
    ):
        return Verdict.POINT_WITH_NOTE
    return Verdict.POINT


def _has_words_over_numbers(row: Row, below: list[Row], shape: TableShape) -> bool:
    """Return whether names such as `15min` fill at least half of the row, and no such text stands below them."""
    cells = shape.cells(row)
    words = shape.kinds(row).count(Kind.TEXT)
    is_alone = not any(Kind.TEXT in shape.kinds(each) for each in below)
    return is_alone and words >= 2 and 2 * words >= len(cells) and len(set(cells)) == len(cells)


def _is_header_written_by_program(row: Row, below: list[Row], shape: TableShape) -> bool:
    """Return whether only this row's numbers are quoted, or it is pandas' `,0,1` above a column of row numbers."""
    cells = shape.cells(row)
    is_needlessly_quoted = all(isinstance(cell, Quoted) and not ("," in cell and is_number(cell)) for cell in cells)
    if is_needlessly_quoted and not any(isinstance(cell, Quoted) for each in below for cell in shape.cells(each)):
        return True
    if row.cells[0] or shape.numeric[0] != 0:
        return False
    counter = [each.cells[0] for each in below]
    return (counts_up(counter) and counter[0] == "0") or (cells[1:2] == ["0"] and counts_up(cells[1:]))


def _has_a_corner(row: Row, below: list[Row], shape: TableShape) -> bool:
    """Return whether the row's first cell is empty, or is a word such as `sample`, above a column of labels."""
    labels = [each.cells[0] for each in below]
    names = [cell for column, cell in zip(shape.numeric, shape.cells(row)) if column]
    if not all(labels) or not names or not all(names) or len(set(names)) < len(names):
        return False
    corner = row.cells[0].lower().replace(" ", "_").removesuffix("_id").removesuffix("_name")
    others = [[cell for column, cell in zip(shape.numeric, shape.cells(each)) if column] for each in below]
    if corner in _CORNER_WORDS and not any(label.lower() in _CORNER_WORDS for label in labels):
        # A row may be called `day` or `patient` too, so the numbers must not look like measurements.
        are_codes = are_distinct_whole_numbers(names) and _are_ordered(names)
        return are_codes or _are_a_scale(names) or _are_unlike_their_columns(names, others)
    if corner:
        return False
    if 0 not in shape.numeric:
        return True
    # Without more signs, the empty cell may be a missing value.
    return are_distinct_whole_numbers(labels) and _are_ordered(names) and _are_unlike_their_columns(names, others)


def _are_years(cells: list[str], below: list[list[str]], is_beside_text: bool) -> bool:
    """Return whether the cells are years in order, and the next row's are not all years."""
    if len(cells) < 2 or not all(map(is_year, cells)) or all(map(is_year, filter(None, below[0]))):
        return False
    return _are_ordered(cells) and (is_beside_text or len(cells) > 2 or counts_up(cells))


def _is_one_year(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether the only cell is a year, and the cell below it is not."""
    return len(cells) == 1 and len(below) > 1 and is_year(cells[0]) and not is_year(below[0][0])


def _numbers_the_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether the cells count up from 0 or 1, and the rows below suggest that this is not by chance."""
    if len(cells) < 2 or len(below) < 2 or not counts_up(cells) or cells[0] not in ("0", "1"):
        return False
    is_long_and_wide = len(cells) > 2 and len(below) >= _MANY_ROWS
    if not any(cell.lstrip("-").isdecimal() for row in below for cell in row):
        return cells[0] == "0" or is_long_and_wide
    return cells[0] == "0" and is_long_and_wide and not counts_up(below[0])


def _values(cells: list[str]) -> list[float]:
    """Return the values of those cells that are numbers."""
    values = (POINT.value(cell) if "," not in cell else COMMA.value(cell) for cell in cells)
    return [value for value in values if value is not None]


def _are_ordered(cells: list[str]) -> bool:
    """Return whether the cells are two or more numbers that strictly rise or strictly fall."""
    values = _values(cells)
    return 1 < len(values) == len(cells) and sorted(set(values)) in (values, values[::-1])


def _are_a_scale(cells: list[str]) -> bool:
    """Return whether the cells look like the marks of a scale, such as wavelengths.

    They must be three or more numbers in order. They must also be many, or evenly spaced, or close together.
    """
    if len(cells) < 3 or not _are_ordered(cells):
        return False
    values = _values(cells)
    return len(cells) > _ORDERED_BY_CHANCE or _step_evenly(cells) or 0 < max(values) <= 1.25 * min(values)


def _step_evenly(cells: list[str]) -> bool:
    """Return whether the cells are three or more numbers that rise or fall in equal steps."""
    steps = {round(b - a, 9) for a, b in pairwise(_values(cells))}
    return len(cells) > 2 and len(steps) == 1 and _are_ordered(cells)


def _are_unlike_their_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Return whether each number is unlike its column: far outside its range, or an integer among fractions."""
    for name, column in zip(_values(cells), zip(*below)):
        values = _values(list(column))
        if len(values) < 3:
            return False
        low, high = min(values), max(values)
        is_far = not 2 * low - high <= name <= 2 * high - low
        is_the_only_whole_one = name.is_integer() and not any(value.is_integer() for value in values if value)
        if not (is_far or is_the_only_whole_one) or not (low or high):
            return False
    return True
