"""Writes a text file line by line while the work goes on. The report and the dump are written in this way."""

from __future__ import annotations

import gzip
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, ClassVar

from kmtest.errors import OutputError
from kmtest.files.writer import descriptor_of, is_compressed, write_refusal

_SECONDS_BETWEEN_FLUSHES = 0.05
_MOST_PENDING = 50_000_000  # With more characters than this waiting, the file is opened even before `release`.


def raise_failure(error: OutputError) -> None:
    raise error from None


class Sink:
    """An output that receives whole lines and writes whole lines.

    A file that already exists is not overwritten until `release`, because a script may still name it as an input.
    Until then the lines wait in memory.

    `target` is a path, "-" for standard output, or an open text file. `are_files_due` says whether other files are
    still to be written. If so, the work goes on when the reader of a pipe has left. `on_failure` gets the error of a
    failed write, after which all lines are discarded.
    """

    before_terminal_output: ClassVar[Callable[[], None] | None] = None  # The progress bar sets this to hide itself.

    def __init__(
        self,
        target: str | os.PathLike[str] | IO[str],
        are_files_due: Callable[[], bool] = bool,
        on_failure: Callable[[OutputError], None] = raise_failure,
    ) -> None:
        self.is_stdout = target == "-"
        self.name = str(target)
        self.path: str | None = None  # It stays None unless the target is a path.
        self._file: Any = None
        if self.is_stdout:
            self._file = sys.stdout
        elif hasattr(target, "write"):
            self._file = target
        else:
            self.path = os.path.abspath(target)
        self._pending: list[str] = []
        self._size = 0  # the number of characters in `_pending`
        self._last_flush = 0.0
        self.is_abandoned = False
        self._are_files_due = are_files_due
        self._on_failure = on_failure
        if self.is_stdout and sys.stdout is None:
            raise write_refusal("-", "it is closed")
        if self.path and not os.path.isfile(self.path):
            self.release()

    def release(self) -> None:
        """Open the file, which overwrites it, unless it is open already."""
        if self._file is None and self.path and not self.is_abandoned:
            try:
                descriptor = descriptor_of(self.path)  # A path such as /dev/stdout names a file that is already open.
                target = self.path if descriptor is None else os.dup(descriptor)
                self._file = open(target, "wb", buffering=0)  # noqa: SIM115
            except OSError as error:
                self._fail(error)

    def abandon(self) -> None:
        """Discard the lines that are waiting and all later ones."""
        self.is_abandoned = True

    def write(self, lines: str) -> None:
        """Add one or more whole lines. They are collected, and written out several times a second."""
        self._pending.append(lines)
        self._size += len(lines)
        if self._size > _MOST_PENDING:
            self.release()
        if time.monotonic() - self._last_flush > _SECONDS_BETWEEN_FLUSHES:
            self.flush()

    def flush(self) -> None:
        """Write the lines that are waiting, if the file is open."""
        if self._file is None or not self._pending:
            return
        text = "".join(self._pending)
        self._pending = []
        self._size = 0
        if self.is_abandoned:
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
            self._fail(error)
        self._last_flush = time.monotonic()

    def _send(self, text: str) -> None:
        encoded = text.encode("utf-8", "replace")
        if self.path:
            self._write_to_path(encoded, is_compressed=is_compressed(self.path))
        elif self.is_stdout and hasattr(self._file, "buffer"):  # Writing bytes gives UTF-8 in any locale.
            self._file.flush()
            self._file.buffer.write(encoded)
        else:
            self._file.write(text)
        self._file.flush()

    def _write_to_path(self, encoded: bytes, is_compressed: bool) -> None:
        """Write bytes to the file that we opened. If that fails, leave no half line at its end."""
        if is_compressed:
            # Each write is a complete gzip member, so the file can be read at any time.
            encoded = gzip.compress(encoded, 4, mtime=0)
        sent = 0
        try:
            while sent < len(encoded):
                sent += self._file.write(encoded[sent:])
        except OSError:
            # A full disk may have taken only a part of a line or of a gzip member. Cut that part off.
            complete = 0 if is_compressed else encoded.rfind(b"\n", 0, sent) + 1
            if complete < sent:
                with suppress(OSError):
                    self._file.truncate(self._file.tell() - sent + complete)
            raise

    def close(self) -> None:
        """Write everything that is waiting, and close the file if we opened it."""
        try:
            self.release()
            self.flush()
        finally:
            if self.path and self._file:
                self._file.close()

    def _fail(self, error: OSError) -> None:
        self.abandon()
        self._on_failure(write_refusal(self.name, error))
