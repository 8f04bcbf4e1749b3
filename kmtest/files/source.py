"""Opens a file or a pipe for reading, decompresses it if needed, and decodes its text."""

from __future__ import annotations

import codecs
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
from kmtest.files.encoding import decode_line, detect_encoding
from kmtest.files.tables.read_settings import option

BLOCK_BYTES = 2**18  # how much is read at a time
LONGEST_LINE = 2**26  # in bytes

# The first bytes of a compressed file, and the module of Python's library that decompresses it.
_COMPRESSION_MODULES = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
# The first bytes of files that cannot be read as tables, and what the error message says about each.
_UNSUPPORTED_FORMATS = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image; use `kmtest quantize`, or `read_image` in a script",
    rb"MATLAB \d\.\d MAT": "a MATLAB workspace; save the matrix with writematrix",
    rb"\x89HDF|ARROW1|FEA1\0": "an HDF5 or Arrow file; save the table as Parquet, CSV or .npy",
    rb"(?s)\xff\xff\xff\xff...\0": "an Arrow stream; save the table as Parquet, CSV or .npy",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"%PDF-": "a PDF document; save the table as CSV",
}
_UNICODE_LINE_ENDS = ("\u2028".encode(), "\u2029".encode(), "\x85".encode())


class Source(NamedTuple):
    """An open input, already decompressed."""

    file: Any
    head: bytes  # the first bytes, which have already been read from `file`
    size: int | None  # in bytes; None for a pipe or a compressed file
    rows: slice | None = None  # the rows to read from a .npy file; None means all


class _StreamWithHead(io.RawIOBase):
    """A stream with the bytes that were already read put back in front of it, because a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self.head = io.BytesIO(head)
        self.rest = rest

    def read(self, size: int = -1) -> bytes:
        return self.head.read(size) or self.rest.read(size)


def _is_binary(chunk: bytes) -> bool:
    """Return whether a chunk that contains a zero byte is binary data.

    One zero byte does not prove it: databases leave stray zero bytes in text cells, or pad cells with them.
    """
    return 2 * chunk.count(0) > len(chunk) or len(re.findall(rb"[\1-\10\16-\31]", chunk[:4096])) > 1


def shown_name(path: str) -> str:
    """Return the file's name as messages show it."""
    return "standard input" if path == "-" else printable(path, 200)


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
            yield Source(file, head, size)
    except InputError as error:
        joint = ", " if str(error).startswith(("line ", "row ")) else ": "
        raise InputError(f"{shown_name(path)}{joint}{error}") from None
    except damage_errors as error:
        raise InputError(f"{shown_name(path)}: the compressed data are damaged or cut short ({error})") from None
    except OSError as error:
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


class Lines:
    """A cursor over the lines of a text.

    The text is held one `block` at a time. A block has only whole lines, and each of them ends in LF. The fast parsers
    read `block` directly, from `position` on.
    """

    def __init__(self, source: Source, encoding: str | None) -> None:
        for magic, what in _UNSUPPORTED_FORMATS.items():
            if re.match(magic, source.head[:256]):
                raise InputError(f"this is {what}")
        self.block = b""
        self.position = 0
        self.number = 1  # the number of the line that begins at `position`
        self.bytes_read = 0
        self._blocks = self._whole_lines(text_chunks(source, encoding, lambda: self.number))

    def _whole_lines(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Regroup chunks of text into blocks of whole lines, and turn every kind of line end into LF."""
        pending: list[bytes] = []  # the start of a line whose end has not been read yet
        after_return = has_usual_ends = False
        for chunk in chunks:
            self.bytes_read += len(chunk)
            if after_return and chunk.startswith(b"\n"):  # a CR LF pair was split between two chunks
                after_return = chunk.endswith(b"\r")
                chunk = chunk[1:]
            else:
                after_return = chunk.endswith(b"\r")
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\x1a" in chunk:  # DOS ends a file with Ctrl-Z, and a later program may add a line end
                chunk = chunk.replace(b"\x1a", b"")
            # Unicode's line ends count only in a file that has no LF or CR between its lines. In any other file they
            # are characters of a cell, which often come with text that was pasted from a web page.
            has_usual_ends = has_usual_ends or b"\n" in chunk.rstrip(b"\n")
            if not has_usual_ends and not chunk.isascii():
                for line_end in _UNICODE_LINE_ENDS:
                    chunk = chunk.replace(line_end, b"\n")
            zero = chunk.find(b"\0")
            if zero >= 0 and _is_binary(chunk):
                line = self.number + chunk.count(b"\n", 0, zero)
                raise InputError(f"line {line}: a zero byte; this is neither text nor a table in a known format")
            end = chunk.rfind(b"\n") + 1
            if end:
                yield b"".join([*pending, chunk[:end]])
                pending = []
            pending.append(chunk[end:])
            if sum(map(len, pending)) > LONGEST_LINE:
                raise InputError(f"line {self.number} is past the limit of {LONGEST_LINE >> 20} MB for one line")
        if last := b"".join(pending):
            yield last + b"\n"

    def more(self) -> bool:
        """Return whether a line is left. If so, `block` holds it afterwards."""
        if self.position == len(self.block):
            self.block = next(self._blocks, b"")
            self.position = 0
        return bool(self.block)

    def take(self) -> str:
        """Return the next line without its line end, and move past it. Call `more` first."""
        start = self.position
        self.position = self.block.index(b"\n", start) + 1
        self.number += 1
        return decode_line(self.block[start : self.position - 1]).lstrip("\ufeff")

    def peek(self) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each coming line. The lines stay in `block`, so they can be read again."""
        number = self.number
        start = self.position
        while True:
            if start == len(self.block):
                cursor_number = self.number
                self.number = number  # an error in the next block must count its lines from here
                following = next(self._blocks, b"")
                self.number = cursor_number
                if not following:
                    return
                self.block += following
            end = self.block.index(b"\n", start)
            yield number, decode_line(self.block[start:end]).lstrip("\ufeff")
            number += 1
            start = end + 1
