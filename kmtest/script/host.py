"""What lies around the scripts of one call: the report's file, dumps, messages, and which files are inputs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import IO

from kmtest.data.scaling import Scaling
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
    """A context manager: on leaving, every file is written out and closed, whatever went wrong."""

    def __init__(
        self, strict: bool = False, warn: Callable[[str], None] = to_stderr, listeners: Sequence[Listener] = ()
    ) -> None:
        super().__init__()
        self.strict, self.warn, self.listeners = strict, warn, listeners
        self.report: Sink | None = None
        self.dump: Dump | None = None
        self.stdin_is_script = self._names_files = False
        self._dumps: dict[str, Dump] = {}
        self._sinks: list[Sink] = []
        self._inputs: list[str] = []
        self._written: list[str] = []

    def open_report(self, target: str | IO[str]) -> None:
        if isinstance(target, str) and target != "-":
            self.will_write(target)
        self.report = self._adopt(Sink(target, self._are_files_due))

    def open_dump(self, path: str) -> None:
        """A dump that is named again goes on where it left off."""
        key = path if path == "-" else os.path.realpath(path)
        if key not in self._dumps:
            self.will_write(path)
            self._dumps[key] = Dump(path, self._are_files_due)
            self._adopt(self._dumps[key].sink)
        self.dump = self._dumps[key]

    def _are_files_due(self) -> bool:
        return self._names_files or any(map(os.path.isfile, self._written))

    def _adopt(self, sink: Sink) -> Sink:
        self._sinks.append(sink)
        self.callback(sink.close)
        return sink

    def foresee(self, script: str) -> None:
        """Note the script's outputs. If one goes to standard output, the report keeps off it from the start."""
        if "-" in (outputs := _OUTPUT.findall(_COMMENT.sub("", script))):
            self.will_write("-")
        self._names_files |= any(output != "-" for output in outputs)

    def will_write(self, path: str) -> None:
        if path == "-":
            if self.report and self.report.is_stdout:
                self.report.abandon()
            return
        check_output(path, self._inputs)
        if self._sink_at(path):
            raise write_refusal(path, "the report or a dump is being written there")
        self._written.append(path)

    def will_read(self, path: str) -> None:
        if path == "-":
            if self.stdin_is_script:
                raise InputError("standard input holds the script, so it cannot hold data too; use `kmtest SCRIPT`")
        elif sink := self._sink_at(path):
            sink.abandon()
            raise OutputError(f"{path} is an input, so it cannot be an output too")
        elif not any(_same_file(path, written) for written in self._written):  # what a script made, it may make again
            self._inputs.append(path)

    def _sink_at(self, path: str) -> Sink | None:
        return next((sink for sink in self._sinks if sink.path and _same_file(sink.path, path)), None)

    def begin_search(self, title: str | None, scaling: Scaling | None) -> list[Listener]:
        """The listeners for the next search, but for the report."""
        for sink in self._sinks:
            sink.release()
        if self.dump is None:
            return [*self.listeners]
        self.dump.title, self.dump.scaling = title, scaling
        return [*self.listeners, self.dump]

    def flush(self) -> None:
        for sink in self._sinks:
            sink.flush()
