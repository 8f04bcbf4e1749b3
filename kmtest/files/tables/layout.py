"""What becomes of each column of a table, whatever its format."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from kmtest.errors import InputError
from kmtest.files.tables.cell_syntax import COMMA, POINT, NumberFormat, Quoted
from kmtest.files.tables.column_choice import Chosen, KnownColumns, check_width, choose_columns, describe
from kmtest.files.tables.header import Outline
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.sample_rows import choose_decimal
from kmtest.files.tables.table_shape import are_distinct_whole_numbers, counts_up

SKIPPED, EMPTY = -1, -2  # in place of a column's position in the points
ANSWER_COLUMNS = ("cluster", "distance")  # which --table adds
_COUNTER_NAMES = ("#", "id", "index", "no", "no.", "nr", "row")


@dataclass(eq=False, repr=False)
class Layout:
    """How to turn rows of cells into rows of `size` values, of which the last is the weight if there is one."""

    first_line: int
    size: int
    targets: list[int]  # for each column of the file: its place in a row, SKIPPED or EMPTY
    numbers: NumberFormat = POINT
    decimal_known: bool = False
    is_stream: bool = False  # line ends mean nothing
    weighted: bool = False
    starts_with_text: bool = False
    allows_missing: bool = False  # as NaN
    takes_short_rows: bool = False  # as some programs write a row that ends in gaps
    usual_cells: int = 0  # up to the last column that the first rows fill
    is_guessed: bool = False  # nobody named the columns, so one that turns out to be text or empty is left out
    truth: int | None = None
    names: list[str] | None = None  # of the file's columns
    with_percent: Collection[int] = ()  # the file's columns whose first rows show that sign
    declares_text: Collection[int] = ()  # the file's columns in which it says of each cell whether it is a number
    announced_rows: int | None = None  # by a line that gives the table's size
    later_header: int | None = None  # a line among the first rows that looks like a header
    margin: Collection[int] = ()  # EMPTY columns after the last name, in which a number is likely to have slipped
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def places(self) -> list[int]:
        """The file's column for each value of a row."""
        return [column for _, column in sorted((t, column) for column, t in enumerate(self.targets) if t >= 0)]

    def percent_signs(self, columns: list[int]) -> list[bool] | None:
        return [column in self.with_percent for column in columns] if self.with_percent else None

    def name_of(self, column: int) -> str:
        return (self.names[column] if self.names else "") or f"column {column + 1}"


def identifier_note(name: str) -> str:
    advice = option("exclude", "LIST")
    return f"column {name} looks like a row number or an identifier, but is used; {advice} leaves it out"


def _holds_row_labels(outline: Outline) -> bool:
    """Whether the first column is the index that pandas and R write under no name."""
    if not outline.names or outline.names[0] not in ("", "Unnamed: 0") or outline.numeric[0] != 0:
        return False
    are_rs_names = all(isinstance(row.cells[0], Quoted) for row in outline.body) and any(
        not isinstance(cell, Quoted) for cell in outline.body[0].cells
    )
    if are_distinct_whole_numbers([row.cells[0] for row in outline.body]) or are_rs_names:
        return True
    raise InputError(
        f"line {outline.body[0].number}, column 1: this column has no name, but does not count the rows. Leave it out "
        f"with {option('columns', f'2..{outline.width}')}, or keep it with --columns 1..{outline.width}"
    )


def _default_columns(outline: Outline, separator: str | None, chosen: Chosen, layout: Layout) -> list[int]:
    """The columns of numbers. Marks the empty ones in the targets, and notes what is left out."""
    names, body, numeric = outline.names, outline.body, set(outline.numeric)
    used = [column for column in range(outline.width) if any(column < row.filled and row.cells[column] for row in body)]
    if not used:
        raise InputError(f"line {body[0].number}: {body[0].filled} cells, but the table has {outline.width} columns")
    _note_text([column for column in used if column not in numeric | chosen.left_out], layout)
    if 0 not in chosen.left_out and _holds_row_labels(outline):
        numeric.remove(0)
        layout.notes.append("left out the first column, which has no name and numbers the rows")
    elif names and names[0].lower() in _COUNTER_NAMES and 0 not in chosen.left_out and len(body) > 1:
        layout.notes += [identifier_note(describe([0], names))] * counts_up([row.cells[0] for row in body])
    for column in sorted(set(range(outline.width)).difference(used, chosen.left_out)):
        named = bool(names and names[column])
        margin = column > used[-1] or (len(body) > 1 and column < used[0]) or separator in ("tab", None)
        if not layout.allows_missing and ((margin and not named) or (names and len(body) > 2)):
            layout.targets[column] = EMPTY
            if named:
                layout.notes.append(f"left out column {describe([column], names)}, which has no numbers")
        else:
            numeric.add(column)  # its first cell is refused, or else its numbers may come later
    if layout.allows_missing:
        layout.margin = (_margin_of(outline) & numeric) - chosen.left_out
    for column in layout.margin:
        layout.targets[column] = EMPTY
    return sorted(numeric.difference(chosen.left_out, layout.margin))


def _margin_of(outline: Outline) -> set[int]:
    """The columns after the header's last name that most rows leave empty, as a separator at each line's end makes."""
    named = [column for column, name in enumerate(outline.names or ()) if name]
    if not named or outline.numeric[0] > named[-1]:
        return set()
    return {
        column
        for column in range(named[-1] + 1, outline.width)
        if 2 * sum(column < row.filled and bool(row.cells[column]) for row in outline.body) < len(outline.body)
    }


def _note_text(columns: list[int], layout: Layout) -> None:
    if columns:
        layout.notes.append(f"left out text column{'s' * (len(columns) > 1)} {describe(columns, layout.names)}")


def _begun(
    first_line: int, names: list[str] | None, width: int, request: ReadSettings, known: KnownColumns | None
) -> tuple[Layout, Chosen]:
    chosen = choose_columns(request, names, width)
    if known and chosen.coordinates is None:
        places = known.among(names, width)
        if (taken := sorted(chosen.left_out & {*(places or ())})) and names and known.names:
            raise InputError(f"the model needs column {describe(taken, names)}, which another option leaves out")
        chosen = chosen._replace(coordinates=None if taken else places)
    layout = Layout(
        first_line, 0, [SKIPPED] * width, allows_missing=request.allows_missing, truth=chosen.truth, names=names
    )
    layout.weighted, layout.is_guessed = chosen.weight is not None, chosen.coordinates is None and not known
    return layout, chosen


def _finished(
    layout: Layout, columns: list[int], weight: int | None, dim: int | None, known: KnownColumns | None
) -> Layout:
    if not columns:
        raise InputError("no column of numbers is left for the points")
    if known and len(columns) != known.dim:
        raise InputError(f"the model has {known.dim} columns, but these data have {len(columns)} of numbers")
    check_width(len(columns), None if layout.allows_missing and layout.is_guessed else dim)
    for place, column in enumerate(columns if weight is None else [*columns, weight]):
        layout.targets[column], layout.size = place, place + 1
    return layout


def arrange(outline: Outline, request: ReadSettings, known: KnownColumns | None, separator: str | None) -> Layout:
    """For a table whose cells decide what is a number."""
    layout, chosen = _begun(outline.body[0].number, outline.names, outline.width, request, known)
    layout.notes, layout.starts_with_text = outline.notes, 0 not in outline.numeric
    layout.warnings, layout.later_header = outline.warnings, outline.later_header
    layout.announced_rows = outline.announced_rows
    layout.usual_cells = max(row.filled for row in outline.body)
    columns = chosen.coordinates or _default_columns(outline, separator, chosen, layout)
    if known and len(columns) > known.dim:  # empty margins
        columns = [column for column in columns if column in outline.numeric]
    _finished(layout, columns, chosen.weight, request.dim, known)
    marked = [row.cells for row in outline.body if "%" in "".join(row.cells)]
    layout.with_percent = {column for cells in marked for column, cell in enumerate(cells) if "%" in cell} & {*columns}
    numbers = {"point": POINT, "comma": COMMA}.get(request.decimal)
    habit = COMMA if known and known.has_decimal_comma and separator != "comma" else None
    numbers = numbers or choose_decimal(outline.body, layout.places(), separator, habit)
    layout.numbers, layout.decimal_known = numbers or POINT, numbers is not None
    return layout


def arrange_declared(
    names: list[str] | None,
    width: int,
    numeric: Collection[int],
    request: ReadSettings,
    known: KnownColumns | None,
    natures: Mapping[int, str] | None = None,
) -> Layout:
    """For a table whose file says which columns hold numbers.

    `natures` says what a column is, as in "holds lists of numbers", if it is neither numbers nor text.
    """
    layout, chosen = _begun(1, names, width, request, known)
    columns = chosen.coordinates or [column for column in sorted(numeric) if column not in chosen.left_out]
    if chosen.coordinates is None:
        others = [column for column in range(width) if column not in numeric and column not in chosen.left_out]
        _note_text([column for column in others if column not in (natures or ())], layout)
        for column, nature in (natures or {}).items():
            if column in others and not columns:
                raise InputError(f"no column of numbers is found; column {describe([column], names)} {nature}")
            if column in others:
                layout.notes.append(f"left out column {describe([column], names)}, which {nature}")
    layout.numbers, layout.decimal_known = COMMA if request.decimal == "comma" else POINT, True
    return _finished(layout, columns, chosen.weight, request.dim, known)
