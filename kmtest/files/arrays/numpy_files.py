"""Reads numpy's .npy and .npz files. It parses the header and takes the rest as numbers."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import numpy as np

from kmtest.errors import InputError, reporting_damage
from kmtest.files.arrays.stored_array import HeldArray, PlainArray, StoredArray, chosen_array, read_bytes
from kmtest.files.source import BLOCK_BYTES, Source, seekable

_MAGIC = b"\x93NUMPY"
_LOCAL_HEADER_BYTES = 30  # In a zip file, the fixed part of what stands before each member.


def _read_header(head: bytes) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """Return the array's shape, whether it is in Fortran order, its type, and the position where its values begin."""
    version = head[6:7]
    start = 10 if version == b"\1" else 12
    end = start + int.from_bytes(head[8:start], "little")
    if end > len(head) == BLOCK_BYTES:
        raise InputError(f"the header of this .npy file is past the limit of {BLOCK_BYTES:,} bytes")
    try:
        text = head[start:end]
        # Version 3 has a UTF-8 header, for which numpy has no public reader. The header is a Python literal, so
        # writing its other characters as escapes makes it ASCII with the same meaning.
        if version == b"\3":
            text = text.decode().encode("ascii", "backslashreplace")
        elif version not in (b"\1", b"\2") or not head.startswith(_MAGIC):
            raise ValueError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            file = io.BytesIO(len(text).to_bytes(4, "little") + text)
            return *np.lib.format.read_array_header_2_0(file, max_header_size=len(text)), end
    except Exception:  # numpy lets the errors of Python's own parser through
        raise InputError("the header of this .npy file is damaged") from None


class _StreamedArray(StoredArray):
    """Rows in a pipe or a compressed file, which can be read only once, from first to last."""

    can_seek = False

    def __init__(self, file: Any, start: bytes, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(shape, dtype)
        self._file, self._start = file, start

    def read(self, start: int, stop: int) -> np.ndarray:
        count = (min(stop, self.shape[0]) - start) * self.row_bytes
        with _reporting_damage():
            data = read_bytes(self._file, count, self._start)
            self._start = self._start[count:]
            if len(data) < count:
                self.check_size(start * self.row_bytes + len(data))
            if stop >= self.shape[0]:
                self._file.read(1)  # A compressed stream verifies its checksum only when it reaches its end.
        return np.frombuffer(data, self.dtype).reshape(-1, *self.shape[1:])


def _array_in(file: Any, head: bytes, start: int, size: int | None) -> StoredArray:
    """Return the array of a .npy that begins with `head`, and has `size` bytes from `start` on (a stream: None)."""
    shape, is_fortran, dtype, offset = _read_header(head)
    stored: StoredArray
    if size is None:
        stored = _StreamedArray(file, head[offset:], shape, dtype)
    else:
        stored = PlainArray(file, start + offset, start + size, shape, dtype)
    if not is_fortran or math.prod(shape) == max(shape):
        return stored
    whole = stored.in_place()
    return HeldArray((stored.read(0, shape[0]) if whole is None else whole).reshape(shape[::-1]).T)


def npy_array(source: Source, name: str | None, stack: ExitStack) -> StoredArray:
    return _array_in(source.file, source.head, 0, source.size)


def _reporting_damage(*further: type[Exception]) -> AbstractContextManager[None]:
    return reporting_damage("the .npz file", zipfile.BadZipFile, RuntimeError, ValueError, OverflowError, *further)


@contextmanager
def open_archive(file: Any) -> Iterator[zipfile.ZipFile]:
    with _reporting_damage():
        archive = zipfile.ZipFile(file)
    with archive:
        yield archive


def array_names(archive: zipfile.ZipFile) -> list[str]:
    return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def archived_array(archive: zipfile.ZipFile, name: str, stack: ExitStack, may_map: bool = False) -> StoredArray:
    """Return an array of a .npz file. Unless it `may_map` the file, its checksum is verified as it is read."""
    member = archive.getinfo(f"{name}.npy")
    with _reporting_damage(zlib.error, EOFError):
        stream = stack.enter_context(archive.open(member))
        head = stream.read(BLOCK_BYTES)
    file: Any = archive.fp
    if not may_map or member.compress_type != zipfile.ZIP_STORED:
        return _array_in(stream, head, 0, None)
    file.seek(member.header_offset + _LOCAL_HEADER_BYTES - 4)
    start = member.header_offset + _LOCAL_HEADER_BYTES + int(np.frombuffer(file.read(4), "<u2").sum())
    return _array_in(file, head, start, min(member.file_size, file.seek(0, io.SEEK_END) - start))


def npz_array(source: Source, name: str | None, stack: ExitStack) -> StoredArray:
    archive = stack.enter_context(open_archive(stack.enter_context(seekable(source))))
    return archived_array(archive, chosen_array(array_names(archive), name), stack, may_map=True)
