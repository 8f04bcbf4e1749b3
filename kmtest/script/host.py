"""What the scripts of one call share: the report's file, the dumps, messages, and the record of files in use."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from kmtest.errors import InputError, OutputError, to_stderr
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.writer import check_output, write_refusal
from kmtest.output.dump import Dump
from kmtest.output.sink import Sink
from kmtest.script.foresight import outputs_named
from kmtest.search.events import Listener


def _same_file(a: str, b: str) -> bool:
    with suppress(OSError, ValueError):
        return os.path.isfile(a) and os.path.samefile(a, b)
    return False


class Host(ExitStack):
    """The surroundings of some scripts. It sees to it that no input is overwritten.

    It is a context manager: on leaving, every file is written out and closed, whatever went wrong.
    """

    def __init__(
        self,
        strict: bool = False,
        warn: Callable[[str], None] = to_stderr,
        listeners: Sequence[Listener] = (),
        keeps_history: bool = False,
    ) -> None:
        super().__init__()
        self.strict = strict
        self.warn = warn
        self.listeners = listeners
        self.keeps_history = keeps_history  # Whether each result gets its stages.
        self.report: Sink | None = None
        self.dump: Dump | None = None
        self.stdin_is_script = False
        self.is_prompt = False  # If so, errors are told at once, and on a terminal the report shares standard output.
        self.with_place: Callable[[OutputError], OutputError] | None = None  # It is set once a script runs.
        self.later_scripts_write_files = False
        self._failures = self.enter_context(FailedOutputs())
        self._foreseen: list[str] = []  # The outputs that the script names, and has not yet come to.
        self._unwritten: list[str] = []
        self._dumps: dict[str, Dump] = {}
        self._sinks: list[Sink] = []
        self._inputs: list[str] = []
        self._written: list[str] = []

    def open_report(self, target: str | IO[str]) -> None:
        if isinstance(target, str) and target != "-":
            self.will_write(target)
        self.report = self._adopt(Sink(target, self._are_files_due, self._put_off))

    def open_dump(self, path: str, form: str = "auto") -> None:
        """Send the next searches to this dump. One that is named again goes on where it left off."""
        key = path if path == "-" else os.path.realpath(path)
        if key not in self._dumps:
            self.will_write(path)
            self._dumps[key] = Dump(self._adopt(Sink(path, self._are_files_due, self._put_off)), form)
        self.dump = self._dumps[key]

    def write_file(self, path: str, write: Callable[[str], None]) -> None:
        """Check that a file may be written now, and call `write` with its name."""
        self.flush()
        with self.writing(path):
            self.will_write(path)
            write(path)

    @contextmanager
    def writing(self, path: str) -> Iterator[None]:
        """Carry out a directive that names an output. If that fails, the script goes on for its other files."""
        if path in self._foreseen:
            self._foreseen.remove(path)
        try:
            yield
        except OutputError as error:
            self._unwritten.append(os.path.realpath(path))
            self._put_off(error, [sink for sink in self._sinks if sink.path])

    def _put_off(self, error: OutputError, others: Sequence[Sink] | None = None) -> None:
        """Keep a failure for the end of the command, if an output is still to come or one of `others` is in use."""
        is_any_open = any(not sink.is_abandoned for sink in (self._sinks if others is None else others))
        if self.is_prompt:
            raise error from None
        if self.with_place is None:  # No script has been read yet, so nothing is known of its outputs.
            self._failures.add(error)
        elif self._foreseen or self.later_scripts_write_files or is_any_open:
            self._failures.add(self.with_place(error))
        else:
            raise error from None

    def _are_files_due(self) -> bool:
        """Return whether the scripts write files, so that they must go on even if the reader of a pipe has left."""
        is_foreseen = self.later_scripts_write_files or any(output != "-" for output in self._foreseen)
        return is_foreseen or any(map(os.path.isfile, self._written))

    def _adopt(self, sink: Sink) -> Sink:
        self._sinks.append(sink)
        self.callback(sink.close)
        return sink

    def foresee(self, script: str, path: str | None) -> None:
        """Note the script's outputs. If one goes to standard output, the report keeps off it from the start."""
        outputs = outputs_named(script, path)
        if "-" in outputs:
            self.will_write("-")
        self._foreseen = outputs

    def will_write(self, path: str) -> None:
        """Note an output, and refuse it if it is an input or is being written already."""
        if path == "-":
            if self.report and self.report.is_stdout and not (self.is_prompt and sys.stdout.isatty()):
                self.report.abandon()
            return
        check_output(path, self._inputs)
        if self._sink_at(path):
            raise write_refusal(path, "the report or a dump is being written there")
        self._written.append(path)

    def will_read(self, path: str) -> None:
        """Note an input, and refuse it if it is being written."""
        if path == "-":
            if self.stdin_is_script:
                raise InputError("standard input holds the script, so it cannot hold data too; use `kmtest SCRIPT`")
            return
        if self._unwritten and os.path.realpath(path) in self._unwritten:
            raise InputError(f"{path} could not be written, so it is not read")
        sink = self._sink_at(path)
        if sink:
            sink.abandon()
            raise OutputError(f"{path} is an input, so it cannot be an output too")
        if not any(_same_file(path, written) for written in self._written):  # A script may write its own files again.
            self._inputs.append(path)

    def _sink_at(self, path: str) -> Sink | None:
        return next((sink for sink in self._sinks if sink.path and _same_file(sink.path, path)), None)

    def begin_search(self, title: str | None) -> list[Listener]:
        """Return the listeners for the next search, apart from the report."""
        for sink in self._sinks:
            sink.release()
        if self.dump is None:
            return [*self.listeners]
        self.dump.title = title
        return [*self.listeners, self.dump]

    def flush(self) -> None:
        for sink in self._sinks:
            sink.flush()
