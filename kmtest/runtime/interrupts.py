"""Holds Ctrl-C back until a search reaches a point where it can stop cleanly."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from kmtest.runtime.clock import is_compiling

_interrupted = False  # whether a Ctrl-C is being held back
on_hold: Callable[[], None] | None = None  # If it is set, the signal handler calls it when it holds a Ctrl-C back.


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if a Ctrl-C has been held back."""
    if _interrupted:
        raise KeyboardInterrupt


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Hold the first Ctrl-C back until the next `check_interrupt`, so that it cannot cut a record in two.

    A second Ctrl-C, or one while a kernel is compiled, interrupts at once. Nothing is held back outside the main
    thread, or if the program has installed its own handler.
    """
    import signal

    def hold(*_: object) -> None:
        global _interrupted
        is_second = _interrupted
        _interrupted = True
        if is_second or is_compiling():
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
    """Ignore a held Ctrl-C during a `with` block, so that a last piece of work can finish. A new one still stops it."""
    global _interrupted
    held = _interrupted
    _interrupted = False
    try:
        yield
    finally:
        _interrupted |= held
