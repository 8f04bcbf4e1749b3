"""JSON: a list of records or of rows, or one of either to a line. Values are decoded one at a time."""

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

DEEPEST = 100
_RECORDS_FOR_NAMES = 10_000  # where the file is not held whole
_CONSTANTS = {"NaN": "nan", "Infinity": "inf", "-Infinity": "-inf"}
_DECODER = json.JSONDecoder(
    parse_float=Exact, parse_int=Exact, parse_constant=lambda word: Exact(_CONSTANTS[word]), strict=False
)
_BLANKS = re.compile(r"\s*")
_TOO_DEEP = f"values are nested more than {DEEPEST} deep"
_CUT_OFF = 16  # characters: an error this near the end of what has been read may be mended by the rest


class _Values:
    """A cursor over JSON text that holds little more than one value."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.within = Rows([])  # if the file turns out to be one object
        self._text, self._at, self._lines_before = "", 0, 0
        self._chunks = codecs.iterdecode(text_chunks(source, encoding, self.line), "utf-8", "replace")

    def line(self, at: int | None = None) -> int:
        return self._lines_before + 1 + self._text.count("\n", 0, self._at if at is None else at)

    def _read_on(self) -> bool:
        self._lines_before, parts = self.line() - 1, [self._text[self._at :]]
        for chunk in self._chunks:  # as much again, so that a long value is not parsed over and over
            parts.append(chunk)
            if sum(map(len, parts)) > 2 * len(parts[0]):
                break
        self._text, self._at = "".join(parts), 0
        return len(parts) > 1

    def peek(self) -> str:
        """The next character that is not blank, or nothing at the end."""
        while True:
            self._at = _BLANKS.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_on():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
                if end + _CUT_OFF < len(self._text):
                    self._at = end
                    return value
                length = end - self._at
                if not self._read_on():
                    self._at = length
                    return value
            except json.JSONDecodeError as error:
                line = self.line(error.pos)
                may_go_on = error.pos + _CUT_OFF > len(self._text) or error.msg.startswith("Unterminated")
                if len(self._text) - self._at > 8 * LONGEST_LINE:
                    raise InputError(
                        f"at line {line}: one value is past the limit of {LONGEST_LINE >> 17} MB"
                    ) from None
                if not (may_go_on and self._read_on()):
                    raise InputError(f"at line {line}: not JSON: {error.msg.removesuffix(' at').lower()}") from None
            except RecursionError:
                raise InputError(f"at line {self.line()}: {_TOO_DEEP}") from None

    def expect(self, marks: str) -> str:
        if not (mark := self.peek()) or mark not in marks:
            found = f"'{printable(mark)}'" if mark else "the end of the file"
            raise InputError(f"at line {self.line()}: not JSON: {' or '.join(marks)} must come here, not {found}")
        self._at += 1
        return mark

    def items(self, named: Collection[str]) -> Iterator[Any]:
        """Of the one list that the file holds, or else the file's values."""
        if self.peek() == "{":
            first = self.value()
            if not self.peek():
                self.within = rows_within(first, named)
                yield from self.within.rows
                return
        else:
            self.expect("[")
            if self.peek() in ("[", "{"):
                yield from self._listed()
                if self.peek():
                    raise InputError(f"at line {self.line()}: not JSON: more follows the end of the list")
                return
            first = list(self._listed())
            if not self.peek():
                yield from ([value] for value in first)  # one column
                return
        yield first
        while self.peek():
            yield self.value()

    def _listed(self) -> Iterator[Any]:
        mark = self.expect("]") if self.peek() == "]" else ","
        while mark == ",":
            yield self.value()
            mark = self.expect(",]")


def _text_of(value: Any, depth: int) -> str:
    if depth > DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, list):
        return f"[{', '.join(_text_of(item, depth + 1) for item in value)}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {_text_of(item, depth + 1)}" for key, item in value.items()) + "}"
    return value if isinstance(value, Exact) else json.dumps(value, ensure_ascii=False)


def _cell(value: Any, depth: int = 2) -> str:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()  # an escape may be half a pair
    return "" if value is None else _cell(_text_of(value, depth))


def _flattened(record: dict[str, Any], prefix: str = "", depth: int = 2) -> Iterator[tuple[str, str]]:
    """An object within a record gives columns such as `size.width`, and a list of numbers `vector.1` and so on."""
    for key, value in record.items():
        if is_vector(value):
            value = {str(number): item for number, item in enumerate(value, 1)}
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield _cell(prefix + key), _cell(value, depth + 1)


class JsonTable(CellGrid):
    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        values = _Values(source, self.request.encoding)
        items = values.items(self._named_columns())
        first = list(islice(items, _RECORDS_FOR_NAMES if self.known else None))
        if not first:
            raise InputError("the list is empty")
        if isinstance(first[0], dict):
            self._follow_records(first, items, values.within.index_names, wanted)
        else:
            self.judge(self._lists(chain(first, items)))
        self.layout.notes[:0] = values.within.notes
        self.layout.warnings[:0] = values.within.warnings

    def _named_columns(self) -> list[str]:
        """The names that a model has, or that `columns` lists, ends of ranges included."""
        chosen = self.request.columns
        if chosen is None:
            return (self.known.names or []) if self.known else []
        words = re.split(r",|\.\.", chosen) if isinstance(chosen, str) else chosen
        return [word.strip() for word in words if isinstance(word, str) and word] if isinstance(words, Iterable) else []

    def _follow_records(self, first: list[Any], items: Iterator[Any], index: Collection[str], wanted: Wanted) -> None:
        records = [self._record(number, item) for number, item in enumerate(first, 1)]
        names = list(dict.fromkeys(name for record in records for name in record))
        sample = [[record.get(name, "") for name in names] for record in records[:SAMPLE_ROWS]]
        declared = [place for place, name in enumerate(names) if mostly_numbers(each.get(name, "") for each in records)]
        rest = (self._record(number, item) for number, item in enumerate(items, len(first) + 1))
        natures = {place: "names the rows" for place, name in enumerate(names) if name in index}
        layout = arrange_typed(names, sample, set(declared) - natures.keys(), wanted, natures)
        self.follow(layout, self._under(names, chain(records, rest)))

    def _record(self, number: int, item: Any) -> dict[str, str]:
        if not isinstance(item, dict):
            raise InputError(f"row {number} is no object, but the first is one")
        return dict(_flattened(item))

    def _under(self, names: list[str], records: Iterator[dict[str, str]]) -> Iterator[Numbered]:
        known = set(names)
        for number, record in enumerate(records, 1):
            for name in record.keys() - known if self.keeps_cells else ():
                self.layout.warnings.append(f"row {number} is the first to have '{printable(name)}', which is left out")
                known.add(name)
            yield number, [record.get(name, "") for name in names]

    def _lists(self, items: Iterator[Any]) -> Iterator[Numbered]:
        width = 0
        for number, item in enumerate(items, 1):
            if not isinstance(item, list) or len(item) != (width := width or len(item)):
                raise InputError(f"row {number} is not a list of {width} values, as the first is")
            cells = [_cell(value, 3) for value in item]
            yield number, cells if any(cells) else ["null"] * width  # a row of gaps, and no empty line
