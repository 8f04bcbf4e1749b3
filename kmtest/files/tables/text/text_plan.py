"""Decides from a text file's first lines how to read it: its separator, its header and its layout."""

from __future__ import annotations

import re

from kmtest.errors import InputError
from kmtest.files.tables.arrangement import arrange_inferred
from kmtest.files.tables.cell_syntax import Kind, is_number, kind_of
from kmtest.files.tables.column_choice import KnownColumns, check_width
from kmtest.files.tables.header import may_be_all_words, outline_for
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.text.dialect import Sample, check_commas, choose_separator
from kmtest.files.tables.text.line_splitting import Splitter

_BARE_NUMBERS = re.compile(r"[0-9eEdD+.\s-]*(?:#.*)?")


def _names_a_column(request: ReadSettings) -> bool:
    """Return whether the user has given any column by its name, and not by its number."""
    given = request.chosen_columns().values()
    words = [word for each in given for word in (each if isinstance(each, (list, tuple)) else [each])]
    return any(isinstance(word, str) and re.search(r"[^\W\d]", word) for word in words)


def _is_stream(sample: Sample, request: ReadSettings) -> bool:
    """Return whether the file is a stream as kmltest reads it: nothing but numbers and white space."""
    if request.chosen_columns() or request.na is not None or request.header == "yes" or request.header_row:
        return False
    if request.decimal == "comma" or (sample.declared or request.separator) not in ("auto", "blank"):
        return False
    texts = [text for _, text in sample.content]
    if not all(_BARE_NUMBERS.fullmatch(text) for text in texts):
        return False
    words = [text.partition("#")[0].split(maxsplit=50)[:50] for text in texts[:20]]
    if not all(is_number(word) for line in words for word in line):
        return False
    # If every line has the same number of tabs, and only some lines have an empty cell, the file is a table.
    grid = [[bool(cell.strip()) for cell in text.split("\t")] for text in texts]
    return len({len(row) for row in grid}) > 1 or all(row == grid[0] for row in grid)


def _names_in_comment(comment: tuple[int, str] | None, splitter: Splitter, width: int) -> list[str] | None:
    """Return the names in a comment such as numpy.savetxt's `# x,y`, or None unless it has one for each column."""
    if comment:
        cells, _ = splitter.split(comment[1].lstrip("#%/ "))
        if len(cells) == width and all(kind_of(cell) is Kind.TEXT for cell in cells[1:]):
            return [cells[0] or "#", *cells[1:]]
    return None


def plan_reading(sample: Sample, request: ReadSettings, known: KnownColumns | None) -> tuple[Splitter, Layout]:
    """Return the splitter for the file's lines, and the layout of its columns."""
    if request.dim and _is_stream(sample, request):
        check_width(request.dim, None)
        layout = Layout(sample.content[0][0], request.dim, [], decimal_known=request.decimal == "point", is_stream=True)
        return Splitter("blank"), layout
    given = sample.declared if request.separator == "auto" else request.separator
    if given:
        splitter = Splitter(given, request.quotes)
        rows = sample.rows(splitter)
    else:
        splitter, rows = choose_separator(sample, request.decimal, request.quotes, may_be_all_words(request, known))
    if not rows:
        raise InputError(f"line {sample.content[0][0]}: every cell is empty")
    separator = splitter.separator
    outline = outline_for(rows, separator, request, known)
    if not given and request.decimal == "auto":
        check_commas(outline.body, separator, outline.under_title, outline.names is not None)
    if outline.names is None and request.header != "no" and not outline.under_title:
        names = _names_in_comment(sample.comment, splitter, outline.width)
        # Any comment with the right number of words would look like names. So if blanks separate them, or a name
        # contains a blank, they are used only when the user or the model asks for columns by name.
        is_asked_for = _names_a_column(request) or (known and known.names and {*known.names} <= {*(names or ())})
        if names and (is_asked_for or (separator != "blank" and not any(" " in name for name in names))):
            outline.names = names
    layout = arrange_inferred(outline, request, known, separator)
    short_rows = sum(1 < len(row.cells) < outline.width for row in outline.body)
    layout.takes_short_rows = request.allows_missing and short_rows > 1 and separator != "blank" and bool(outline.names)
    return splitter, layout
