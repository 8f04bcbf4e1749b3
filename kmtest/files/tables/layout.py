"""The plan for reading a text file: its dialect, its first line of data, and what becomes of each column."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from kmtest.errors import InputError
from kmtest.files.tables.cell_syntax import COMMA, POINT, NumberFormat, Splitter, is_number
from kmtest.files.tables.column_choice import check_width, choose_columns, describe
from kmtest.files.tables.header import Outline, counts_up, find_outline, names_in_comment, whole_numbers
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.text.dialect import Sample, check_commas, choose_decimal, choose_separator

SKIPPED, EMPTY = -1, -2  # in place of a column's position in the points
_BARE_NUMBERS = re.compile(r"[0-9eEdD+.\s-]*(?:#.*)?")
_COUNTER_NAMES = ("#", "id", "index", "no", "no.", "nr", "row")


def _names_a_column(request: ReadSettings) -> bool:
    words = [*request.columns] if isinstance(request.columns, (list, tuple)) else [request.columns]
    return any(isinstance(word, str) and re.search(r"[^\W\d]", word) for word in [*words, request.weights])


@dataclass(eq=False, repr=False)
class Layout:
    """How to turn lines into rows of `size` values, of which the last is the weight if there is one."""

    splitter: Splitter
    first_line: int
    size: int
    targets: list[int]  # for each column of the file: its place in a row, SKIPPED or EMPTY
    numbers: NumberFormat = POINT
    decimal_known: bool = False
    is_stream: bool = False  # line ends mean nothing
    weighted: bool = False
    starts_with_text: bool = False
    names: list[str] | None = None  # of the file's columns
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _is_stream(sample: Sample, request: ReadSettings) -> bool:
    """Whether the file is what kmltest reads: nothing but numbers and white space."""
    if request.dim is None or request.columns is not None or request.weights is not None or request.header == "yes":
        return False
    if request.decimal == "comma" or (sample.declared or request.separator) not in ("auto", "blank"):
        return False
    texts = [text for _, text in sample.content]
    if not all(_BARE_NUMBERS.fullmatch(text) for text in texts):
        return False
    words = [text.partition("#")[0].split(maxsplit=50)[:50] for text in texts[:20]]
    if not all(is_number(word) for line in words for word in line):
        return False
    # Tabs in the same number on every line, some with nothing between them, are a table with empty cells.
    grid = [[bool(cell.strip()) for cell in text.split("\t")] for text in texts]
    return len({len(row) for row in grid}) > 1 or all(row == grid[0] for row in grid)


def _holds_row_labels(outline: Outline) -> bool:
    """Whether the first column is the index that pandas and R write under no name."""
    if not outline.names or outline.names[0] not in ("", "Unnamed: 0") or outline.numeric[0] != 0:
        return False
    labels = whole_numbers([row.cells[0] for row in outline.body])
    if labels and len(set(labels)) == len(labels):
        return True
    raise InputError(
        f"line {outline.body[0].number}, column 1: this column has no name, but does not count the rows. Leave it out "
        f"with {option('columns', f'2..{outline.width}')}, or keep it with --columns 1..{outline.width}"
    )


def _default_columns(outline: Outline, separator: str, weight: int | None, targets: list[int]) -> list[int]:
    """The columns of numbers. Marks the empty ones in `targets`, and notes what is left out."""
    names, body, numeric = outline.names, outline.body, set(outline.numeric)
    used = [column for column in range(outline.width) if any(column < row.filled and row.cells[column] for row in body)]
    if text := [column for column in used if column not in numeric]:
        outline.notes.append(f"left out text column{'s' * (len(text) > 1)} {describe(text, names)}")
    if weight != 0 and _holds_row_labels(outline):
        numeric.remove(0)
        outline.notes.append("left out the first column, which has no name and numbers the rows")
    elif names and names[0].lower() in _COUNTER_NAMES and weight != 0 and counts_up([row.cells[0] for row in body]):
        advice = option("columns", "LIST")
        outline.notes.append(
            f"column {describe([0], names)} seems to count the rows, but is used; {advice} leaves it out"
        )
    for column in sorted(set(range(outline.width)).difference(used)):
        named = bool(names and names[column])
        margin = column > used[-1] or (len(body) > 1 and column < used[0]) or separator == "tab"
        if (margin and not named) or (names and len(body) > 2):
            targets[column] = EMPTY
            if named:
                outline.notes.append(f"left out column {describe([column], names)}, which has no numbers")
        else:
            numeric.add(column)  # so that its first cell is refused
    chosen = sorted(numeric - {weight})
    if not chosen:
        raise InputError(f"line {body[0].number}: no column of numbers is left for the points")
    return chosen


def plan(sample: Sample, request: ReadSettings) -> Layout:
    """Decide how to read a file, from its first lines."""
    if request.dim and _is_stream(sample, request):
        check_width(request.dim, None)
        known = request.decimal == "point"
        return Layout(Splitter("blank"), sample.content[0][0], request.dim, [], decimal_known=known, is_stream=True)
    given = sample.declared if request.separator == "auto" else request.separator
    if given:
        splitter = Splitter(given)
        rows = sample.rows(splitter)
    else:
        splitter, rows = choose_separator(sample, request.decimal)
    if not rows:
        raise InputError(f"line {sample.content[0][0]}: every cell is empty")
    separator = splitter.separator
    outline = find_outline(rows, separator, request.header)
    if not given and request.decimal == "auto":
        check_commas(outline.body, separator, outline.under_title, outline.names is not None)
    if outline.names is None and request.header != "no" and not outline.under_title:
        names = names_in_comment(sample.comment, splitter, outline.width)
        # Any comment of the right number of words would pass for names, so those serve only when asked for.
        if names and (_names_a_column(request) or (separator != "blank" and not any(" " in name for name in names))):
            outline.names = names

    targets = [SKIPPED] * outline.width
    chosen, weight = choose_columns(request.columns, request.weights, outline.names, outline.width)
    chosen = chosen or _default_columns(outline, separator, weight, targets)
    read = chosen if weight is None else [*chosen, weight]
    for place, column in enumerate(read):
        targets[column] = place
    numbers = {"point": POINT, "comma": COMMA}.get(request.decimal) or choose_decimal(outline.body, read, separator)
    check_width(len(chosen), request.dim)
    return Layout(
        splitter,
        outline.body[0].number,
        len(read),
        targets,
        numbers or POINT,
        decimal_known=numbers is not None,
        weighted=weight is not None,
        starts_with_text=0 not in outline.numeric,
        names=outline.names,
        notes=outline.notes,
    )
