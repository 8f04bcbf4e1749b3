"""Finds a table's header: where the data begin, what the columns are called, and which of them hold numbers.

`outline_for` is the entry point. `_find_outline` applies the rules in the order in which docs/data-files.md gives them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile, takewhile

from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_syntax import Kind
from kmtest.files.tables.column_choice import KnownColumns, name_key
from kmtest.files.tables.header_names import joined_names, may_have_row_names, names_in, needs_upper_row, tidy_cells
from kmtest.files.tables.numbers_as_names import Verdict, judge_first_row
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.sample_rows import Row
from kmtest.files.tables.table_shape import RULE, TableShape, numeric_columns

_HEADERS = (Verdict.HEADER, Verdict.HEADER_WITH_NOTE, Verdict.HEADER_WITH_WARNING)  # the row is taken for the header


@dataclass(eq=False, repr=False)
class Outline:
    """A table's first rows (the sample), split into the header and the body."""

    body: list[Row]  # the rows of data
    width: int
    numeric: list[int]  # the columns that hold numbers
    names: list[str] | None
    under_title: bool = False  # a line of text that is not a header stands above the body
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    announced_rows: int | None = None  # the number of rows, if a first line gives the table's size
    later_header: int | None = None  # a line of the body that looks like a header


def later_header_remark(line: int) -> str:
    """Return the message for a line within the data that looks like a header."""
    return f"line {line} looks like a header; if the table begins there, give {option('header_row', str(line))}"


def _left_out_notes(rows: list[Row], what: str) -> list[str]:
    """Return notes which say that these rows are left out as `what`. Only the last three rows get a note."""
    return [f"line {row.number} is left out as {what}: '{printable(row.text)}'" for row in rows[-3:]]


def _outline_below_header(
    header: Row, above: list[Row], below: list[Row], shape: TableShape, dim: int | None
) -> Outline:
    """Return the outline of the rows below a header. `dim` is the number of coordinates, if that is known."""
    body = list(dropwhile(lambda row: RULE.fullmatch(row.text), below))
    if not body:
        raise InputError(f"line {header.number}: no data follow the header")
    has_row_names = dim != shape.filled and may_have_row_names(header, body, shape)
    names = names_in(header, body, shape, has_row_names)
    width = len(names) if names else shape.width
    outline = Outline(body, width, numeric_columns(body, width) or shape.numeric, names, under_title=names is None)
    outline.notes += _left_out_notes([row for row in above if row.kinds[0] is Kind.NUMBER], "a title")
    if names is None:
        outline.notes += _left_out_notes([header], "a title")
    if has_row_names:
        outline.warnings.append(
            f"line {header.number} has a name for all columns but one, so the first is taken for row names, as R "
            f"writes them; if that line is a title, give {option('header', 'no')}"
        )
    return outline


def _shape_of(rows: list[Row], separator: str | None) -> TableShape:
    """Return the shape of the sample, or raise an InputError if it has no column of numbers."""
    if not any(row.has_number for row in rows):
        row = rows[min(1, len(rows) - 1)]
        raise InputError(f"line {row.number}: no column of numbers is found in '{printable(row.text)}' or below it")
    shape = TableShape(rows, separator)
    if not shape.numeric:
        raise InputError(f"line {rows[0].number}: no column holds mostly numbers")
    return shape


def _outline_below_given_line(rows: list[Row], separator: str | None, number: int, dim: int | None) -> Outline:
    """Return the outline when the setting `header_row` gives the header's line. The sample begins at that line."""
    header, *below = rows
    if header.number != number:
        raise InputError(f"line {number} is empty, so it cannot hold the names that --header-row asks for")
    if not below:
        raise InputError(f"line {number}: no data follow the header")
    shape = _shape_of(below, separator)

    def is_more_header(row: Row) -> bool:
        kinds = shape.kinds(row)
        return Kind.NUMBER not in kinds and (all(kind is Kind.TEXT for kind in kinds) or shape.is_units(row, header))

    more = list(takewhile(lambda row: is_more_header(row) and not RULE.fullmatch(row.text), below))
    outline = _outline_below_header(header, [], below[len(more) :], shape, dim)
    outline.notes += _left_out_notes(more, "more of the header")
    return outline


def _lines_of_names(shape: TableShape, first_data: int) -> list[int]:
    """Return the indices of the rows above the data that have words above the columns of numbers."""
    rows = shape.rows
    # A line above a header is a title, unless it holds several numbers and nothing else. Such a line ends the search.
    top = takewhile(
        lambda row: not row.has_number or Kind.TEXT in row.kinds or row.filled == 1 or _spans_columns(row, shape),
        rows[:first_data],
    )
    places = [place for place, row in enumerate(top) if shape.is_header(row)]
    if not places:
        return []
    # Below a header, the data may begin with a row that has missing values.
    data_start = next(
        (place for place in range(places[0], first_data) if shape.is_data_with_missing_values(rows[place])), None
    )
    if data_start is not None and any(rows[place].filled >= shape.filled for place in places if place < data_start):
        places = [place for place in places if place < data_start]
    # A full header is a row that names every column of numbers.
    full = next((place for place in places if shape.names_each_column(rows[place])), len(rows))

    def is_still_header(place: int) -> bool:
        """Return False for a row such as `Al,pending,` below a full header. It is data, though it has no number."""
        row = rows[place]
        if place <= full or shape.names_each_column(row) or (place == full + 1 and shape.is_units(row, rows[full])):
            return True
        return not (row.allows_missing and row.cells[0] and row.cells[0] != rows[full].cells[0])

    return list(takewhile(is_still_header, places))


def _spans_columns(row: Row, shape: TableShape) -> bool:
    """Return whether a row such as `,2023,,2024,` is the upper line of a header that has two lines."""
    following = shape.rows[shape.rows.index(row) + 1 :]
    return bool(following) and shape.is_header(following[0]) and needs_upper_row(row, following[0], shape)


def _outline_below_words(shape: TableShape, places: list[int], dim: int | None) -> Outline:
    """Return the outline, given the indices `places` of one or more lines of names."""
    rows = shape.rows
    last = places[-1]

    def under(place: int, start: int) -> Outline:
        """Return the outline if the row at `place` is the header and the data begin at `start`."""
        return _outline_below_header(rows[place], rows[:place], rows[start:], shape, dim)

    follows_names = last - 1 in places
    if follows_names and shape.is_units(rows[last], rows[last - 1]):
        outline = under(last - 1, last + 1)
        outline.notes += _left_out_notes([rows[last]], "a row of units")
        return outline
    if last and needs_upper_row(rows[last - 1], rows[last], shape):
        return _outline_below_two_lines(shape, last, dim)
    if not follows_names or rows[last - 1].filled != rows[last].filled:
        return under(last, last + 1)
    if len(shape.numeric) == 1 < shape.filled and shape.separator != "blank":
        return under(last - 1, last)  # the second line is a row of data whose only number is unreadable
    outline = under(last, last + 1)
    rivals = [rows[place] for place in places[:-1] if _may_hold_the_names(place, last, shape)]
    if rivals and outline.names and shape.separator != "blank":
        outline.warnings.append(
            f"the names are taken from line {rows[last].number}, but line {rivals[0].number} may hold them: "
            f"'{printable(rivals[0].text)}'; {option('header_row', 'N')} says which"
        )
    else:
        outline.notes += _left_out_notes([rows[last - 1]], "a title")
    return outline


def _may_hold_the_names(place: int, last: int, shape: TableShape) -> bool:
    """Return whether a line above the last line of names may be the real header, and not a title.

    A title is set off by an empty line, or has commas with a space after them, as a sentence has.
    """
    row, lowest = shape.rows[place], shape.rows[last]
    is_set_off = lowest.number - row.number > last - place
    is_sentence = ", " in row.text and ", " not in lowest.text and '"' not in row.text
    return shape.names_each_column(row) and not is_set_off and not is_sentence


def _outline_below_two_lines(shape: TableShape, lower: int, dim: int | None) -> Outline:
    """Return the outline for a header of two lines, of which the second has the index `lower`."""
    rows = shape.rows
    start = lower + 1
    # pandas gives the index's name a line of its own.
    has_index_name = start + 1 < len(rows) and rows[start].filled == 1 and rows[start].kinds[0] is Kind.TEXT
    has_index_name = has_index_name and not rows[lower].cells[0]
    below = rows[start + 1 :] if has_index_name else rows[start:]
    outline = _outline_below_header(rows[lower], rows[: lower - 1], below, shape, dim)
    if outline.names:
        outline.names = joined_names(rows[lower - 1], outline.names)
        if has_index_name:
            outline.names[0] = rows[start].cells[0]
    return outline


def _outline_from_first_row(
    shape: TableShape, first_data: int, header: str, dim: int | None, expects_names: bool
) -> Outline:
    """Return the outline when no line has only words above the columns of numbers.

    The first row may still be a header whose names are numbers. `header` is the setting of that name.
    `expects_names` is False if the rows are read for a model that was fitted without column names.
    """
    rows = shape.rows
    titles = list(takewhile(shape.is_title, rows[:first_data]))
    padded = list(takewhile(lambda row: row.filled == 1 and not row.has_number, rows[len(titles) : first_data]))
    if padded and header != "no":
        # A title that a spreadsheet has padded with empty cells looks like a row of missing values. If a header
        # follows, it must be a title, because no row of data stands above a header.
        first, *below = rows[len(titles) + len(padded) :]
        if header == "yes" or judge_first_row(first, below, shape) in _HEADERS:
            titles += padded
    first, *below = rows[len(titles) :]
    if header == "auto":
        verdict = judge_first_row(first, below, shape)
        if verdict is Verdict.HEADER_WITH_WARNING and not expects_names:
            verdict = Verdict.POINT_WITH_WARNING
    else:
        verdict = Verdict.HEADER if header == "yes" else Verdict.POINT
    if verdict is Verdict.REFUSED:
        raise InputError(
            f"line {first.number}: '{printable(first.text)}' may be a header or a point; "
            f"give {option('header', 'yes')} or {option('header', 'no')}"
        )
    if verdict in _HEADERS:
        outline = _outline_below_header(first, titles, below, shape, dim)
        remark = f"line {first.number} is taken for the header; if it is a row, give {option('header', 'no')}"
    else:
        under_title = bool(titles) and titles[-1].number + 1 == first.number
        outline = Outline(
            [first, *below], shape.width, shape.numeric, None, under_title, _left_out_notes(titles, "a title")
        )
        remark = f"line {first.number} is read as a point; if it is the header, give {option('header', 'yes')}"
    if verdict in (Verdict.HEADER_WITH_NOTE, Verdict.POINT_WITH_NOTE):
        outline.notes.append(remark)
    elif verdict in (Verdict.HEADER_WITH_WARNING, Verdict.POINT_WITH_WARNING):
        outline.warnings.append(remark)
    return outline


def _find_later_header(outline: Outline, shape: TableShape) -> int | None:
    """Return the line number of a row of names within the body, or None.

    This happens when lines of metadata above the real header are as wide as the table.
    """
    body = outline.body
    for place, row in enumerate(body[1:-1], 1):
        if shape.is_header(row) and shape.names_each_column(row) and tidy_cells(row)[: outline.width] != outline.names:
            later = body[place + 1 :]
            if len(shape.numeric) > 1 or (len(later) > place and not any(map(shape.is_header, later))):
                return row.number
    return None


def _find_outline(rows: list[Row], separator: str | None, request: ReadSettings, known: KnownColumns | None) -> Outline:
    """Split the sample into header and body. A doubtful line goes to the body, where a bad cell causes an error."""
    dim = known.dim if known else request.dim
    if request.header_row:
        return _outline_below_given_line(rows, separator, request.header_row, dim)
    if rows[0].has_number and any(row.has_number for row in rows[1:]):
        announced = TableShape(rows[1:], separator).announced_rows(rows[0], rows[1:])
        if announced is not None:
            outline = _find_outline(rows[1:], separator, request, known)
            # If the announced count includes every line that follows, none of them is a header.
            if announced == len(rows) - 1 > len(outline.body) and request.header == "auto":
                outline = _find_outline(rows[1:], separator, replace(request, header="no"), known)
            outline.notes[:0] = _left_out_notes(rows[:1], "the size of the table")
            outline.announced_rows = announced
            return outline
    shape = _shape_of(rows, separator)
    first_number = next(place for place, row in enumerate(rows) if row.has_number)
    first_data = next((place for place, row in enumerate(rows) if shape.is_data(row)), first_number)
    places = [] if request.header == "no" else _lines_of_names(shape, first_data)
    if places:
        outline = _outline_below_words(shape, places, dim)
    else:
        outline = _outline_from_first_row(shape, first_data, request.header, dim, not known or bool(known.names))
    if request.header != "no":
        outline.later_header = _find_later_header(outline, shape)
        if outline.later_header:
            outline.warnings.append(later_header_remark(outline.later_header))
    return outline


def _has_only_words(row: Row) -> bool:
    """Return whether a row holds nothing but words, and at least three different ones."""
    return all(kind is Kind.TEXT for kind in row.kinds[: row.filled]) and len(set(row.cells[: row.filled])) > 2


def _outline_below_known_names(rows: list[Row], names: Sequence[str]) -> Outline | None:
    """Return the outline below the row that holds all of these names, or None if no such row fits.

    This finds the header even above a single row of data, or above rows that have only missing values.
    """
    wanted = {name_key(name) for name in names}
    header = next((row for row in rows[:-1] if wanted <= set(map(name_key, row.cells))), None)
    if header is None:
        return None
    body = rows[rows.index(header) + 1 :]
    found = tidy_cells(header)
    if any(row.has_number for row in body):  # further lines of a header may follow
        body = list(dropwhile(lambda row: row.filled == header.filled and _has_only_words(row), body))
    if any(row.filled > len(found) for row in body):  # R, for example, writes a header that is one cell short
        return None
    return Outline(body, len(found), numeric_columns(body, len(found)), found)


def may_be_all_words(request: ReadSettings, known: KnownColumns | None) -> bool:
    """Return whether columns that do not hold numbers may be used, so that a table needs no numbers at all."""
    if known and known.names:
        return known.has_words or bool(known.vector_names())
    return known.has_words if known and request.columns is None else request.reads_words or request.columns is not None


def _outline_of_words(rows: list[Row], request: ReadSettings) -> Outline | None:
    """Return the outline of a table whose rows mostly have no numbers, or None if these rows are not such.

    Nothing tells a header from a row of words. So the first row that fills the table is the header, unless a setting
    says otherwise.
    """
    if 2 * sum(row.has_number for row in rows[1:]) > len(rows) - 1 or len(rows) < 2:
        return None
    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if request.header == "no":
        return Outline(rows, width, _columns_with_only_numbers(rows, width), None)
    filled = Counter(row.filled for row in rows).most_common(1)[0][0]
    place = 0 if request.header_row else next(place for place, row in enumerate(rows) if row.filled >= filled)
    names, body = tidy_cells(rows[place]), rows[place + 1 :]
    if not body:
        return None
    outline = Outline(body, len(names), _columns_with_only_numbers(body, len(names)), names)
    outline.notes += _left_out_notes(rows[:place], "a title")
    return outline


def _columns_with_only_numbers(rows: list[Row], width: int) -> list[int]:
    """Return the columns of numbers that have no word even in the rows without any number."""
    return [
        column
        for column in numeric_columns(rows, width)
        if all(row.kinds[column] is not Kind.TEXT for row in rows if column < row.filled and not row.has_number)
    ]


def outline_for(rows: list[Row], separator: str | None, request: ReadSettings, known: KnownColumns | None) -> Outline:
    """Return the outline of a table from its first rows.

    If the rows are read for a model, a line that holds all the names of the model's columns is the header, unless a
    setting says otherwise.
    """
    names = known.names if known and request.header != "no" and not request.header_row else None
    under_names = _outline_below_known_names(rows, names) if names else None
    of_words = _outline_of_words(rows, request) if may_be_all_words(request, known) else None
    # `columns` alone may also name the few numbers of a table that has much text above them.
    if of_words and (known or request.reads_words or not any(row.has_number for row in rows)):
        return under_names or of_words
    try:
        outline = _find_outline(rows, separator, request, known)
    except InputError:
        if names and {*map(name_key, names)} <= {*map(name_key, rows[-1].cells)}:
            raise InputError(f"line {rows[-1].number}: no data follow the header") from None
        if under_names is None:
            raise
        return under_names
    return outline if under_names is None or outline.names == under_names.names else under_names
