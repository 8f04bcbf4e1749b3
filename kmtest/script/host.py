"""What the scripts of one call share: the report's file, the dumps, messages, and the record of files in use."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO

from kmtest.errors import InputError, OutputError, to_stderr
from kmtest.files.writer import check_output, write_refusal
from kmtest.output.dump import Dump
from kmtest.output.sink import Sink
from kmtest.search.events import Listener

_OUTPUT = re.compile(r"(?<!\S)(?:dump|write_data_pts|write_centers|write_assignments)\s+(\S+)")
_COMMENT = re.compile(r"(?<![^\s\d])#[^\r\n]*")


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
        self._names_files = False  # Whether the script names a file to write.
        self._dumps: dict[str, Dump] = {}
        self._sinks: list[Sink] = []
        self._inputs: list[str] = []
        self._written: list[str] = []

    def open_report(self, target: str | IO[str]) -> None:
        if isinstance(target, str) and target != "-":
            self.will_write(target)
        self.report = self._adopt(Sink(target, self._are_files_due))

    def open_dump(self, path: str, form: str = "auto") -> None:
        """Send the next searches to this dump. One that is named again goes on where it left off."""
        key = path if path == "-" else os.path.realpath(path)
        if key not in self._dumps:
            self.will_write(path)
            self._dumps[key] = Dump(path, self._are_files_due, form)
            self._adopt(self._dumps[key].sink)
        self.dump = self._dumps[key]

    def _are_files_due(self) -> bool:
        """Return whether the script writes files, so that it must go on even if the reader of a pipe has left."""
        return self._names_files or any(map(os.path.isfile, self._written))

    def _adopt(self, sink: Sink) -> Sink:
        self._sinks.append(sink)
        self.callback(sink.close)
        return sink

    def foresee(self, script: str) -> None:
        """Note the script's outputs. If one goes to standard output, the report keeps off it from the start."""
        outputs = _OUTPUT.findall(_COMMENT.sub("", script))
        if "-" in outputs:
            self.will_write("-")
        self._names_files |= any(output != "-" for output in outputs)

    def will_write(self, path: str) -> None:
        """Note an output, and refuse it if it is an input or is being written already."""
        if path == "-":
            if self.report and self.report.is_stdout:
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
