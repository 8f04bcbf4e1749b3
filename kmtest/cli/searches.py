"""Running a command's searches: one for each k, with a dump, warnings and Ctrl-C."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmtest.api import seeded_stream
from kmtest.data.dense import Dataset
from kmtest.data.scaling import Scaling
from kmtest.errors import InputError
from kmtest.output.dump import Dump
from kmtest.runtime.interrupts import interrupts_held
from kmtest.script.host import to_stderr
from kmtest.search.driver import run_search
from kmtest.search.events import Listener, Result
from kmtest.search.settings import Settings

GLOBAL_METHODS = ("global", "fast-global")  # they pass every smaller k on their way


def warn(message: str, strict: bool) -> None:
    if strict:
        raise InputError(f"{message} (--strict makes this warning an error)")
    to_stderr(f"warning: {message}")


def in_original_units(result: Result, scaling: Scaling | None) -> Result:
    """Only the centers change: the distortion stays the one that was minimised."""
    return result if scaling is None else replace(result, centers=scaling.undo(result.centers))


class _UnscaledDump(Dump):
    scaling: Scaling | None = None

    def reached(self, result: Result) -> None:
        super().reached(in_original_units(result, self.scaling))


@dataclass
class Searches(Listener):
    """`run` fills `results`, in order of k. After Ctrl-C they hold what was found until then."""

    seed: int
    strict: bool
    dump: str | None
    settings: dict[str, Any]  # None stands for the default
    listeners: Sequence[Listener]

    def __post_init__(self) -> None:
        self.results: list[Result] = []
        self.interrupted = False
        self.one_for_all = self.settings["method"] in GLOBAL_METHODS

    def run(self, data: Dataset, ks: range, start: np.ndarray | None = None, scaling: Scaling | None = None) -> None:
        """Every search starts from the same seed, so that a k gives the same result alone and in a range."""
        self._ks = ks
        given = {name: value for name, value in self.settings.items() if value is not None}
        listeners = [*self.listeners, self]
        with ExitStack() as stack:
            if self.dump is not None:
                dump = _UnscaledDump(self.dump)
                dump.scaling = scaling
                stack.callback(dump.close)
                listeners.append(dump)
            try:
                for k in ks[-1:] if self.one_for_all else ks:
                    with interrupts_held():
                        run_search(data, Settings(k=k, **given), seeded_stream(self.seed), start, listeners)
            except KeyboardInterrupt:
                if not self.results:
                    raise
                self.interrupted = True
            except InputError:
                if self.dump is not None and not dump.search:  # refused at once, as for memory: an old dump stays
                    dump.sink.abandon()
                raise

    def reached(self, result: Result) -> None:
        if self.one_for_all and result.k in self._ks[:-1]:
            self.results.append(result)

    def finished(self, result: Result) -> None:
        # Labels for a whole range could outweigh the data. Those that are wanted take one more pass.
        self.results.append(result if len(self._ks) == 1 else replace(result, labels=None))

    def warned(self, message: str) -> None:
        warn(message, self.strict)

    def end(self) -> None:
        """Call it once all is written: a Ctrl-C that was put off now ends the command."""
        if self.interrupted:
            raise KeyboardInterrupt
