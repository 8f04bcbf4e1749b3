"""The searches behind one answer: one for each k, with a dump, remarks and Ctrl-C."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from kmtest.api import chosen_seed, placed, seeded_stream
from kmtest.data.point_kinds import DENSE, PointsKind
from kmtest.data.points import Points
from kmtest.data.scaling import Scaling
from kmtest.engines import AUTO
from kmtest.errors import InputError, strict_error
from kmtest.files.writer import FilePath, file_name
from kmtest.output.dump import Dump
from kmtest.runtime.interrupts import interrupts_held
from kmtest.search.driver import run_search
from kmtest.search.events import Interrupted, Listener, Result
from kmtest.search.methods import METHODS
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.settings import Settings


def search_settings(**keywords: object) -> tuple[Settings, PointsKind]:
    """Outside a script, every method has the same default engine and seeding. The kind is that of the points."""
    return placed(Settings.from_keywords(**{"engine": AUTO.name, "init": PLUS_PLUS.name} | keywords), DENSE)


@dataclass(eq=False, repr=False)
class SearchSeries(Listener):
    """`run` fills `results`, in order of k. After Ctrl-C they hold what was found until then."""

    settings: Settings
    seed: int | None
    dump: FilePath | None
    strict: bool
    say: Callable[[str], None]
    listeners: Sequence[Listener]
    are_files_due: bool = True  # besides the dump

    def __post_init__(self) -> None:
        self.seed = chosen_seed(self.seed)
        self.results: list[Result] = []
        self.remarks: list[str] = []
        self.interrupted = False
        self.one_for_all = METHODS[self.settings.method].passes_every_k

    def run(self, data: Points, ks: range, start: np.ndarray | None = None, scaling: Scaling | None = None) -> None:
        """Every search starts from the same seed, so that a k gives the same result alone and in a range."""
        self._ks = ks
        listeners = [*self.listeners, self]
        with ExitStack() as stack:
            if self.dump is not None:
                dump = Dump(file_name(self.dump), lambda: self.are_files_due)
                dump.scaling = scaling
                stack.callback(dump.close)
                listeners.append(dump)
            try:
                for k in ks[-1:] if self.one_for_all else ks:
                    with interrupts_held():
                        run_search(data, replace(self.settings, k=k), seeded_stream(self.seed), start, listeners)
            except KeyboardInterrupt:
                if not self.results:
                    raise
                self.interrupted = True
            except InputError as error:
                if self.dump is not None and not dump.search:  # refused at once, as for memory: an old dump stays
                    dump.sink.abandon()
                if self.results and len(ks) > 1 and not self.one_for_all:
                    raise InputError(f"at k = {k}: {error}") from error.__cause__
                raise

    def reached(self, result: Result) -> None:
        if self.one_for_all and result.k in self._ks[:-1]:
            self.results.append(result)

    def finished(self, result: Result) -> None:
        # Labels for a whole range could outweigh the data. Those that are wanted take one more pass.
        self.results.append(result if len(self._ks) == 1 else replace(result, labels=None))

    def warned(self, message: str) -> None:
        if self.strict:
            raise strict_error(message)
        self._remark(f"warning: {message}")

    def _remark(self, remark: str) -> None:
        if remark not in self.remarks:
            self.remarks.append(remark)
            self.say(remark)

    def pass_on(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        for note in notes:
            self._remark(f"note: {note}")
        for warning in warnings:
            self.warned(warning)

    def end(self, result: Result) -> None:
        """Call it once all is written: a Ctrl-C that was put off now takes effect."""
        if self.interrupted:
            raise Interrupted(result)
