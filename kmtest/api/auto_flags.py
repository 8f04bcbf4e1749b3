"""Says which flags `auto` has come to, so that a user can repeat the run or change one of them."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

from kmtest.data.codings import CATEGORY
from kmtest.errors import printable
from kmtest.files.tables.column_choice import listed_columns
from kmtest.files.tables.layout import Layout
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.preparation.file_rows import FileRows
from kmtest.preparation.logarithm import Logarithm
from kmtest.preparation.prepared_rows import PreparedRows


def listed_for_a_flag(columns: Sequence[int], layout: Layout) -> str:
    """Return columns as a flag takes them. One whose name could be misread is given by its number."""
    names = layout.names or [""] * len(layout.targets)

    def word(column: int) -> str:
        name = names[column]
        is_clear = name.strip() == name == printable(name) and not name.startswith("-") and name not in ("", "auto")
        return name if is_clear and "," not in name and names.count(name) == 1 else str(column + 1)

    return ",".join(map(word, columns))


def auto_note(read: FileRows, prepared: PreparedRows, request: ReadSettings) -> str:
    """Return the note that lists flags which give the same result in place of `--auto`."""
    assert read.origin is not None
    layout, places, _ = read.origin
    known = read.rows.columns
    excluded = set(read.useless_columns)
    if excluded and request.exclude is not None:
        excluded.update(listed_columns(request.exclude, layout.names, len(layout.targets)))
    codings = known.encoding.codings if known.encoding else ()
    logarithm = prepared.preparation.transform_of(Logarithm)
    lists = {
        "--exclude": sorted(excluded),
        "--categories": [column for column, coding in zip(places, codings) if coding.kind == CATEGORY],
        "--log": [places[known.sources()[axis]] for axis in logarithm.axes] if logarithm else [],
    }
    flags = [f"{flag} {shlex.quote(listed_for_a_flag(some, layout))}" for flag, some in lists.items() if some]
    return f"--auto chose {' '.join([*flags, '--standardize'])}"
