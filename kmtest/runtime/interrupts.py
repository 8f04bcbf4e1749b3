"""Ctrl-C, held back until a search can stop cleanly."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kmtest.runtime.clock import is_compiling

_interrupted = False
on_hold: Callable[[], None] | None = None  # runs in the signal's handler


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if a Ctrl-C has been held back."""
    if _interrupted:
        raise KeyboardInterrupt


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold a first Ctrl-C back until the next `check_interrupt`, so that it cannot cut a record in two."""
    import signal

    def hold(*_: object) -> None:
        global _interrupted
        again, _interrupted = _interrupted, True
        if again or is_compiling():
            raise KeyboardInterrupt
        if on_hold:
            on_hold()

    global _interrupted
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, hold)
    try:
        yield
        check_interrupt()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _interrupted = False


@contextmanager
def interrupt_set_aside() -> Iterator[None]:
    """Let a last piece of work through after a held Ctrl-C. Another one stops that too."""
    global _interrupted
    held, _interrupted = _interrupted, False
    try:
        yield
    finally:
        _interrupted |= held
