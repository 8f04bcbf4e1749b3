"""Provides temporary storage (a spool) for an output that must not be written until it is complete."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from kmtest.errors import OutputError, printable


@contextmanager
def open_spool() -> Iterator[IO[bytes]]:
    """Yield a temporary file that stays in memory while it is small, and then moves to disk."""
    import tempfile

    class Spool(tempfile.SpooledTemporaryFile[bytes]):
        def write(self, content: Any) -> int:
            try:
                count = super().write(content)
                self.flush()
                return count
            except OSError as error:
                with suppress(OSError):
                    self.close()  # otherwise closing would fail later, with a message that does not name the folder
                place = printable(tempfile.gettempdir(), 200)
                raise OutputError(
                    f"cannot write a temporary file in '{place}': {error.strerror}; TMPDIR names another folder"
                ) from None

    with Spool(2**22) as file:
        yield file


def chunks_of(spool: IO[bytes], unit: int = 1) -> Iterator[bytes]:
    """Return an iterator over the spool's content from its start, in whole units of about a megabyte."""
    spool.seek(0)
    return iter(lambda: spool.read(max(2**20 // unit, 1) * unit), b"")
