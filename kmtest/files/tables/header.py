"""Where the data begin, what the columns are called, and which of them hold numbers.

`_find_outline` applies the rules for headers in the order in which docs/data-files.md states them.
"""

from __future__ import annotations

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

_HEADERS = (Verdict.HEADER, Verdict.HEADER_WITH_NOTE, Verdict.HEADER_WITH_WARNING)


@dataclass(eq=False, repr=False)
class Outline:
    """The sample, parted into its header and its body."""

    body: list[Row]
    width: int
    numeric: list[int]
    names: list[str] | None
    under_title: bool = False  # a line of text stands above the body, and is no header
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    announced_rows: int | None = None  # by a first line that gives the table's size
    later_header: int | None = None  # a line of the body that looks like a header


def later_header_remark(line: int) -> str:
    return f"line {line} looks like a header; if the table begins there, give {option('header_row', str(line))}"


def _left_out(rows: list[Row], what: str) -> list[str]:
    return [f"line {row.number} is left out as {what}: '{printable(row.text)}'" for row in rows[-3:]]


def _under_header(header: Row, above: list[Row], below: list[Row], shape: TableShape, dim: int | None) -> Outline:
    """The outline of the rows below a header. `dim` is the number of coordinates, if that is known."""
    body = list(dropwhile(lambda row: RULE.fullmatch(row.text), below))
    if not body:
        raise InputError(f"line {header.number}: no data follow the header")
    has_row_names = dim != shape.filled and may_have_row_names(header, body, shape)
    names = names_in(header, body, shape, has_row_names)
    width = len(names) if names else shape.width
    outline = Outline(body, width, numeric_columns(body, width) or shape.numeric, names, under_title=names is None)
    outline.notes += _left_out([row for row in above if row.kinds[0] is Kind.NUMBER], "a title")
    if names is None:
        outline.notes += _left_out([header], "a title")
    if has_row_names:
        outline.warnings.append(
            f"line {header.number} has a name for all columns but one, so the first is taken for row names, as R "
            f"writes them; if that line is a title, give {option('header', 'no')}"
        )
    return outline


def _shape_of(rows: list[Row], separator: str | None) -> TableShape:
    if not any(row.has_number for row in rows):
        row = rows[min(1, len(rows) - 1)]
        raise InputError(f"line {row.number}: no column of numbers is found in '{printable(row.text)}' or below it")
    shape = TableShape(rows, separator)
    if not shape.numeric:
        raise InputError(f"line {rows[0].number}: no column holds mostly numbers")
    return shape


def _under_given_line(rows: list[Row], separator: str | None, number: int, dim: int | None) -> Outline:
    """The outline for `header_row`. The sample begins at that line."""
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
    outline = _under_header(header, [], below[len(more) :], shape, dim)
    outline.notes += _left_out(more, "more of the header")
    return outline


def _lines_of_names(shape: TableShape, first_data: int) -> list[int]:
    """The places of the rows above the data that have words over the columns of numbers."""
    rows = shape.rows
    # Lines above a header are titles, unless they hold nothing but several numbers.
    top = takewhile(
        lambda row: not row.has_number or Kind.TEXT in row.kinds or row.filled == 1 or _spans_columns(row, shape),
        rows[:first_data],
    )
    places = [place for place, row in enumerate(top) if shape.is_header(row)]
    if not places:
        return []
    # Under a header, a row with missing values begins the data as well as a whole one does.
    begun = next(
        (place for place in range(places[0], first_data) if shape.is_data_with_missing_values(rows[place])), None
    )
    if begun is not None and any(rows[place].filled >= shape.filled for place in places if place < begun):
        places = [place for place in places if place < begun]
    full = next((place for place in places if shape.names_each_column(rows[place])), len(rows))

    def is_still_header(place: int) -> bool:
        """Under a full header, a row such as `Al,pending,` or `A,BDL,BDL` is data, although it has no number."""
        row = rows[place]
        if place <= full or shape.names_each_column(row) or (place == full + 1 and shape.is_units(row, rows[full])):
            return True
        return not (row.allows_missing and row.cells[0] and row.cells[0] != rows[full].cells[0])

    return list(takewhile(is_still_header, places))


def _spans_columns(row: Row, shape: TableShape) -> bool:
    """Whether a row such as `,2023,,2024,` stands right above a line of names that needs it."""
    following = shape.rows[shape.rows.index(row) + 1 :]
    return bool(following) and shape.is_header(following[0]) and needs_upper_row(row, following[0], shape)


def _under_words(shape: TableShape, places: list[int], dim: int | None) -> Outline:
    """The outline, given the places of one or more lines of names."""
    rows, last = shape.rows, places[-1]

    def under(place: int, start: int) -> Outline:
        return _under_header(rows[place], rows[:place], rows[start:], shape, dim)

    follows_names = last - 1 in places
    if follows_names and shape.is_units(rows[last], rows[last - 1]):
        outline = under(last - 1, last + 1)
        outline.notes += _left_out([rows[last]], "a row of units")
        return outline
    if last and needs_upper_row(rows[last - 1], rows[last], shape):
        return _under_two_lines(shape, last, dim)
    if not follows_names or rows[last - 1].filled != rows[last].filled:
        return under(last, last + 1)
    if len(shape.numeric) == 1 < shape.filled and shape.separator != "blank":
        return under(last - 1, last)  # the second line is a row whose one number is bad
    outline = under(last, last + 1)
    rivals = [rows[place] for place in places[:-1] if _may_hold_the_names(place, last, shape)]
    if rivals and outline.names and shape.separator != "blank":
        outline.warnings.append(
            f"the names are taken from line {rows[last].number}, but line {rivals[0].number} may hold them: "
            f"'{printable(rivals[0].text)}'; {option('header_row', 'N')} says which"
        )
    else:
        outline.notes += _left_out([rows[last - 1]], "a title")
    return outline


def _may_hold_the_names(place: int, last: int, shape: TableShape) -> bool:
    """Whether a line above the last line of names is no title: a title is set off, or has a sentence's commas."""
    row, lowest = shape.rows[place], shape.rows[last]
    is_set_off = lowest.number - row.number > last - place
    is_sentence = ", " in row.text and ", " not in lowest.text and '"' not in row.text
    return shape.names_each_column(row) and not is_set_off and not is_sentence


def _under_two_lines(shape: TableShape, lower: int, dim: int | None) -> Outline:
    rows, start = shape.rows, lower + 1
    # pandas gives the index's name a line of its own.
    has_index_name = start + 1 < len(rows) and rows[start].filled == 1 and rows[start].kinds[0] is Kind.TEXT
    has_index_name = has_index_name and not rows[lower].cells[0]
    outline = _under_header(rows[lower], rows[: lower - 1], rows[start + has_index_name :], shape, dim)
    if outline.names:
        outline.names = joined_names(rows[lower - 1], outline.names)
        if has_index_name:
            outline.names[0] = rows[start].cells[0]
    return outline


def _under_numbers(shape: TableShape, first_data: int, header: str, dim: int | None, expects_names: bool) -> Outline:
    """The outline where no line has only words over the columns of numbers."""
    rows = shape.rows
    titles = list(takewhile(shape.is_title, rows[:first_data]))
    padded = list(takewhile(lambda row: row.filled == 1 and not row.has_number, rows[len(titles) : first_data]))
    if padded and header != "no":
        # A title that a spreadsheet has padded looks like a row of missing values, but no row stands above a header.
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
        outline = _under_header(first, titles, below, shape, dim)
        remark = f"line {first.number} is taken for the header; if it is a row, give {option('header', 'no')}"
    else:
        under_title = bool(titles) and titles[-1].number + 1 == first.number
        outline = Outline([first, *below], shape.width, shape.numeric, None, under_title, _left_out(titles, "a title"))
        remark = f"line {first.number} is read as a point; if it is the header, give {option('header', 'yes')}"
    if verdict in (Verdict.HEADER_WITH_NOTE, Verdict.POINT_WITH_NOTE):
        outline.notes.append(remark)
    elif verdict in (Verdict.HEADER_WITH_WARNING, Verdict.POINT_WITH_WARNING):
        outline.warnings.append(remark)
    return outline


def _later_header(outline: Outline, shape: TableShape) -> int | None:
    """The line of a row of names within the body, as below metadata that are as wide as the table."""
    body = outline.body
    for place, row in enumerate(body[1:-1], 1):
        if shape.is_header(row) and shape.names_each_column(row) and tidy_cells(row)[: outline.width] != outline.names:
            later = body[place + 1 :]
            if len(shape.numeric) > 1 or (len(later) > place and not any(map(shape.is_header, later))):
                return row.number
    return None


def _find_outline(rows: list[Row], separator: str | None, request: ReadSettings, known: KnownColumns | None) -> Outline:
    """Part the sample. A line that is in doubt goes to the body, where a bad cell is an error."""
    dim = known.dim if known else request.dim
    if request.header_row:
        return _under_given_line(rows, separator, request.header_row, dim)
    if rows[0].has_number and any(row.has_number for row in rows[1:]):
        announced = TableShape(rows[1:], separator).announced_rows(rows[0], rows[1:])
        if announced is not None:
            outline = _find_outline(rows[1:], separator, request, known)
            if announced == len(rows) - 1 > len(outline.body) and request.header == "auto":  # every line is a row
                outline = _find_outline(rows[1:], separator, replace(request, header="no"), known)
            outline.notes[:0] = _left_out(rows[:1], "the size of the table")
            outline.announced_rows = announced
            return outline
    shape = _shape_of(rows, separator)
    first_number = next(place for place, row in enumerate(rows) if row.has_number)
    first_data = next((place for place, row in enumerate(rows) if shape.is_data(row)), first_number)
    if request.header != "no" and (places := _lines_of_names(shape, first_data)):
        outline = _under_words(shape, places, dim)
    else:
        outline = _under_numbers(shape, first_data, request.header, dim, not known or bool(known.names))
    if request.header != "no" and (line := _later_header(outline, shape)):
        outline.later_header = line
        outline.warnings.append(later_header_remark(line))
    return outline


def _has_only_words(row: Row) -> bool:
    return all(kind is Kind.TEXT for kind in row.kinds[: row.filled]) and len(set(row.cells[: row.filled])) > 2


def _outline_under(rows: list[Row], names: Sequence[str]) -> Outline | None:
    """The outline, if a row holds all of these names. That settles it even for one row of data, or one of gaps."""
    wanted = {name_key(name) for name in names}
    header = next((row for row in rows[:-1] if wanted <= set(map(name_key, row.cells))), None)
    if header is None:
        return None
    body, found = rows[rows.index(header) + 1 :], tidy_cells(header)
    if any(row.has_number for row in body):  # further lines of a header may follow
        body = list(dropwhile(lambda row: row.filled == header.filled and _has_only_words(row), body))
    if any(row.filled > len(found) for row in body):  # as under R's header, which is one short
        return None
    return Outline(body, len(found), numeric_columns(body, len(found)), found)


def outline_for(rows: list[Row], separator: str | None, request: ReadSettings, known: KnownColumns | None) -> Outline:
    """A line that holds all the names of a model's columns is the header, unless an option says otherwise."""
    names = known.names if known and request.header != "no" and not request.header_row else None
    under_names = _outline_under(rows, names) if names else None
    try:
        outline = _find_outline(rows, separator, request, known)
    except InputError:
        if names and {*map(name_key, names)} <= {*map(name_key, rows[-1].cells)}:
            raise InputError(f"line {rows[-1].number}: no data follow the header") from None
        if under_names is None:
            raise
        return under_names
    return outline if under_names is None or outline.names == under_names.names else under_names
