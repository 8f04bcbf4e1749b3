"""Splits a script into words as it arrives. The script may have any common encoding and any kind of line ends."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from typing import Any

from kmtest.data.value_kinds import Number, ValueKind
from kmtest.errors import InputError
from kmtest.files.encoding import detect_encoding

LONGEST_WORD = 4096
_CHUNK_BYTES = 1 << 20
_BLANKS = r"\s\ufeff\x1a"  # A stray byte-order mark and DOS's end-of-file character count as white space too.
_TOKEN = re.compile(rf"(?P<end>\r\n?|\n)|[^{_BLANKS}]+")  # a line end or a word
_LINE_END = re.compile(r"[\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def _windows_fallback(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not valid UTF-8 as Windows-1252. This is an error handler for `codecs`."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("kmtest-windows", _windows_fallback)


class Words:
    """Reads the words of a script from a binary file, and skips its comments.

    `before_waiting` is called before each read. It lets the caller flush the report, so that a program that feeds the
    script through a pipe sees the answers so far.
    """

    def __init__(
        self, name: str, file: Any, before_waiting: Callable[[], None] = lambda: None, first_line: int = 1
    ) -> None:
        self.name = name
        self.line = first_line  # the line of the last word that was returned
        self._file = file
        self._before_waiting = before_waiting
        self._decoder: codecs.IncrementalDecoder | None = None  # It is chosen at the first read.
        self._text = ""  # the text that has been read and decoded
        self._at = 0  # the position in `_text` up to which it has been consumed
        self._next_line = first_line  # the line at that position
        self._ended = False
        self._in_comment = False

    def opening(self) -> str:
        """Return the text that has arrived so far, after at least one read. No word is consumed."""
        if self._decoder is None:
            self._read_more()
        return self._text

    def _read_more(self) -> None:
        """Read what the file has ready, and append it to the text that has not been consumed."""
        self._before_waiting()
        try:
            chunk = self._file.read1(_CHUNK_BYTES)
            # It takes the first four bytes to detect the encoding.
            while self._decoder is None and 0 < len(chunk) < 4 and chunk != b"\n":
                more = self._file.read1(_CHUNK_BYTES)
                if not more:
                    break
                chunk += more
        except OSError as error:
            raise InputError(f"cannot read the script: {error.strerror or error}") from None
        self._ended = not chunk
        if self._decoder is None:
            codec, mark_length = detect_encoding(chunk[:4096])
            is_wide = codec and not codec.startswith("utf-8")  # UTF-16 or UTF-32
            self._decoder = codecs.getincrementaldecoder(codec or "utf-8")("replace" if is_wide else "kmtest-windows")
            chunk = chunk[mark_length:]
        self._text = self._text[self._at :] + self._decoder.decode(chunk, self._ended)
        self._at = 0

    def next(self) -> str | None:
        """Return the next word, or None at the end of the script."""
        while True:
            if self._in_comment:
                end = _LINE_END.search(self._text, self._at)
                self._at = end.start() if end else len(self._text)
                self._in_comment = end is None
            token = _TOKEN.search(self._text, self._at)
            if token is None:
                if self._ended:
                    return None
                self._at = len(self._text)
                self._read_more()
            elif token[0][0] == "#":
                self._at = token.start()
                self._in_comment = True
            elif "\0" in token[0] or len(token[0]) > LONGEST_WORD:
                self.line = self._next_line
                cause = "a zero byte" if "\0" in token[0] else f"a word of more than {LONGEST_WORD:,} characters"
                raise InputError(f"{cause}: this is not a script of directives")
            elif token.end() == len(self._text) and token[0][-1] != "\n" and not self._ended:
                self._read_more()  # The rest of the word, or the LF of a CR LF, may not have arrived yet.
            else:
                self._at = token.end()
                if token["end"]:
                    self._next_line += 1
                else:
                    self.line = self._next_line
                    return token[0]

    def argument(self, name: str, kind: ValueKind) -> Any:
        """Read the next word as an argument of the directive `name`, check it against `kind`, and return its value."""
        word = self.next()
        if word is None:
            raise InputError(f"{name} needs {kind}, but the script ends here")
        if not isinstance(kind, Number):
            return kind.check(name, word)
        digits, comment, _ = word.partition("#")  # A comment may follow a number without a blank.
        if not _NUMBER.fullmatch(digits):
            has_comma = re.fullmatch(r"-?\d*,[\d,]+", digits)
            hint = "; write a decimal point, and no thousands separator" if has_comma else ""
            raise InputError(f"{kind.refusal(name, word)}{hint}")
        self._in_comment = bool(comment)
        try:
            return kind.check(name, float(digits))
        except InputError:
            raise kind.refusal(name, digits) from None
