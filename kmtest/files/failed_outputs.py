"""Puts off the errors of outputs that cannot be written, so that one failure does not cost the other outputs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

from kmtest.errors import KmtestError, OutputError, python_warning


class FailedOutputs:
    """A `with` block that ends with one OutputError for all the failures that were added during it."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def __enter__(self) -> FailedOutputs:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if not self.messages:
            return
        if isinstance(error, KmtestError):
            raise type(error)("\n".join([*self.messages, str(error)])) from None
        if error is None or isinstance(error, BrokenPipeError):
            raise OutputError("\n".join(self.messages)) from None
        for message in self.messages:  # Another exception, such as that of Ctrl-C, must go on as it is.
            python_warning(message)

    def add(self, error: OutputError) -> None:
        if str(error) not in self.messages:
            self.messages.append(str(error))

    @contextmanager
    def put_off(self) -> Iterator[None]:
        """End a `with` block at a failure, and go on after it."""
        try:
            yield
        except OutputError as error:
            self.add(error)


class SeparateOutput:
    """One of several outputs that are written side by side. If it fails, its draft is dropped and the others go on."""

    def __init__(self, failures: FailedOutputs) -> None:
        self.has_failed = False
        self._failures = failures
        self._stack = ExitStack()

    def __enter__(self) -> SeparateOutput:
        return self

    def __exit__(self, *error: Any) -> None:
        # A pipe is written on leaving, and its reader may have gone by then.
        with self._failures.put_off(), suppress(BrokenPipeError):
            self._stack.__exit__(*error)

    def open(self, output: AbstractContextManager[Any]) -> Any:
        return self._stack.enter_context(output)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Give the output up if the `with` block cannot write.

        The error is passed through the open file's own `with` block, which drops the draft and names the file.
        """
        try:
            yield
        except OSError:
            self.has_failed = True
            with self._failures.put_off(), self._stack:
                raise
