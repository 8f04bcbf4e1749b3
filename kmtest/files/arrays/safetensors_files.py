"""Reads safetensors files: the length of a header, the header as JSON, and the arrays' bytes.

The format's own library copies an array into memory. Here it is mapped, or read a few rows at a time.
"""

from __future__ import annotations

import io
import json
from contextlib import ExitStack
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, printable
from kmtest.files.arrays.stored_array import PlainArray, StoredArray, chosen_array
from kmtest.files.source import Source, seekable

_MOST_HEADER_BYTES = 100_000_000  # The format's own limit.
_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "I64": "<i8", "I32": "<i4", "I16": "<i2", "I8": "i1", "BOOL": "?"}
_TYPES |= {"U64": "<u8", "U32": "<u4", "U16": "<u2", "U8": "u1"}
_DAMAGED = "the header of this safetensors file is damaged"


def _type_named(name: Any) -> np.dtype:
    if name == "BF16":
        return np.dtype(import_extra("ml_dtypes", "vectors", "bfloat16").bfloat16)
    if not isinstance(name, str) or name not in _TYPES:
        raise InputError(f"the array's type is {printable(str(name))}; these are read: BF16, {', '.join(_TYPES)}")
    return np.dtype(_TYPES[name])


def _are_counts(values: Any) -> bool:
    return isinstance(values, list) and all(type(value) is int and value >= 0 for value in values)


def safetensors_array(source: Source, name: str | None, stack: ExitStack) -> StoredArray:
    file = stack.enter_context(seekable(source))
    size, length = file.seek(0, io.SEEK_END), int.from_bytes(source.head[:8], "little")
    if length > min(size - 8, _MOST_HEADER_BYTES):
        raise InputError(f"the file is cut short before row 1: its header is said to have {length:,} bytes")
    file.seek(8)
    try:
        header = json.loads(file.read(length))
    except (ValueError, RecursionError):
        raise InputError(_DAMAGED) from None
    if not isinstance(header, dict):
        raise InputError(_DAMAGED)
    entry = header[chosen_array([key for key in header if key != "__metadata__"], name)]
    if not isinstance(entry, dict) or not _are_counts(entry.get("shape")) or not _are_counts(entry.get("data_offsets")):
        raise InputError(_DAMAGED)
    if len(entry["data_offsets"]) != 2:
        raise InputError(_DAMAGED)
    start, end = (8 + length + offset for offset in entry["data_offsets"])
    stored = PlainArray(file, start, min(end, size), tuple(entry["shape"]), _type_named(entry.get("dtype")))
    if end - start != stored.shape[0] * stored.row_bytes:
        raise InputError(f"{_DAMAGED}: an array of shape {stored.shape} does not take {end - start:,} bytes")
    return stored
