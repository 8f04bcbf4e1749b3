"""A file or pipe as unpacked bytes, and as numbered lines whatever its encoding and line ends."""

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

BLOCK_BYTES = 2**18
LONGEST_LINE = 2**26

_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_FOREIGN = {
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image; use `kmtest quantize`, or `read_image` in a script",
    rb"MATLAB \d\.\d MAT": "a MATLAB workspace; save the matrix with writematrix",
    rb"\x89HDF|ARROW1|FEA1\0": "an HDF5 or Arrow file; save the table as Parquet, CSV or .npy",
    rb"(?s)\xff\xff\xff\xff...\0": "an Arrow stream; save the table as Parquet, CSV or .npy",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"%PDF-": "a PDF document; save the table as CSV",
}
_UNICODE_LINE_ENDS = ("\u2028".encode(), "\u2029".encode(), "\x85".encode())


class Source(NamedTuple):
    """Unpacked bytes: `head` has been read from `file` already. `size` is known only for a plain file."""

    file: Any
    head: bytes
    size: int | None
    rows: slice | None = None  # of a .npy file, if only these are wanted


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self.head, self.rest = io.BytesIO(head), rest

    def read(self, size: int = -1) -> bytes:
        return self.head.read(size) or self.rest.read(size)


def _is_binary(chunk: bytes) -> bool:
    """Databases leave a stray zero byte in a cell of text, or pad it with them."""
    return 2 * chunk.count(0) > len(chunk) or len(re.findall(rb"[\1-\10\16-\31]", chunk[:4096])) > 1


def shown_name(path: str) -> str:
    """The file's name for a message."""
    return "standard input" if path == "-" else printable(path, 200)


def _standard_input() -> Any:
    if sys.stdin is None:
        raise InputError("it is closed")
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    """Open and unpack a file. Whatever goes wrong inside the block becomes an InputError that names the file."""
    damage: tuple[type[Exception], ...] = (EOFError, zlib.error)
    try:
        if "\0" in path:
            raise InputError("this is not a file name")
        with ExitStack() as stack:
            file = _standard_input() if path == "-" else stack.enter_context(open(path, "rb"))
            status = None if path == "-" else os.fstat(file.fileno())
            size = status.st_size if status and stat.S_ISREG(status.st_mode) else None
            head = file.read(BLOCK_BYTES)
            for magic, name in _PACKERS.items():
                if re.match(magic, head):
                    packer = import_module(name)
                    damage += (getattr(packer, "LZMAError", EOFError),)
                    file, size = stack.enter_context(packer.open(_Rejoined(head, file))), None
                    head = file.read(BLOCK_BYTES)
            yield Source(file, head, size)
    except InputError as error:
        joint = ", " if str(error).startswith(("line ", "row ")) else ": "
        raise InputError(f"{shown_name(path)}{joint}{error}") from None
    except damage as error:
        raise InputError(f"{shown_name(path)}: the compressed data are damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read '{shown_name(path)}': {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{shown_name(path)}: there is not enough memory to read it") from None


def whole_content(source: Source, check_size: Callable[[int], None]) -> bytes:
    """`check_size` sees the bytes read so far, as a pipe or a packed file may have no end."""
    content = bytearray(source.head)
    while chunk := source.file.read(2**24):
        content += chunk
        check_size(len(content))
    return bytes(content)


@contextmanager
def seekable(source: Source) -> Iterator[Any]:
    """A format whose index is at its end needs the whole of a pipe, or of a packed file, on disk."""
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
    try:
        "0".encode(name)
    except (LookupError, ValueError, TypeError):
        raise InputError(f"unknown encoding '{printable(str(name))}' (for example: utf-8, cp1252, utf-16)") from None
    return codecs.lookup(name).name


def text_chunks(source: Source, encoding: str | None, line: Callable[[], int]) -> Iterator[bytes]:
    """The text in an encoding in which digits, separators and line ends are ASCII."""
    chosen = None if encoding in (None, "auto") else _text_codec(encoding or "")
    detected, mark = detect_encoding(source.head)
    codec = detected if mark or (detected and chosen in ("utf-16", "utf-32")) else chosen or detected
    decoder = codecs.getincrementaldecoder(codec)() if codec and codec != "utf-8" else None
    chunk, ended = source.head[mark:], len(source.head) < BLOCK_BYTES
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
        chunk = b"" if ended else source.file.read(BLOCK_BYTES)  # a terminal would wait for a second Ctrl-D
        ended = len(chunk) < BLOCK_BYTES


class Lines:
    """A cursor over blocks of whole lines, each ending in LF. Quick parsers read `block` from `position` on."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        for magic, what in _FOREIGN.items():
            if re.match(magic, source.head[:256]):
                raise InputError(f"this is {what}")
        self.block = b""
        self.position = 0
        self.number = 1  # of the line at `position`
        self.bytes_read = 0
        self._blocks = self._whole_lines(text_chunks(source, encoding, lambda: self.number))

    def _whole_lines(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        pending: list[bytes] = []
        after_return = has_usual_ends = False
        for chunk in chunks:
            self.bytes_read += len(chunk)
            split_pair, after_return = after_return and chunk.startswith(b"\n"), chunk.endswith(b"\r")
            chunk = chunk[split_pair:]
            if b"\r" in chunk:
                chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\x1a" in chunk:  # DOS ends a file with Ctrl-Z, and a later program may add a line end
                chunk = chunk.replace(b"\x1a", b"")
            # Beside the usual line ends, these are characters of a cell, as text pasted from a web page brings them.
            has_usual_ends = has_usual_ends or b"\n" in chunk.rstrip(b"\n")
            if not has_usual_ends and not chunk.isascii():
                for line_end in _UNICODE_LINE_ENDS:
                    chunk = chunk.replace(line_end, b"\n")
            if (zero := chunk.find(b"\0")) >= 0 and _is_binary(chunk):
                line = self.number + chunk.count(b"\n", 0, zero)
                raise InputError(f"line {line}: a zero byte; this is neither text nor a table in a known format")
            if end := chunk.rfind(b"\n") + 1:
                yield b"".join([*pending, chunk[:end]])
                pending = []
            pending.append(chunk[end:])
            if sum(map(len, pending)) > LONGEST_LINE:
                raise InputError(f"line {self.number} is past the limit of {LONGEST_LINE >> 20} MB for one line")
        if last := b"".join(pending):
            yield last + b"\n"

    def more(self) -> bool:
        """Whether a line is left. If so, `block` holds it."""
        if self.position == len(self.block):
            self.block, self.position = next(self._blocks, b""), 0
        return bool(self.block)

    def take(self) -> str:
        """The next line, without its end. Call `more` first."""
        start, self.position = self.position, self.block.index(b"\n", self.position) + 1
        self.number += 1
        return decode_line(self.block[start : self.position - 1]).lstrip("\ufeff")

    def peek(self) -> Iterator[tuple[int, str]]:
        """The coming lines and their numbers. They stay in `block`, to be read again."""
        number, start = self.number, self.position
        while True:
            if start == len(self.block):
                first, self.number = self.number, number  # errors in the next block count lines from here
                following = next(self._blocks, b"")
                self.number = first
                if not following:
                    return
                self.block += following
            end = self.block.index(b"\n", start)
            yield number, decode_line(self.block[start:end]).lstrip("\ufeff")
            number, start = number + 1, end + 1
