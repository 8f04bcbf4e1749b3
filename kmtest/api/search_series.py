"""The searches behind one answer: one for each value of k, with a dump and with Ctrl-C."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kmtest.api.row_search import search_rows
from kmtest.data.point_kinds import DENSE, PointsKind
from kmtest.errors import InputError
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.writer import FilePath, file_name
from kmtest.output.dump import Dump
from kmtest.output.sink import Sink
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.runtime.interrupts import interrupts_held
from kmtest.search.driver import resolve_with_scheduler
from kmtest.search.events import Listener, Result
from kmtest.search.methods import METHODS
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings


class Series(NamedTuple):
    """The results, in order of k. After Ctrl-C they are those that were found until then."""

    results: list[Result]
    is_interrupted: bool


def search_settings(keywords: dict[str, Any]) -> tuple[Settings, PointsKind]:
    """Return the settings of a search on a file, and the kind of points that its engine needs."""
    return resolve_with_scheduler(Settings.from_keywords(**keywords), DENSE)


class _Collector(Listener):
    """Keeps the results for some values of k."""

    def __init__(self, ks: range) -> None:
        self.results: list[Result] = []
        self._ks = ks

    def finished(self, result: Result) -> None:
        # The labels for a whole range could take more memory than the data. Those that are wanted take one more pass.
        # Under size limits, another pass might divide equal rows in another way.
        keeps_labels = len(self._ks) == 1 or not result.has_nearest_labels
        self.results.append(result if keeps_labels else replace(result, labels=None))

    def reached(self, result: Result) -> None:
        if result.k in self._ks[:-1]:
            self.results.append(result)


def search_each_k(
    prepared: PreparedRows,
    ks: range,
    settings: Settings,
    context: EvaluationContext,
    listeners: Sequence[Listener],
    failures: FailedOutputs,
    start: np.ndarray | None = None,
    dump_path: FilePath | None = None,
    are_files_due: bool = True,
) -> Series:
    """Search for each k. Every search starts from the same seed, so a k gives the same result alone and in a range.

    If the dump cannot be written, `failures` gets the error, and the searches go on. `are_files_due` says that files
    are to be written later, so that a closed pipe under the dump must not end them either.
    """
    collector = _Collector(ks)
    listeners = [collector, *listeners]
    is_one_search = METHODS[settings.method].passes_every_k
    with ExitStack() as stack:
        dump = None
        if dump_path is not None:
            dump = Dump(Sink(file_name(dump_path), lambda: are_files_due, failures.add), settings.dump_format)
            stack.callback(dump.close)
            listeners.append(dump)
        try:
            for k in ks[-1:] if is_one_search else ks:
                with interrupts_held():
                    stream = seeded_stream(context.seed)
                    search_rows(prepared, replace(settings, k=k), context, stream, start, listeners, smaller_ks=ks)
        except KeyboardInterrupt:
            if not collector.results:
                raise
            return Series(collector.results, is_interrupted=True)
        except InputError as error:
            if dump is not None and not dump.search:  # The search was refused at once, so an old dump stays.
                dump.sink.abandon()
            if collector.results and len(ks) > 1 and not is_one_search:
                raise InputError(f"at k = {k}: {error}") from error.__cause__
            raise
    return Series(collector.results, is_interrupted=False)
