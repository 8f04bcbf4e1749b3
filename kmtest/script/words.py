"""A script as a stream of words, read as they arrive, in any ordinary encoding and with any line ends."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable
from typing import Any

from kmtest.data.value_kinds import Number, ValueKind
from kmtest.errors import InputError
from kmtest.files.encoding import detect_encoding

LONGEST_WORD = 4096
_CHUNK = 1 << 20
_BLANKS = r"\s\ufeff\x1a"  # with a stray byte-order mark, and DOS's end of file
_TOKEN = re.compile(rf"(?P<end>\r\n?|\n)|[^{_BLANKS}]+")
_LINE_END = re.compile(r"[\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def _windows_fallback(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("kmtest-windows", _windows_fallback)


class Words:
    """`before_waiting` is called before each read, so that whoever feeds a pipe has seen the answers so far."""

    def __init__(self, name: str, file: Any, before_waiting: Callable[[], None] = lambda: None) -> None:
        self.name = name
        self.line = 1  # of the last word
        self._file, self._before_waiting = file, before_waiting
        self._decoder: codecs.IncrementalDecoder | None = None
        self._text, self._at, self._next_line = "", 0, 1
        self._ended = self._in_comment = False

    def opening(self) -> str:
        """What has arrived so far, at least one read's worth. No word is consumed."""
        if self._decoder is None:
            self._read()
        return self._text

    def _read(self) -> None:
        self._before_waiting()
        try:
            chunk = self._file.read1(_CHUNK)
            while (
                self._decoder is None and 0 < len(chunk) < 4 and chunk != b"\n" and (more := self._file.read1(_CHUNK))
            ):
                chunk += more
        except OSError as error:
            raise InputError(f"cannot read the script: {error.strerror or error}") from None
        self._ended = not chunk
        if self._decoder is None:
            codec, mark_length = detect_encoding(chunk[:4096])
            wide = codec and not codec.startswith("utf-8")
            self._decoder = codecs.getincrementaldecoder(codec or "utf-8")("replace" if wide else "kmtest-windows")
            chunk = chunk[mark_length:]
        self._text, self._at = self._text[self._at :] + self._decoder.decode(chunk, self._ended), 0

    def next(self) -> str | None:
        """The next word, or None at the end."""
        while True:
            if self._in_comment:
                end = _LINE_END.search(self._text, self._at)
                self._at, self._in_comment = (end.start(), False) if end else (len(self._text), True)
            token = _TOKEN.search(self._text, self._at)
            if token is None:
                if self._ended:
                    return None
                self._at = len(self._text)
                self._read()
            elif token[0][0] == "#":
                self._at, self._in_comment = token.start(), True
            elif "\0" in token[0] or len(token[0]) > LONGEST_WORD:
                self.line = self._next_line
                cause = "a zero byte" if "\0" in token[0] else f"a word of more than {LONGEST_WORD:,} characters"
                raise InputError(f"{cause}: this is not a script of directives")
            elif token.end() == len(self._text) and token[0][-1] != "\n" and not self._ended:
                self._read()  # the word, or the CR LF, may go on
            else:
                self._at = token.end()
                if token["end"]:
                    self._next_line += 1
                else:
                    self.line = self._next_line
                    return token[0]

    def argument(self, name: str, kind: ValueKind) -> Any:
        """The next word as a checked argument of the directive `name`."""
        word = self.next()
        if word is None:
            raise InputError(f"{name} needs {kind}, but the script ends here")
        if not isinstance(kind, Number):
            return kind.check(name, word)
        digits, comment, _ = word.partition("#")
        if not _NUMBER.fullmatch(digits):
            hint = "; write a decimal point, and no thousands separator" * bool(re.fullmatch(r"-?\d*,[\d,]+", digits))
            raise InputError(f"{kind.refusal(name, word)}{hint}")
        self._in_comment = bool(comment)
        try:
            return kind.check(name, float(digits))
        except InputError:
            raise kind.refusal(name, digits) from None
