"""Detects the encoding of a text from its first bytes. Both scripts and data files are read with this."""

from __future__ import annotations

import codecs

# The byte-order marks. UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# For each wide encoding: the codec, the bytes in a character, and which of those holds an ASCII character's code.
_WIDE = (("utf-32-le", 4, 0), ("utf-32-be", 4, 3), ("utf-16-le", 2, 0), ("utf-16-be", 2, 1))
_ASCII_TEXT = b"\t\n\r" + bytes(range(32, 127))


def detect_encoding(head: bytes) -> tuple[str | None, int]:
    """Return the text's codec (None if unknown) and the length of its byte-order mark (0 if it has none).

    Without a mark, UTF-16 and UTF-32 are recognized by the zero bytes in their ASCII characters.
    """
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec, len(mark)
    head = head[:4096]
    if b"\0" in head:
        for codec, size, place in _WIDE:
            units = [head[start : start + size] for start in range(0, len(head) - size + 1, size)]
            ascii_count = sum(unit[place] in _ASCII_TEXT and unit.count(0) == size - 1 for unit in units)
            if 2 * ascii_count > len(units):
                return codec, 0
    return None, 0


def decode_line(line: bytes) -> str:
    """Decode a line as UTF-8 or, if that fails, in the Western Windows code page.

    A wrong guess cannot change a number, because digits are the same in every code page.
    """
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
