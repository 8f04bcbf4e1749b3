"""Opens a file or a pipe for reading, decompresses it if needed, and decodes its text."""

from __future__ import annotations

import codecs
import errno
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NamedTuple

from kmtest.errors import InputError, printable
from kmtest.files.encoding import detect_encoding
from kmtest.files.tables.read_settings import option

BLOCK_BYTES = 2**18  # how much is read at a time
LONGEST_LINE = 2**26  # in bytes

# The first bytes of a compressed file, and the module of Python's library that decompresses it.
_COMPRESSION_MODULES = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}


class NoRows(InputError):
    """A file says that it has no rows. As one of several files of a data set, it may."""


class Source(NamedTuple):
    """An open input, already decompressed."""

    file: Any
    head: bytes  # the first bytes, which have already been read from `file`
    size: int | None  # in bytes; None for a pipe or a compressed file
    rows: slice | None = None  # the rows to read from a file of an array; None means all
    name: str = ""  # the path, by which the formats that have no mark are known


class _StreamWithHead(io.RawIOBase):
    """A stream with the bytes that were already read put back in front of it, because a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self.head = io.BytesIO(head)
        self.rest = rest

    def read(self, size: int = -1) -> bytes:
        return self.head.read(size) or self.rest.read(size)


def shown_name(path: str) -> str:
    """Return the file's name as messages show it."""
    return "standard input" if path == "-" else printable(path, 200)


def plain_suffix(path: str) -> str:
    """Return a name's ending in lower case, without that of a compressed file."""
    return os.path.splitext(re.sub(r"\.(?:gz|bz2|xz)$", "", path.lower()))[1]


def _standard_input() -> Any:
    """Return standard input as a stream of bytes, even if a caller has replaced it with a stream of text."""
    if sys.stdin is None:
        raise InputError("it is closed")
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    """Open a file ("-" is standard input), and decompress it if needed.

    An error of reading inside the `with` block becomes an InputError that names the file.
    """
    damage_errors: tuple[type[Exception], ...] = (EOFError, zlib.error)
    try:
        if "\0" in path:
            raise InputError("this is not a file name")
        with ExitStack() as stack:
            file = _standard_input() if path == "-" else stack.enter_context(open(path, "rb"))
            status = None if path == "-" else os.fstat(file.fileno())
            size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
            head = file.read(BLOCK_BYTES)
            for magic, name in _COMPRESSION_MODULES.items():
                if re.match(magic, head):
                    compression = import_module(name)
                    damage_errors += (getattr(compression, "LZMAError", EOFError),)
                    file = stack.enter_context(compression.open(_StreamWithHead(head, file)))
                    size = None
                    head = file.read(BLOCK_BYTES)
            yield Source(file, head, size, name=path)
    except InputError as error:
        joint = ", " if str(error).startswith(("line ", "row ")) else ": "
        kind = type(error) if isinstance(error, NoRows) else InputError
        raise kind(f"{shown_name(path)}{joint}{error}") from None
    except damage_errors as error:
        raise InputError(f"{shown_name(path)}: the compressed data are damaged or cut short ({error})") from None
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise InputError(f"{shown_name(path)}: there is not enough memory to read it") from None
        raise InputError(f"cannot read '{shown_name(path)}': {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{shown_name(path)}: there is not enough memory to read it") from None


def whole_content(source: Source, check_size: Callable[[int], None]) -> bytes:
    """Return all the bytes of a source.

    A pipe or a compressed file may have no end, so `check_size` is called with the number of bytes read so far.
    """
    content = bytearray(source.head)
    while chunk := source.file.read(2**24):
        content += chunk
        check_size(len(content))
    return bytes(content)


@contextmanager
def seekable(source: Source) -> Iterator[Any]:
    """Yield the source as a file that can seek, for formats that have their index at the end.

    A pipe or a compressed file is first copied to a temporary file.
    """
    if source.size is not None:
        source.file.seek(0)
        yield source.file
        return
    import shutil
    import tempfile

    with tempfile.TemporaryFile() as copy:
        copy.write(source.head)
        shutil.copyfileobj(source.file, copy)
        copy.seek(0)
        yield copy


def _text_codec(name: str) -> str:
    """Return Python's standard name for a text encoding, or raise an InputError if there is no such encoding."""
    try:
        "0".encode(name)
    except (LookupError, ValueError, TypeError):
        raise InputError(f"unknown encoding '{printable(str(name))}' (for example: utf-8, cp1252, utf-16)") from None
    return codecs.lookup(name).name


def text_chunks(source: Source, encoding: str | None, line: Callable[[], int]) -> Iterator[bytes]:
    """Yield the text in chunks, in an encoding in which digits, separators and line ends are ASCII bytes.

    A byte-order mark overrides `encoding`. `line` returns the current line's number, for an error message.
    """
    chosen = None if encoding in (None, "auto") else _text_codec(encoding or "")
    detected, mark_length = detect_encoding(source.head)
    if mark_length or (detected and chosen in ("utf-16", "utf-32")):  # these two names leave the byte order open
        codec = detected
    else:
        codec = chosen or detected
    decoder = codecs.getincrementaldecoder(codec)() if codec and codec != "utf-8" else None
    chunk = source.head[mark_length:]
    ended = len(source.head) < BLOCK_BYTES
    while True:
        try:
            yield decoder.decode(chunk, final=not chunk).encode() if decoder else chunk
        except UnicodeError:
            raise InputError(
                f"line {line()} or a later one is not valid {codec}: the file is damaged, "
                f"or needs {option('encoding', 'NAME')}"
            ) from None
        if not chunk:
            return
        # After a short chunk nothing more is read, because a terminal would wait for a second Ctrl-D.
        chunk = b"" if ended else source.file.read(BLOCK_BYTES)
        ended = len(chunk) < BLOCK_BYTES
