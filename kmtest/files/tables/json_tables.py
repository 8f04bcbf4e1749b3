"""Reads JSON tables: a list of records or of lists, or a file with one record or list on each line."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from statistics import mode
from typing import Any

from kmtest.errors import InputError, printable
from kmtest.files.source import Source
from kmtest.files.tables.cell_grid import CellGrid, Numbered, arrange_typed, mostly_numbers
from kmtest.files.tables.cell_syntax import Exact
from kmtest.files.tables.column_choice import name_key
from kmtest.files.tables.json_cursor import DEEPEST, TOO_DEEP, JsonCursor
from kmtest.files.tables.json_objects import is_vector
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.tables.vector_cells import are_vector_lengths, looks_like_vectors

_RECORDS_FOR_NAMES = 10_000  # a prediction does not hold the whole file, and takes the names from this many records


def _text_of(value: Any, depth: int) -> str:
    """Return a value as JSON text. `depth` is how deeply it is nested."""
    if depth > DEEPEST:
        raise InputError(TOO_DEEP)
    if isinstance(value, list):
        return f"[{', '.join(_text_of(item, depth + 1) for item in value)}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {_text_of(item, depth + 1)}" for key, item in value.items()) + "}"
    return value if isinstance(value, Exact) else json.dumps(value, ensure_ascii=False)


def _cell(value: Any, depth: int = 2) -> str:
    """Return a value as a cell. null is an empty cell, and a list or an object becomes its JSON text."""
    if isinstance(value, str):
        # An escape may give half of a surrogate pair, which could not be written again.
        return value if value.isascii() else value.encode(errors="replace").decode()
    return "" if value is None else _cell(_text_of(value, depth))


def _flatten_record(
    record: dict[str, Any], whole: Collection[str], prefix: str = "", depth: int = 2
) -> Iterator[tuple[str, str]]:
    """Yield the column name and the cell for each value of a record.

    A nested object gives columns such as `size.width`, and a list of numbers gives `vector.1`, `vector.2` and so on,
    unless its name is among `whole`.
    """
    for key, value in record.items():
        if isinstance(value, list) and name_key(prefix + key) not in whole and is_vector(value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _flatten_record(value, whole, f"{prefix}{key}.", depth + 1)
        else:
            yield _cell(prefix + key), _cell(value, depth + 1)


def _check_lengths(records: list[dict[str, Any]], used: list[str]) -> None:
    """Refuse a damaged vector among those that are spread over the `used` columns. It would pass for missing values."""
    for key in (name.removesuffix(".1") for name in used if name.endswith(".1")):
        lengths = [len(record[key]) if isinstance(record.get(key), list) else 0 for record in records]
        if len({*lengths} - {0}) > 1 and are_vector_lengths(lengths):
            usual = mode(filter(None, lengths))
            row = next(row for row, length in enumerate(lengths) if length not in (0, usual))
            raise InputError(
                f"row {row + 1}, '{printable(key)}': the vector has {lengths[row]:,} numbers, but most have {usual:,}"
            )


class JsonTable(CellGrid):
    """An open JSON table."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        values = JsonCursor(source, self.request.encoding)
        # A vector stays one cell if it is asked for by its own name, or if a model has read it so.
        is_as_in_model = self.known is not None and self.known.places is None and self.request.columns is None
        asked = self.known.vector_names() if self.known and is_as_in_model else self._named_columns()
        self._whole = set(map(name_key, asked))
        items = values.items(self._named_columns())
        first = list(islice(items, _RECORDS_FOR_NAMES if self.known else None))
        if not first:
            raise InputError("the list is empty")
        if isinstance(first[0], dict):
            self._use_records(first, items, values.within.index_names, wanted)
        else:
            self.infer_layout(self._list_rows(chain(first, items)))
        self.layout.notes[:0] = values.within.notes
        self.layout.warnings[:0] = values.within.warnings

    def _named_columns(self) -> list[str]:
        """Return the names of the model's columns, or those in the setting `columns`, including the ends of ranges."""
        chosen = self.request.columns
        if chosen is None:
            return (self.known.names or []) if self.known else []
        words = re.split(r",|\.\.", chosen) if isinstance(chosen, str) else chosen
        return [word.strip() for word in words if isinstance(word, str) and word] if isinstance(words, Iterable) else []

    def _use_records(self, first: list[Any], items: Iterator[Any], index: Collection[str], wanted: Wanted) -> None:
        """Set the layout from the `first` records. `items` are the other records, and `index` columns name the rows."""
        records = [self._record_cells(number, item) for number, item in enumerate(first, 1)]
        names = list(dict.fromkeys(name for record in records for name in record))
        sample = [[record.get(name, "") for name in names] for record in records[:SAMPLE_ROWS]]
        declared = [place for place, name in enumerate(names) if mostly_numbers(each.get(name, "") for each in records)]
        rest = (self._record_cells(number, item) for number, item in enumerate(items, len(first) + 1))
        descriptions = {place: "names the rows" for place, name in enumerate(names) if name in index}
        whole = {place: name for place, name in enumerate(names) if name_key(name) in self._whole}
        lists = [place for place, name in whole.items() if looks_like_vectors([each.get(name, "") for each in records])]
        layout = arrange_typed(names, sample, set(declared) - descriptions.keys(), wanted, descriptions, lists=lists)
        _check_lengths(first, [name for name, target in zip(names, layout.targets) if target >= 0])
        self.use_layout(layout, self._record_rows(names, chain(records, rest)))

    def _record_cells(self, number: int, item: Any) -> dict[str, str]:
        """Return the cells of one record, by column name."""
        if not isinstance(item, dict):
            raise InputError(f"row {number} is not an object, but the first is one")
        return dict(_flatten_record(item, self._whole))

    def _record_rows(self, names: list[str], records: Iterator[dict[str, str]]) -> Iterator[Numbered]:
        """Yield each record's number, and its cells in the order of `names`."""
        known = set(names)
        for number, record in enumerate(records, 1):
            if self.keeps_cells:
                for name in record.keys() - known:
                    self.layout.warnings.append(
                        f"row {number} is the first to have '{printable(name)}', which is left out"
                    )
                    known.add(name)
            yield number, [record.get(name, "") for name in names]

    def _list_rows(self, items: Iterator[Any]) -> Iterator[Numbered]:
        """Yield the number and the cells of each row, for rows that are lists. All must have the same length."""
        width = 0
        for number, item in enumerate(items, 1):
            if isinstance(item, list) and not width:
                width = len(item)
            if not isinstance(item, list) or len(item) != width:
                raise InputError(f"row {number} is not a list of {width} values, as the first is")
            cells = [_cell(value, 3) for value in item]
            # A list of nulls is a row of missing values, and must not be taken for an empty line.
            yield number, cells if any(cells) else ["null"] * width
