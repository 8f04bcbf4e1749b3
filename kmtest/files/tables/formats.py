"""Recognizes a table's format, and opens it with that format's class. The content decides, if it has a mark."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from kmtest.errors import InputError
from kmtest.files.encoding import detect_encoding
from kmtest.files.source import NoRows, Source, plain_suffix
from kmtest.files.tables.open_table import OpenTable, Wanted
from kmtest.runtime.registry import load_code

# Classes are named as "module:class", so that only the format that is needed gets imported.
_WORKBOOK = "kmtest.files.tables.workbook:Workbook"
# Binary formats are recognized by their first bytes.
_BY_MAGIC = {
    b"PK\x03\x04": _WORKBOOK,
    b"\xd0\xcf\x11\xe0": _WORKBOOK,
    b"PAR1\x15": "kmtest.files.tables.arrow_files:Parquet",
    b"ARROW1\0\0": "kmtest.files.tables.arrow_files:ArrowFile",
    b"\xff\xff\xff\xff": "kmtest.files.tables.arrow_files:ArrowStream",
}
# These formats hold arrays, and have a function that finds one.
_NPY, _NPZ = "kmtest.files.arrays.numpy_files:npy_array", "kmtest.files.arrays.numpy_files:npz_array"
_HDF5 = "kmtest.files.arrays.hdf5_files:hdf5_array"
_SAFETENSORS = "kmtest.files.arrays.safetensors_files:safetensors_array"
_VECTORS = "kmtest.files.arrays.vector_files:vector_array"
_VECTOR_SUFFIXES = (".fvecs", ".bvecs", ".fbin", ".u8bin", ".i8bin")
_HDF5_MARK, _HDF5_STARTS = b"\x89HDF\r\n\x1a\n", (0, 512, 1024, 2048)  # MATLAB, for one, writes 512 bytes first.
# ARFF and JSON are recognized by how their text begins. Anything else is read as a text table.
_JSON_VALUE = r'(?:[-+.\deE]+|"(?:[^"\\]|\\.)*"|null|true|false|NaN)'
_ARFF = r"(?i)(?:[ \t]*(?:%[^\r\n]*)?[\r\n])*[ \t]*@(?:relation|attribute)\s"
_JSON = rf'\s*(?:\{{\s*["}}]|\[\s*(?:[\[{{]|\]\s*$|{_JSON_VALUE}\s*(?:,|\]\s*(?:$|\[))))'
_BY_TEXT = {_ARFF: "kmtest.files.tables.arff:Arff", _JSON: "kmtest.files.tables.json_tables:JsonTable"}
_TEXT = "kmtest.files.tables.text.row_reader:TextTable"


def _is_npz(head: bytes) -> bool:
    return head.startswith(b"PK\x03\x04") and head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy")


def is_bare_matrix(source: Source) -> bool:
    """Return whether a file is a matrix that is read whole: Matrix Market, or a .npz that is sparse or in a pipe."""
    if not _is_npz(source.head):
        return re.match(rb"(?i)(?:\xef\xbb\xbf)?\s*%%MatrixMarket\s", source.head) is not None
    if source.size is None:
        return True
    from kmtest.files.arrays.numpy_files import array_names, open_archive

    with open_archive(source.file) as archive:
        is_sparse = {"format", "shape", "data"} <= set(array_names(archive))
    source.file.seek(len(source.head))
    return is_sparse


def array_format(source: Source) -> str | None:
    """Return the "module:function" that finds the array in a file, or None if the file holds no arrays."""
    head = source.head
    if head.startswith(b"\x93NUMPY"):
        return _NPY
    if plain_suffix(source.name) in _VECTOR_SUFFIXES:
        return _VECTORS
    if _is_npz(head):
        return _NPZ
    if any(head.startswith(_HDF5_MARK, start) for start in _HDF5_STARTS):
        return _HDF5
    # A safetensors file begins with the length of its header, in 8 bytes of which the upper ones are 0.
    return _SAFETENSORS if head[4:9] == b"\0\0\0\0{" else None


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
    finder = array_format(source)
    code = finder or _format_of(source.head)
    if wanted.request.array is not None and finder not in (_NPZ, _HDF5, _SAFETENSORS):
        raise InputError("an array is asked for by name, but this is no .npz, HDF5 or safetensors file")
    if wanted.request.sheet is not None and code != _WORKBOOK:
        raise InputError("a sheet is asked for, but this is not a workbook")
    kind = load_code(code)
    try:
        with ExitStack() as stack:
            if finder:
                from kmtest.files.tables.array_table import ArrayTable

                yield ArrayTable(kind(source, wanted.request.array, stack), wanted, source.rows)
            else:
                yield kind(source, wanted, stack)
    except NoRows:
        raise
    except InputError as error:
        raise error if not finder and kind.has_lines else InputError(lines_to_rows(str(error))) from None
