"""Decides what becomes of each column of a table: a coordinate, the weight, or nothing. All formats use this."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from kmtest.data.codings import DATE, TRUE_FALSE
from kmtest.errors import InputError, printable
from kmtest.files.tables.cell_readers import MOST_AUTO_VALUES, TrueOrFalse
from kmtest.files.tables.cell_syntax import COMMA, POINT, Quoted
from kmtest.files.tables.column_choice import Chosen, KnownColumns, check_width, choose_columns, describe_columns
from kmtest.files.tables.column_types import Samples, choose_readers, kind_of_column, words_in
from kmtest.files.tables.header import Outline
from kmtest.files.tables.layout import EMPTY, SKIPPED, Layout, identifier_note, note_text_columns
from kmtest.files.tables.read_settings import ReadSettings, option
from kmtest.files.tables.sample_rows import choose_decimal
from kmtest.files.tables.table_shape import are_distinct_whole_numbers, counts_up
from kmtest.files.tables.vector_cells import looks_like_vectors

HOLDS_VECTORS = "holds a list of numbers in each row; to cluster those vectors, name it in --columns"
_COUNTER_NAMES = ("#", "id", "index", "no", "no.", "nr", "row")  # usual names of a column that numbers the rows


def _holds_row_labels(outline: Outline) -> bool:
    """Return whether the first column is the unnamed index that pandas and R write. If that is unclear, refuse it."""
    if not outline.names or outline.names[0] not in ("", "Unnamed: 0") or outline.numeric[:1] != [0]:
        return False
    # R quotes its row names even when they are numbers.
    are_r_row_names = all(isinstance(row.cells[0], Quoted) for row in outline.body) and any(
        not isinstance(cell, Quoted) for cell in outline.body[0].cells
    )
    if are_distinct_whole_numbers([row.cells[0] for row in outline.body]) or are_r_row_names:
        return True
    raise InputError(
        f"line {outline.body[0].number}, column 1: this column has no name, but does not count the rows. Leave it out "
        f"with {option('columns', f'2..{outline.width}')}, or keep it with --columns 1..{outline.width}"
    )


def _holds_named_counter(outline: Outline) -> bool:
    """Return whether the first column has a name such as `id`, and counts the rows."""
    if not outline.names or outline.names[0].lower() not in _COUNTER_NAMES or len(outline.body) < 2:
        return False
    return counts_up([row.cells[0] for row in outline.body])


def _default_columns(
    outline: Outline, separator: str | None, chosen: Chosen, layout: Layout, samples: Samples, is_auto: bool
) -> list[int]:
    """Return the columns of numbers, which are the coordinates if the user has chosen none.

    This also marks the empty columns in `layout.targets`, and adds notes on what is left out.
    """
    names, body = outline.names, outline.body
    numeric = set(outline.numeric)
    used = [column for column in range(outline.width) if any(column < row.filled and row.cells[column] for row in body)]
    if not used:
        raise InputError(f"line {body[0].number}: {body[0].filled} cells, but the table has {outline.width} columns")
    _note_unused_columns([column for column in used if column not in numeric | chosen.left_out], layout, samples)
    if 0 not in chosen.left_out and _holds_row_labels(outline):
        numeric.remove(0)
        layout.notes.append("left out the first column, which has no name and numbers the rows")
    elif 0 not in chosen.left_out and not is_auto and _holds_named_counter(outline):
        layout.notes.append(identifier_note(describe_columns([0], names)))
    for column in sorted(set(range(outline.width)).difference(used, chosen.left_out)):
        named = bool(names and names[column])
        margin = column > used[-1] or (len(body) > 1 and column < used[0]) or separator in ("tab", None)
        if not layout.allows_missing and ((margin and not named) or (names and len(body) > 2)):
            layout.targets[column] = EMPTY
            if named:
                layout.notes.append(f"left out column {describe_columns([column], names)}, which has no numbers")
        else:
            numeric.add(column)  # its empty first cell will be an error, unless missing values are allowed
    if layout.allows_missing:
        layout.margin = (_margin_of(outline) & numeric) - chosen.left_out
    for column in layout.margin:
        layout.targets[column] = EMPTY
    return sorted(numeric.difference(chosen.left_out, layout.margin))


def _margin_of(outline: Outline) -> set[int]:
    """Return the columns after the header's last name that most rows leave empty.

    A separator at the end of each line makes such a column.
    """
    named = [column for column, name in enumerate(outline.names or ()) if name]
    if not named or min(outline.numeric, default=0) > named[-1]:
        return set()
    return {
        column
        for column in range(named[-1] + 1, outline.width)
        if 2 * sum(column < row.filled and bool(row.cells[column]) for row in outline.body) < len(outline.body)
    }


def _note_unused_columns(columns: list[int], layout: Layout, samples: Samples) -> None:
    """Add notes that these columns are left out, and say how those with dates or with true and false can be used."""
    for column in [column for column in columns if looks_like_vectors(samples.get(column, ()))]:
        columns = [other for other in columns if other != column]
        layout.notes.append(f"left out column {describe_columns([column], layout.names)}, which {HOLDS_VECTORS}")
    kinds = {column: kind_of_column(samples.get(column, ())) for column in columns}
    text = [column for column in columns if kinds[column] is None]
    note_text_columns(text, layout)
    for column in text:
        cells = samples.get(column, ())
        if 1 < len(set(cells)) <= min(MOST_AUTO_VALUES, len(cells) / 2):
            layout.possible_categories.append(column)
    for kind, held, use in ((TRUE_FALSE, "true or false", "0 and 1"), (DATE, "dates", "days")):
        some = [column for column in columns if kinds[column] == kind]
        if some:
            noun, verb, pronoun = ("columns", "hold", "them") if len(some) > 1 else ("column", "holds", "it")
            layout.notes.append(
                f"left out {noun} {describe_columns(some, layout.names)}, which {verb} {held}; "
                f"name {pronoun} in --columns, with the others, to use {pronoun} as {use}"
            )


def _with_read_columns(columns: list[int], chosen: Chosen, layout: Layout) -> list[int]:
    """Return `columns` with those that have readers: after the ones that the user listed, or in the file's order."""
    all_columns = columns + [column for column in sorted(layout.readers) if column not in columns]
    return all_columns if chosen.coordinates else sorted(all_columns)


def _start_layout(
    first_line: int,
    names: list[str] | None,
    width: int,
    request: ReadSettings,
    known: KnownColumns | None,
    samples: Samples,
    lone_vectors: int | None = None,
) -> tuple[Layout, Chosen]:
    """Return a layout in which no column is used yet, and the columns that the user or the model has chosen.

    Columns that get a reader count as left out, so that the rules for columns of numbers pass them by.
    `lone_vectors` is the column that is used alone unless the user or the model chooses others.
    """
    chosen = choose_columns(request, names, width)
    if known and chosen.coordinates is None:
        places = known.find_in(names, width)
        taken = sorted(chosen.left_out.intersection(places or ()))
        if taken and names and known.names:
            raise InputError(
                f"the model needs column {describe_columns(taken, names)}, which another option leaves out"
            )
        chosen = chosen._replace(coordinates=None if taken else places)
    layout = Layout(
        first_line, 0, [SKIPPED] * width, allows_missing=request.allows_missing, truth=chosen.truth, names=names
    )
    if lone_vectors is not None and chosen.coordinates is None and lone_vectors not in chosen.left_out:
        chosen = chosen._replace(coordinates=[lone_vectors])
        if width > 1 + len(chosen.left_out):
            shown = describe_columns([lone_vectors], names)
            layout.notes.append(
                f"column {shown} holds vectors, and is used alone; --columns or --exclude chooses others"
            )
    layout.texts = chosen.texts
    layout.weighted = chosen.weight is not None
    layout.is_guessed = chosen.coordinates is None and not known
    layout.readers = choose_readers(request, names, width, chosen, samples, known)
    if known and known.encoding:
        layout.missing_codes = known.encoding.missing_codes
    elif request.na is not None:
        layout.missing_codes = tuple(dict.fromkeys(words_in(request.na)))
    return layout, chosen._replace(left_out=chosen.left_out | layout.readers.keys())


def _finish_layout(
    layout: Layout, columns: list[int], weight: int | None, dim: int | None, known: KnownColumns | None
) -> Layout:
    """Check the number of coordinates, and give each of `columns` and then the weight its position in a row."""
    if not columns:
        hints = [note.removeprefix("left out ") for note in layout.notes if note.endswith(HOLDS_VECTORS)]
        raise InputError("; ".join(["no column of numbers is left for the points", *hints[:1]]))
    has_vectors = bool(layout.vector_readers())  # Their length is not known yet.
    if known and len(columns) != known.dim and not has_vectors:
        raise InputError(f"the model has {known.dim} columns, but these data have {len(columns)} of numbers")
    check_width(len(columns), None if has_vectors or (layout.allows_missing and layout.is_guessed) else dim)
    for place, column in enumerate(columns if weight is None else [*columns, weight]):
        layout.targets[column] = place
        layout.size = place + 1
    return layout


def _refuse_numbers_with_units(samples: Samples, layout: Layout) -> None:
    """Quote a cell that begins like a number, such as `51.8°N`, for a table that has no column of numbers."""
    for column, cells in samples.items():
        if cells and re.match(r"[-+]?\d", cells[0]) and kind_of_column(cells) is None:
            cell = f"'{printable(cells[0])}' in column {describe_columns([column], layout.names)}"
            raise InputError(f"no column of numbers is left for the points; {cell} is not a number")


def arrange_inferred(
    outline: Outline, request: ReadSettings, known: KnownColumns | None, separator: str | None
) -> Layout:
    """Return the layout of a table whose file declares no types, so that its first rows show where the numbers are."""
    known = known and known.in_table(outline.names)
    others = sorted(set(range(outline.width)).difference(outline.numeric))
    samples = {column: [row.cells[column] for row in outline.body if column < row.filled] for column in others}
    layout, chosen = _start_layout(outline.body[0].number, outline.names, outline.width, request, known, samples)
    layout.notes = outline.notes
    layout.warnings = outline.warnings
    layout.starts_with_text = 0 not in outline.numeric
    layout.later_header = outline.later_header
    layout.announced_rows = outline.announced_rows
    layout.usual_cells = max(row.filled for row in outline.body)
    columns = chosen.coordinates or _default_columns(outline, separator, chosen, layout, samples, request.auto)
    if not columns and not layout.readers:
        _refuse_numbers_with_units(samples, layout)
    if known and len(columns) > known.dim:  # the extra columns may be empty ones at the table's edge
        columns = [column for column in columns if column in outline.numeric]
    _finish_layout(layout, _with_read_columns(columns, chosen, layout), chosen.weight, request.dim, known)
    marked = [row.cells for row in outline.body if "%" in "".join(row.cells)]
    layout.with_percent = {column for cells in marked for column, cell in enumerate(cells) if "%" in cell} & {*columns}
    layout.with_percent -= layout.readers.keys()
    numbers = {"point": POINT, "comma": COMMA}.get(request.decimal)
    fallback = COMMA if known and known.has_decimal_comma and separator != "comma" else None
    numbers = numbers or choose_decimal(outline.body, layout.number_places(), separator, fallback)
    layout.numbers = numbers or POINT
    layout.decimal_known = numbers is not None
    return layout


def arrange_declared(
    names: list[str] | None,
    width: int,
    numeric: Collection[int],
    request: ReadSettings,
    known: KnownColumns | None,
    descriptions: Mapping[int, str] | None = None,
    samples: Samples | None = None,
    flags: Collection[int] = (),
    lone_vectors: int | None = None,
) -> Layout:
    """Return the layout of a table whose file says which columns hold numbers.

    `descriptions` has a phrase, such as "holds lists of numbers", for each column that is neither numbers nor text.
    `flags` are columns of true and false that are used unasked, as those of a data frame are.
    """
    known = known and known.in_table(names)
    layout, chosen = _start_layout(1, names, width, request, known, samples or {}, lone_vectors)
    if chosen.coordinates is None:
        layout.readers |= {column: TrueOrFalse() for column in flags if column not in chosen.left_out}
        chosen.left_out.update(flags)
    columns = chosen.coordinates or [column for column in sorted(numeric) if column not in chosen.left_out]
    if chosen.coordinates is None:
        others = [column for column in range(width) if column not in numeric and column not in chosen.left_out]
        _note_unused_columns([each for each in others if each not in (descriptions or ())], layout, samples or {})
        for column, description in (descriptions or {}).items():
            if column in others and not columns and not layout.readers:
                raise InputError(
                    f"no column of numbers is found; column {describe_columns([column], names)} {description}"
                )
            if column in others:
                layout.notes.append(f"left out column {describe_columns([column], names)}, which {description}")
    layout.numbers = COMMA if request.decimal == "comma" else POINT
    layout.decimal_known = True
    return _finish_layout(layout, _with_read_columns(columns, chosen, layout), chosen.weight, request.dim, known)
