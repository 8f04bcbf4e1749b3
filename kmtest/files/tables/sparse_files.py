"""Sparse matrices: SciPy's .npz, and Matrix Market. They have no cells to choose among, and are read whole."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, printable
from kmtest.files.source import Source
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.runtime.memory import require_memory

_BYTES_PER_VALUE = 40
_SIZE_LINE = re.compile(rb"^[ \t]*(\d+)[ \t]+(\d+)(?:[ \t]+(\d+))?[ \t]*\r?$", re.MULTILINE)
_FOR_TABLES = ("columns", "exclude", "truth", "weights", "sheet")


def _content(source: Source) -> bytes:
    content = bytearray(source.head)
    while chunk := source.file.read(2**24):
        content += chunk
        require_memory(len(content), "reading the matrix")
    return bytes(content)


def _from_npz(content: bytes) -> Any:
    from scipy.sparse import load_npz

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        require_memory(3.0 * sum(part.file_size for part in archive.infolist()), "unpacking the matrix")
    if {"format", "shape", "data"} <= set(names):
        return load_npz(io.BytesIO(content))  # it never unpickles
    if len(names) > 1:
        raise InputError(f"this .npz holds several arrays ({printable(', '.join(names))}); save one with numpy.save")
    return np.load(io.BytesIO(content), allow_pickle=False)[names[0]]


def _from_matrix_market(content: bytes) -> Any:
    from scipy.io import mmread

    content = content[content.index(b"%%") :].rstrip() + b"\n"
    if not (sizes := _SIZE_LINE.search(content)):
        raise InputError("no line gives the numbers of rows and columns")
    count = int(sizes[3]) if sizes[3] else int(sizes[1]) * int(sizes[2])
    if count > len(content):
        raise InputError(f"the file is cut short: it announces {count:,} values")
    require_memory(_BYTES_PER_VALUE * count, f"reading {count:,} values")
    return mmread(io.BytesIO(content))


def read_matrix(source: Source, request: ReadSettings) -> Any:
    """In SciPy's compressed rows, or as an array if the file holds all its values."""
    for name in _FOR_TABLES:
        if getattr(request, name) is not None:
            raise InputError(f"`{name}` is for tables; this file is a bare matrix, and all of it is used")
    import_extra("scipy", "sparse", "a .npz or Matrix Market file")
    from kmtest.data.array_checks import as_points, is_sparse
    from kmtest.data.sparse_points import in_rows

    content = _content(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            matrix = (_from_npz if content.startswith(b"PK") else _from_matrix_market)(content)
    except InputError:
        raise
    except Exception as error:  # those of zipfile, zlib, numpy and SciPy's parser
        raise InputError(f"the matrix is damaged: {printable(str(error) or type(error).__name__, 200)}") from None
    return (
        in_rows(matrix)
        if is_sparse(matrix)
        else as_points(matrix, takes_gaps=request.takes_gaps, keeps_singles=True)[0]
    )
