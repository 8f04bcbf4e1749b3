"""Finds the rows in a JSON file that consists of one object.

The object may hold a list of rows under some key, or one list for each column, or a mapping of mappings.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from kmtest.errors import printable
from kmtest.files.tables.cell_syntax import Exact, is_missing_mark
from kmtest.files.tables.read_settings import option
from kmtest.files.tables.table_shape import is_year

# Keys whose list identifies or classifies the rows, and so is not a coordinate.
_NAMES_OF_ROWS = re.compile(r"(?i)(?:.*[_ ])?(?:ids?|index|indices|keys?|labels?|targets?|class(?:es)?|clusters?|y)")
_ROW_LABEL = re.compile(r"-?\d+|\d{4}-\d\d-\d\d.*")  # an integer or a date, which more likely labels a row


class Rows(NamedTuple):
    """The rows found in an object, with the messages about how they were found."""

    rows: list[Any]
    notes: Collection[str] = ()
    index_names: Collection[str] = ()  # the columns that only name the rows, such as pandas' index
    warnings: Collection[str] = ()


def is_vector(value: Any) -> bool:
    """Return whether a value is a list of numbers, of which some may be missing."""
    if not isinstance(value, list) or not value:
        return False
    others = [item for item in value if not isinstance(item, Exact) and item is not None]
    return len(others) < len(value) and all(isinstance(item, str) and is_missing_mark(item) for item in others)


def rows_within(whole: dict[str, Any], named: Collection[str]) -> Rows:
    """Return the rows of the object `whole`. `named` are the columns that the user or a model asks for by name."""
    values = list(whole.values())
    lists = {key: value for key, value in whole.items() if isinstance(value, list) and value}
    nested = [key for key, value in lists.items() if isinstance(value[0], (dict, list))]
    if nested:
        return _listed_rows(whole, lists, max(nested, key=lambda key: len(lists[key])))
    if values and all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return Rows(_columns_to_records(whole))
    if values and all(isinstance(value, dict) and value.keys() == values[0].keys() for value in values):
        return _keyed_rows(whole, named)
    return Rows([whole])


def _columns_to_records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Turn one list for each column into one record for each row."""
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _listed_rows(whole: dict[str, Any], lists: dict[str, list[Any]], main: str) -> Rows:
    """Return the rows of an object that holds a list of lists or of records. `main` is the key of the longest one."""
    rows = lists[main]
    names = whole.get("columns")
    if isinstance(names, list) and all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return Rows([dict(zip(map(str, names), row)) for row in rows])  # pandas' orient="split"
    schema = whole.get("schema")
    index = schema.get("primaryKey") if isinstance(schema, dict) else None
    if isinstance(index, list):
        return Rows(rows, (), [name for name in index if isinstance(name, str)])  # pandas' orient="table"
    columns = {key: value for key, value in lists.items() if len(value) == len(rows) and key != "shape"}
    if len(columns) == 1 or not is_vector(rows[0]):
        columns = {main: rows}
    left_out = ", ".join(f"'{printable(key)}'" for key in lists if key not in columns)
    notes = [f"the rows are those of '{printable(main)}'; left out {printable(left_out, 200)}"] if left_out else []
    if len(columns) == 1:
        return Rows(rows, notes)
    beside = [key for key in columns if key != main and is_vector(columns[key])]
    row_names = [key for key in beside if _NAMES_OF_ROWS.fullmatch(key)]
    for key in beside:
        if key not in row_names:
            notes.append(f"'{printable(key)}' is used beside the vectors; {option('exclude', 'LIST')} leaves it out")
    return Rows(_columns_to_records(columns), notes, row_names)


def _keyed_rows(whole: dict[str, dict[str, Any]], named: Collection[str]) -> Rows:
    """Return the rows of a mapping of mappings: one for each inner key, as pandas writes it, or for each outer key."""
    turned = {key: {name: inner[key] for name, inner in whole.items()} for key in next(iter(whole.values()))}
    if not turned:
        return Rows(list(whole.values()))

    def signs(rows: dict[str, dict[str, Any]]) -> tuple[bool, bool, bool]:
        """Return three signs that these are the rows and not the columns. The strongest sign comes first."""
        has_named_columns = bool(named) and set(named) <= next(iter(rows.values())).keys()
        has_labels = all(map(_ROW_LABEL.fullmatch, rows)) and not all(map(is_year, rows))
        mixes_kinds = all({str, Exact} <= set(map(type, row.values())) for row in rows.values())
        return has_named_columns, has_labels, mixes_kinds

    if signs(turned) != signs(whole):
        rows = max(turned, whole, key=signs)
    else:
        rows = turned if signs(turned)[1] or len(turned) > len(whole) else whole
    columns = whole if rows is turned else turned
    is_numbered = list(rows) == [*map(str, range(len(rows)))]
    found = Rows([row if is_numbered else {"key": key} | row for key, row in rows.items()])
    remark = (
        f"keys such as '{printable(next(iter(rows)))}' are taken for rows, and such as "
        f"'{printable(next(iter(columns)))}' for columns; if it is the other way round, name the columns with "
        f"{option('columns', 'LIST')}"
    )
    has_named_columns, has_labels, mixes_kinds = signs(rows)
    if has_named_columns or mixes_kinds:
        return found
    if has_labels and 1 < len(rows) < len(columns):  # numbers may just as well be the names of columns
        return found._replace(warnings=[remark])
    return found if has_labels else found._replace(notes=[remark])
