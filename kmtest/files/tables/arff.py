"""Reads Weka's ARFF files, dense or sparse. The attributes that are declared numeric are the coordinates."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice

from kmtest.errors import InputError, printable
from kmtest.files.source import Source
from kmtest.files.tables.arrangement import arrange_declared
from kmtest.files.tables.cell_grid import CellGrid
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.sample_rows import SAMPLE_ROWS
from kmtest.files.text_lines import Lines

_QUOTED = "|".join(rf"{mark}(?:[^{mark}\\]|\\.)*{mark}" for mark in "'\"")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[,{{}}]|[^\s,{{}}%]+")
_NUMERIC = re.compile(r"(?:numeric|real|integer)\b", re.IGNORECASE)
_OTHER = re.compile(r"\{|(?:string|date)\b", re.IGNORECASE)  # the other types that can be read; { lists nominal values
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


def _unquote(token: str) -> str:
    """Return a token without its quotes, and with its backslash escapes resolved."""
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])


def _split_tokens(text: str) -> list[str]:
    """Split a line into values, commas and braces, and drop a comment at its end."""
    return [token for token in _TOKEN.findall(text) if token[0] != "%"]


def _values(tokens: list[str]) -> list[str]:
    """Return the values among a line's tokens. Commas separate them or, if there are none, blanks do.

    Several words between two commas are one value, although the format says that they should have quotes.
    """
    if "," not in tokens:
        return [_unquote(token) for token in tokens]
    values: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            values.append([])
        else:
            values[-1].append(_unquote(token))
    return [" ".join(words) for words in values]


class Arff(CellGrid):
    """An open ARFF file. The constructor reads the declarations, up to the line @data."""

    has_lines = True

    def __init__(self, source: Source, wanted: Wanted, stack: ExitStack) -> None:
        super().__init__(wanted)
        self._lines = self._content_lines(Lines(source, self.request.encoding))
        self._absent: list[str] = []  # for each attribute, its value in a sparse row that leaves it out
        names: list[str] = []
        numeric: set[int] = set()
        number = 0
        for number, text in self._lines:
            if text.lower().startswith("@data"):
                break
            if attribute := _ATTRIBUTE.match(text):
                kind = attribute[2]
                if _NUMERIC.match(kind):
                    numeric.add(len(names))
                elif not _OTHER.match(kind):
                    raise InputError(f"line {number}: an attribute of the type '{printable(kind)}' cannot be read")
                nominal = _values(_split_tokens(kind)[1:-1]) if kind[0] == "{" else []
                self._absent.append("0" if len(names) in numeric else "".join(nominal[:1]))
                names.append(_unquote(attribute[1]))
            elif not text.lower().startswith(("@relation", "@input", "@output")):  # KEEL's files have the last two
                raise InputError(f"line {number}: '{printable(text)}' is not @attribute NAME TYPE, nor @data")
        else:
            raise InputError(f"line {number}: the file ends before @data")
        first = list(islice(self._lines, SAMPLE_ROWS))
        cells = [_values(_split_tokens(text)) for _, text in first if text[0] != "{"]
        samples = {
            column: [row[column] for row in cells if column < len(row)]
            for column in range(len(names))
            if column not in numeric
        }
        layout = arrange_declared(names, len(names), numeric, self.request, self.known, samples=samples)
        layout.declares_text = set(range(len(names))) - numeric
        self.use_layout(layout, ((number, self._cells(number, text)) for number, text in chain(first, self._lines)))

    @staticmethod
    def _content_lines(lines: Lines) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that is neither empty nor a comment."""
        while lines.more():
            number, text = lines.number, lines.take().strip()
            if text and text[0] != "%":
                yield number, text

    def _cells(self, number: int, text: str) -> list[str]:
        """Return the cells of one line of data, one for each attribute."""
        width = len(self._absent)
        if not re.search(r"""['"%{\s]""", text):
            cells = text.split(",")
        else:
            tokens = _split_tokens(text)
            if len(tokens) > 3 and (tokens[-3], tokens[-1]) == ("{", "}"):
                if not self.layout.warnings:
                    self.layout.warnings.append(f"line {number}: the weights of rows, in braces, are not used")
                tokens = tokens[: -4 if tokens[-4] == "," else -3]
            cells = self._sparse_cells(number, tokens) if tokens[:1] == ["{"] else _values(tokens)
            if len(cells) != width and tokens[:1] != ["{"]:  # the line may mix commas and blanks as separators
                cells = _values([token for token in tokens if token != ","])
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {number}: {len(cells)} values, but {width} attributes are declared")
        return cells

    def _sparse_cells(self, number: int, tokens: list[str]) -> list[str]:
        """Return all the cells of a sparse row, which is written as {index value, index value, ...}."""
        cells = self._absent.copy()
        pairs = [token for token in tokens[1:-1] if token != ","]
        places = [int(word) if re.fullmatch("[0-9]{1,9}", word) else len(cells) for word in pairs[::2]]
        if tokens[-1] != "}" or len(pairs) % 2 or max(places, default=0) >= len(cells):
            raise InputError(
                f"line {number}: a sparse row is {{NUMBER VALUE, ...}}, with numbers from 0 to {len(cells) - 1}"
            )
        for place, value in zip(places, pairs[1::2]):
            cells[place] = _unquote(value)
        return cells
