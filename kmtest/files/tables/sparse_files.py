"""Reads sparse matrices from SciPy's .npz files and from Matrix Market files.

These have no names or cells to choose among, and are always read whole.
"""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, printable
from kmtest.files.arrays.stored_array import chosen_array
from kmtest.files.source import Source, whole_content
from kmtest.files.tables.read_settings import FOR_TABLES, ReadSettings
from kmtest.runtime.memory import require_memory

_BYTES_PER_VALUE = 40  # an estimate of the memory that reading one value of a Matrix Market file needs
# The line that gives the numbers of rows, of columns and, for a sparse matrix, of values.
_SIZE_LINE = re.compile(rb"^[ \t]*(\d+)[ \t]+(\d+)(?:[ \t]+(\d+))?[ \t]*\r?$", re.MULTILINE)
_NUMBER = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"


def _read_npz(content: bytes, wanted: str | None) -> Any:
    """Return the sparse matrix in a .npz file, or one of its arrays."""
    from scipy.sparse import load_npz

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        require_memory(3.0 * sum(part.file_size for part in archive.infolist()), "decompressing the matrix")
    if {"format", "shape", "data"} <= set(names):
        return load_npz(io.BytesIO(content))  # it never unpickles
    name = chosen_array(names, wanted)
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError("it holds a pickle, which is never loaded; save a sparse matrix with save_npz") from None


def _read_matrix_market(content: bytes) -> Any:
    """Return the matrix in a Matrix Market file.

    Every entry is checked first. SciPy's parser would stop without an error at text that is not a number, such as 1,5,
    and would crash on a zero byte.
    """
    from scipy.io import mmread

    start = content.index(b"%%")
    lines_before = content.count(b"\n", 0, start)
    banner, _, body = content[start:].rstrip().partition(b"\n")
    words = banner.lower().replace(b" integer", b" real").split()[1:]
    if b"complex" in words:
        raise InputError("points must be real numbers, but the matrix is complex")
    sizes = _SIZE_LINE.search(body)
    if not sizes:
        raise InputError("no line gives the numbers of rows and columns")
    if b"array" in words:
        entry = _NUMBER
    elif b"pattern" in words:
        entry = rb"\d+[ \t]+\d+"  # a row and a column, without a value
    else:
        entry = rb"\d+[ \t]+\d+[ \t]+" + _NUMBER
    bad_line = re.compile(rb"(?i)\n(?![ \t]*(?:%s)?[ \t\r]*(?:\n|\Z))(.*)" % entry).search(body, sizes.end())
    if bad_line:
        line = lines_before + 3 + body.count(b"\n", 0, bad_line.start())
        text = bad_line[1][:200].decode(errors="replace")
        raise InputError(f"line {line} is not an entry of this matrix: '{printable(text)}'")
    count = int(sizes[3]) if sizes[3] else int(sizes[1]) * int(sizes[2])
    if count > len(content):
        raise InputError(f"the file is cut short: it announces {count:,} values")
    require_memory(_BYTES_PER_VALUE * count, f"reading {count:,} values")
    comments = b"%\n" * body.count(b"\n", 0, sizes.start())  # empty comments keep SciPy's line numbers right
    entries = body[sizes.start() :].replace(b"+", b"")  # SciPy refuses the sign, and no number needs it
    return mmread(io.BytesIO(b" ".join([b"%%MatrixMarket", *words]) + b"\n" + comments + entries + b"\n"))


def read_matrix(source: Source, request: ReadSettings) -> Any:
    """Return the file's matrix in SciPy's CSR format, or as an array if the file stores it densely."""
    for name in FOR_TABLES:
        if getattr(request, name) is not None:
            raise InputError(f"`{name}` is for tables; this file is a bare matrix, and all of it is used")
    import_extra("scipy", "sparse", "a .npz or Matrix Market file")
    from kmtest.data.array_checks import as_points, is_sparse
    from kmtest.data.sparse_points import in_rows

    content = whole_content(source, lambda size: require_memory(size, "reading the matrix"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = _read_npz(content, request.array) if content.startswith(b"PK") else _read_matrix_market(content)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, numpy and SciPy's parser each have their own errors
        raise InputError(f"the matrix is damaged: {printable(str(error) or type(error).__name__, 200)}") from None
    if is_sparse(matrix):
        return in_rows(matrix)
    return as_points(matrix, allows_missing=request.allows_missing, keeps_type=True)[0]
