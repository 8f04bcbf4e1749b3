"""SIGTERM and SIGHUP, which would otherwise end a command before it has removed its drafts of users' rows."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SECONDS_TO_CLEAN_UP = 5


class _Terminated(BaseException):
    """Unwinds the command. Unlike Ctrl-C, it asks for no result."""


@contextmanager
def clean_termination() -> Iterator[None]:
    """On either signal, leave every `with` block first, and then die of the signal as the sender expects."""
    received: list[int] = []

    def unwind(number: int, _: object) -> None:
        if received:  # a closing terminal may send its signal twice
            return
        received.append(number)
        if hasattr(signal, "alarm"):  # cleaning up may wait for ever on a full pipe
            signal.alarm(_SECONDS_TO_CLEAN_UP)
        raise _Terminated

    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number is not None and signal.getsignal(number) == signal.SIG_DFL:  # `nohup` has SIGHUP ignored
            signal.signal(number, unwind)
    try:
        yield
    finally:
        if received:
            signal.signal(received[0], signal.SIG_DFL)
            signal.raise_signal(received[0])
