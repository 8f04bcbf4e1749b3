"""Lets a command clean up when it gets SIGTERM or SIGHUP.

By default these signals end a process at once, which would leave temporary files with the user's data behind.
"""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_TO_CLEAN_UP = 5


class _Terminated(BaseException):
    """Raised by the signal handler to leave the command. Unlike after Ctrl-C, no result is written."""


@contextmanager
def clean_termination() -> Iterator[None]:
    """On either signal, leave every `with` block first. Then let the signal end the process, as its sender expects."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        if received:  # A terminal that is closed may send its signal twice.
            return
        received.append(number)
        if hasattr(signal, "alarm"):  # The alarm ends the process if cleaning up hangs, as it can on a full pipe.
            signal.alarm(_SECONDS_TO_CLEAN_UP)
        raise _Terminated

    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        # A signal that is ignored, as SIGHUP is under `nohup`, stays ignored.
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, unwind)
    try:
        yield
    finally:
        if received:
            signal.signal(received[0], signal.SIG_DFL)
            signal.raise_signal(received[0])
