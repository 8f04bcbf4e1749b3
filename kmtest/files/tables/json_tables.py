"""Reads JSON tables: a list of records or of lists, or a file with one record or list on each line."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

from kmtest.errors import InputError, printable
from kmtest.files.source import LONGEST_LINE, Source, text_chunks
from kmtest.files.tables.cell_grid import CellGrid, Numbered, arrange_typed, mostly_numbers
from kmtest.files.tables.cell_syntax import Exact
from kmtest.files.tables.json_objects import Rows, is_vector, rows_within
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.sample_rows import SAMPLE_ROWS

DEEPEST = 100  # the deepest nesting of values that is read
_RECORDS_FOR_NAMES = 10_000  # a prediction does not hold the whole file, and takes the names from this many records
_CONSTANTS = {"NaN": "nan", "Infinity": "inf", "-Infinity": "-inf"}
# Numbers are kept as text, so that they follow the same rules as other cells and can be written again unchanged.
_DECODER = json.JSONDecoder(
    parse_float=Exact, parse_int=Exact, parse_constant=lambda word: Exact(_CONSTANTS[word]), strict=False
)
_BLANKS = re.compile(r"\s*")
TOO_DEEP = f"values are nested more than {DEEPEST} deep"
_CUT_OFF = 16  # a value or an error within this many characters of the buffer's end may change when more is read


class JsonCursor:
    """A cursor that decodes JSON one value at a time, and holds little more than that value's text in memory."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.within = Rows([])  # set by `items` if the file turns out to be one object
        self._text = ""  # the buffer
        self._at = 0  # the position in the buffer
        self._lines_before = 0  # the lines that have been dropped from the buffer
        self._chunks = codecs.iterdecode(text_chunks(source, encoding, self.line), "utf-8", "replace")

    def line(self, at: int | None = None) -> int:
        """Return the line number at a position in the buffer, by default at the cursor."""
        return self._lines_before + 1 + self._text.count("\n", 0, self._at if at is None else at)

    def _read_more(self) -> bool:
        """Drop the text before the cursor and read more. Return whether there was more."""
        self._lines_before = self.line() - 1
        parts = [self._text[self._at :]]
        for chunk in self._chunks:  # the buffer at least doubles, so that a long value is not parsed over and over
            parts.append(chunk)
            if sum(map(len, parts)) > 2 * len(parts[0]):
                break
        self._text = "".join(parts)
        self._at = 0
        return len(parts) > 1

    def peek(self) -> str:
        """Move past white space, and return the next character, or "" at the end of the file."""
        while True:
            self._at = _BLANKS.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        """Decode the next value, and move past it."""
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                if end + _CUT_OFF < len(self._text):
                    self._at = end
                    return value
                length = end - self._at
                if not self._read_more():
                    self._at = length
                    return value
            except json.JSONDecodeError as error:
                line = self.line(error.pos)
                may_go_on = error.pos + _CUT_OFF > len(self._text) or error.msg.startswith("Unterminated")
                if len(self._text) - self._at > 8 * LONGEST_LINE:
                    raise InputError(
                        f"at line {line}: one value is past the limit of {LONGEST_LINE >> 17} MB"
                    ) from None
                if not (may_go_on and self._read_more()):
                    raise InputError(f"at line {line}: not JSON: {error.msg.removesuffix(' at').lower()}") from None
            except RecursionError:
                raise InputError(f"at line {self.line()}: {TOO_DEEP}") from None

    def expect(self, marks: str) -> str:
        """Move past the next character and return it. Raise an InputError unless it is one of `marks`."""
        mark = self.peek()
        if not mark or mark not in marks:
            found = f"'{printable(mark)}'" if mark else "the end of the file"
            raise InputError(f"at line {self.line()}: not JSON: {' or '.join(marks)} must come here, not {found}")
        self._at += 1
        return mark

    def items(self, named: Collection[str]) -> Iterator[Any]:
        """Yield the file's rows: the items of its one list, the rows in its one object, or else each of its values.

        `named` are the columns that are asked for by name.
        """
        if self.peek() == "{":
            first = self.value()
            if not self.peek():
                self.within = rows_within(first, named)
                yield from self.within.rows
                return
        else:
            self.expect("[")
            if self.peek() in ("[", "{"):
                yield from self._list_items()
                if self.peek():
                    raise InputError(f"at line {self.line()}: not JSON: more follows the end of the list")
                return
            first = list(self._list_items())
            if not self.peek():
                yield from ([value] for value in first)  # a flat list is a table of one column
                return
        yield first
        while self.peek():
            yield self.value()

    def _list_items(self) -> Iterator[Any]:
        """Yield the items of a list whose opening bracket has been read."""
        mark = self.expect("]") if self.peek() == "]" else ","
        while mark == ",":
            yield self.value()
            mark = self.expect(",]")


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


def _flatten_record(record: dict[str, Any], prefix: str = "", depth: int = 2) -> Iterator[tuple[str, str]]:
    """Yield the column name and the cell for each value of a record.

    A nested object gives columns such as `size.width`, and a list of numbers gives `vector.1`, `vector.2` and so on.
    """
    for key, value in record.items():
        if is_vector(value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _flatten_record(value, f"{prefix}{key}.", depth + 1)
        else:
            yield _cell(prefix + key), _cell(value, depth + 1)


class JsonTable(CellGrid):
    """An open JSON table."""

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        values = JsonCursor(source, self.request.encoding)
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
        layout = arrange_typed(names, sample, set(declared) - descriptions.keys(), wanted, descriptions)
        self.use_layout(layout, self._record_rows(names, chain(records, rest)))

    def _record_cells(self, number: int, item: Any) -> dict[str, str]:
        """Return the cells of one record, by column name."""
        if not isinstance(item, dict):
            raise InputError(f"row {number} is not an object, but the first is one")
        return dict(_flatten_record(item))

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
