"""Decodes a JSON file one value at a time, so that a long list of rows never has to be in memory as a whole."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Collection, Iterator
from typing import Any

from kmtest.errors import InputError, printable
from kmtest.files.source import LONGEST_LINE, Source, text_chunks
from kmtest.files.tables.cell_syntax import Exact
from kmtest.files.tables.json_objects import Rows, rows_within

DEEPEST = 100  # the deepest nesting of values that is read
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
