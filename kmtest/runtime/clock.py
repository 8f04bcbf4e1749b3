"""A clock for timing searches, which stands still while kernels are compiled or modules are imported.

Only the first search of a process has to do that work. If it were counted, that search would lose every comparison.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Pauses:
    """Adds up the time during which the clock is stopped. Pauses may be nested, and may overlap between threads."""

    def __init__(self) -> None:
        # The seconds of the pauses that have ended, and when an open one began. One value needs no lock to be read.
        self.reading: tuple[float, float | None] = (0.0, None)
        self.forget_threads()

    def forget_threads(self) -> None:
        """Start without any open pause. A forked child needs this, because the parent's other threads are gone."""
        self.lock = threading.Lock()
        self.depth = 0  # the number of pauses that have begun and not ended
        self.reading = (self.reading[0], None)

    def begin(self) -> None:
        with self.lock:
            self.depth += 1
            if self.depth == 1:
                self.reading = (self.reading[0], time.perf_counter())

    def end(self) -> None:
        with self.lock:
            self.depth -= 1
            seconds, since = self.reading
            if self.depth == 0 and since is not None:
                self.reading = (seconds + time.perf_counter() - since, None)


pauses = _Pauses()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=pauses.forget_threads)


@contextmanager
def stopped_clock() -> Iterator[None]:
    """Stop the clock during a `with` block."""
    pauses.begin()
    try:
        yield
    finally:
        pauses.end()


def clock() -> float:
    """Return the wall-clock seconds since an arbitrary moment, without those spent compiling and importing."""
    seconds, since = pauses.reading  # Another thread may be in a pause.
    return (time.perf_counter() if since is None else since) - seconds


def is_compiling() -> bool:
    """Return whether the clock is stopped, which means that some thread is compiling or importing."""
    return pauses.depth > 0
