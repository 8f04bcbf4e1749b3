"""Reads a text as numbered lines, whatever its encoding and its line ends."""

from __future__ import annotations

import re
from collections.abc import Iterator

from kmtest.errors import InputError
from kmtest.files.encoding import decode_line
from kmtest.files.source import LONGEST_LINE, Source, text_chunks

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


def _is_binary(chunk: bytes) -> bool:
    """Return whether a chunk that contains a zero byte is binary data.

    One zero byte does not prove it: databases leave stray zero bytes in text cells, or pad cells with them.
    """
    return 2 * chunk.count(0) > len(chunk) or len(re.findall(rb"[\1-\10\16-\31]", chunk[:4096])) > 1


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
