"""Send everything that is printed to standard error, while code that is not kmtest's own runs."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from typing import Any

is_command = False  # True if this process is a kmtest command, so that its standard output belongs to kmtest.


def protect_output() -> AbstractContextManager[None]:
    """Return a context in which whatever is printed cannot end up in a command's report or among its labels.

    Under the Python API it does nothing, because standard output then belongs to the user's program.
    """
    return print_to_stderr() if is_command else nullcontext()


class _SafeStderr:
    """Standard error, except that it discards the text once the stream is closed or full.

    Such a failure is not the fault of the code that prints, so that code must not get an exception.
    """

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            with open(os.devnull, "w") as nowhere:
                for descriptor in (1, 2):
                    os.dup2(nowhere.fileno(), descriptor)
        return len(text)


@contextmanager
def print_to_stderr() -> Iterator[None]:
    """Redirect standard output to standard error, also for C code and for programs that are started in the block."""
    with ExitStack() as stack:
        if sys.stdout and sys.stderr:
            sys.stdout.flush()
            stderr = _SafeStderr()
            stack.enter_context(redirect_stdout(stderr))
            stack.enter_context(redirect_stderr(stderr))
            saved_stdout = os.dup(1)
            stack.callback(os.close, saved_stdout)
            stack.callback(os.dup2, saved_stdout, 1)
            os.dup2(2, 1)
        yield
