"""Recognizes a table's format, and opens it with that format's class. The content decides, never the file's name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from kmtest.errors import InputError
from kmtest.files.encoding import detect_encoding
from kmtest.files.source import Source
from kmtest.files.tables.open_table import OpenTable, Wanted
from kmtest.runtime.registry import load_code

# Classes are named as "module:class", so that only the format that is needed gets imported.
_WORKBOOK = "kmtest.files.tables.workbook:Workbook"
# Binary formats are recognized by their first bytes.
_BY_MAGIC = {
    b"\x93NUMPY": "kmtest.files.tables.npy:NpyArray",
    b"PK\x03\x04": _WORKBOOK,
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"PAR1\x15": "kmtest.files.tables.parquet:Parquet",
}
# ARFF and JSON are recognized by how their text begins. Anything else is read as a text table.
_JSON_VALUE = r'(?:[-+.\deE]+|"(?:[^"\\]|\\.)*"|null|true|false|NaN)'
_ARFF = r"(?i)(?:[ \t]*(?:%[^\r\n]*)?[\r\n])*[ \t]*@(?:relation|attribute)\s"
_JSON = rf'\s*(?:\{{\s*["}}]|\[\s*(?:[\[{{]|\]\s*$|{_JSON_VALUE}\s*(?:,|\]\s*(?:$|\[))))'
_BY_TEXT = {_ARFF: "kmtest.files.tables.arff:Arff", _JSON: "kmtest.files.tables.json_tables:JsonTable"}
_TEXT = "kmtest.files.tables.text.row_reader:TextTable"


def is_bare_matrix(head: bytes) -> bool:
    """Return whether a file is a matrix without cells or names: Matrix Market, or a zip that begins with a .npy."""
    if head.startswith(b"PK\x03\x04"):
        return head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy")
    return re.match(rb"(?i)(?:\xef\xbb\xbf)?\s*%%MatrixMarket\s", head) is not None


def _format_of(head: bytes) -> str:
    """Return the "module:class" that reads a file which begins with these bytes."""
    for magic, code in _BY_MAGIC.items():
        if head.startswith(magic):
            return code
    codec, mark = detect_encoding(head)
    text = head[mark:].decode(codec or "latin-1", "replace")
    if text.lstrip()[:1] not in ("%", "@", "[", "{"):
        return _TEXT
    return next((code for start, code in _BY_TEXT.items() if re.match(start, text)), _TEXT)


def lines_to_rows(message: str) -> str:
    """Replace "line" by "row" in a message, for a format that has no lines.

    The shared rules always speak of lines. A syntax error in JSON says "at line N", and that is left as it is.
    """
    return re.sub(r"(?<!at )\bline(s?)\b(?= \d|,| is a)", r"row\1", message)


@contextmanager
def open_table(source: Source, wanted: Wanted) -> Iterator[OpenTable]:
    """Open a source as a table of the format that its content shows."""
    code = _format_of(source.head)
    if wanted.request.sheet is not None and code != _WORKBOOK:
        raise InputError("a sheet is asked for, but this is not a workbook")
    kind = load_code(code)
    try:
        with ExitStack() as stack:
            yield kind(source, wanted, stack)
    except InputError as error:
        raise error if kind.has_lines else InputError(lines_to_rows(str(error))) from None
