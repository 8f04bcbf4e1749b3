"""Which encoding a text is in, as far as its first bytes tell. Scripts and data files share this."""

from __future__ import annotations

import codecs

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# The codec, its bytes to a character, and which of them holds an ASCII character's code.
_WIDE = (("utf-32-le", 4, 0), ("utf-32-be", 4, 3), ("utf-16-le", 2, 0), ("utf-16-be", 2, 1))
_ASCII_TEXT = b"\t\n\r" + bytes(range(32, 127))


def detect_encoding(head: bytes) -> tuple[str | None, int]:
    """The codec that a byte-order mark names, or that zero bytes betray, or None; and the length of the mark."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec, len(mark)
    head = head[:4096]
    if b"\0" in head:
        for codec, size, place in _WIDE:
            units = [head[start : start + size] for start in range(0, len(head) - size + 1, size)]
            plain = sum(unit[place] in _ASCII_TEXT and unit.count(0) == size - 1 for unit in units)
            if 2 * plain > len(units):
                return codec, 0
    return None, 0


def decode_line(line: bytes) -> str:
    """UTF-8 if it is valid, else the Western Windows code page. Digits are the same in every code page."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
