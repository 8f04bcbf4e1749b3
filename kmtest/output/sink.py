"""A text file that is written as the work goes, as the report and the dump are."""

from __future__ import annotations

import gzip
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, ClassVar

from kmtest.errors import OutputError
from kmtest.files.writer import descriptor_of, is_packed, write_refusal

_SECONDS_BETWEEN_FLUSHES = 0.05
_MOST_HELD = 50_000_000  # characters


class Sink:
    """Takes whole lines and writes whole lines. A failed write becomes an error that names the file.

    A file that exists already keeps its content until `release`, as a script may yet name it as an input.
    """

    before_terminal_output: ClassVar[Callable[[], None] | None] = None  # lets a progress bar step aside

    def __init__(self, target: str | os.PathLike[str] | IO[str], are_files_due: Callable[[], bool] = bool) -> None:
        self.path = None if hasattr(target, "write") or target == "-" else os.path.abspath(target)
        self.is_stdout = target == "-"
        self.name = str(target)
        self._file: Any = sys.stdout if self.is_stdout else None if self.path else target
        self._pending: list[str] = []
        self._size = 0
        self._flushed = 0.0
        self._dead = False
        self._are_files_due = are_files_due  # then the work goes on when a pipe's reader has left
        if self.is_stdout and sys.stdout is None:
            raise write_refusal("-", "it is closed")
        if self.path and not os.path.isfile(self.path):
            self.release()

    def release(self) -> None:
        """Open the file, if that is still to do."""
        if self._file is None and self.path and not self._dead:
            try:
                held = descriptor_of(self.path)
                self._file = open(self.path if held is None else os.dup(held), "wb", buffering=0)  # noqa: SIM115
            except OSError as error:
                raise self._failure(error) from None

    def abandon(self) -> None:
        """Write nothing more."""
        self._dead = True

    def write(self, lines: str) -> None:
        self._pending.append(lines)
        self._size += len(lines)
        if self._size > _MOST_HELD:
            self.release()
        if time.monotonic() - self._flushed > _SECONDS_BETWEEN_FLUSHES:
            self.flush()

    def flush(self) -> None:
        if self._file is None or not self._pending:
            return
        text, self._pending, self._size = "".join(self._pending), [], 0
        if self._dead:
            return
        if Sink.before_terminal_output and self._file.isatty():
            Sink.before_terminal_output()
        try:
            self._send(text)
        except BrokenPipeError:
            self.abandon()
            if not self._are_files_due():
                raise
        except OSError as error:
            raise self._failure(error) from None
        self._flushed = time.monotonic()

    def _send(self, text: str) -> None:
        encoded = text.encode("utf-8", "replace")
        if self.path:
            packs, sent = is_packed(self.path), 0
            encoded = gzip.compress(encoded, 4, mtime=0) if packs else encoded  # whole by itself, like a line
            try:
                while sent < len(encoded):
                    sent += self._file.write(encoded[sent:])
            except OSError:
                whole = 0 if packs else encoded.rfind(b"\n", 0, sent) + 1  # a full disk may have taken half a line
                if whole < sent:
                    with suppress(OSError):
                        self._file.truncate(self._file.tell() - sent + whole)
                raise
        elif self.is_stdout and hasattr(self._file, "buffer"):  # the same bytes in any locale
            self._file.flush()
            self._file.buffer.write(encoded)
        else:
            self._file.write(text)
        self._file.flush()

    def close(self) -> None:
        try:
            self.release()
            self.flush()
        finally:
            if self.path and self._file:
                self._file.close()

    def _failure(self, error: OSError) -> OutputError:
        self.abandon()
        return write_refusal(self.name, error)
