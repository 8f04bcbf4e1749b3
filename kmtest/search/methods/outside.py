"""Run a method that is not kmtest's own: a user's function, or another library.

kmtest cannot trust such code. So kmtest chooses the start, measures the time, checks the centers that come back, and
computes their cost itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from kmtest.data.array_checks import as_points, is_sparse
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import Points
from kmtest.errors import InputError, describe_failure
from kmtest.runtime.memory import require_memory
from kmtest.search.print_redirection import protect_output
from kmtest.search.state import Search, Solution

_NO_CENTERS = object()  # marks a generator that has ended without returning a value


def run_outside(
    search: Search, attempt: Callable[[np.ndarray], Any], file: str = "", counts_pairs: bool = False
) -> tuple[Solution, str]:
    """Run `attempt(start)` as the search's method. It returns the centers, or an iterator with centers for each stage.

    If it raises an exception, the error message names the last line of the traceback that lies in `file`.
    """
    return _OutsideRun(search, file, counts_pairs).run(attempt)


@contextmanager
def outside_code(title: str, file: str, data: Points) -> Iterator[None]:
    """Protect the output, and turn any exception but Ctrl-C into an error that begins with `title`."""
    with protect_output():
        try:
            yield
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            message = f"{title} failed: {describe_failure(file, error)}"
            if data.kind is SPARSE:
                message += "; the points were a sparse matrix"
            raise InputError(message) from error


def checked_answer(answer: Any, k: int | None, data: Points, place: str, file: str = "") -> np.ndarray:
    """Check the k centers that outside code gave, and return a copy, because that code may go on to change them."""
    if answer is None:
        raise InputError(f"{place}: it gave None instead of the centers")
    try:
        centers, magnitude = as_points(answer, "centers")
        data.check_range(magnitude)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except Exception as error:  # Converting the answer to an array may run more outside code.
        raise InputError(f"{place}: {describe_failure(file, error)}") from None
    expected_shape = (k or len(centers), data.dim)
    if centers.shape != expected_shape:
        raise InputError(f"{place}: its centers have shape {np.shape(answer)}, and not {expected_shape}")
    return centers.copy()


class _OutsideRun:
    """One search by an outside method. The search's clock runs only while that method does."""

    def __init__(self, search: Search, file: str, counts_pairs: bool) -> None:
        self._search = search
        self._counts_pairs = counts_pairs
        self._file = file

    def run(self, attempt: Callable[[np.ndarray], Any]) -> tuple[Solution, str]:
        search = self._search
        start = search.first_centers()
        if not self._counts_pairs:
            search.engine.build_seconds = 0.0  # The engine is used only for scoring, so the method is not charged.
            search.pairs = None  # kmtest cannot see how many distances the method measures.
        with search.untimed():
            current = self._record_stage("start", start)
            start = current.centers.copy()
        try:
            if not search.limit:
                return current, "stage_limit"
            with self._outside_code():
                answer = attempt(start)
            if not isinstance(answer, Iterator):
                with search.untimed():
                    return self._record_stage("call", self._check_centers(answer)), "finished"
            try:
                return self._follow_stages(answer)
            finally:
                with search.untimed(), self._outside_code():
                    if hasattr(answer, "close"):
                        answer.close()
        finally:
            search.stop_clock()

    def _follow_stages(self, stages: Iterator[Any]) -> tuple[Solution, str]:
        """Record a stage for each set of centers that the method yields, and for the set that it returns, if any."""
        search = self._search
        current = None
        has_ended = False
        while not has_ended and search.stage < search.limit:
            with self._outside_code():
                try:
                    centers = next(stages)
                except StopIteration as end:
                    centers = _NO_CENTERS if end.value is None else end.value
                    has_ended = True
            if centers is not _NO_CENTERS:
                with search.untimed():
                    current = self._record_stage("yield", self._check_centers(centers))
            if not has_ended:
                search.check()
        if current is None:
            raise InputError(f"method {search.settings.method} ended without yielding any centers")
        return current, "finished" if has_ended else "stage_limit"

    def _outside_code(self) -> AbstractContextManager[None]:
        return outside_code(f"method {self._search.settings.method}", self._file, self._search.data)

    def _check_centers(self, answer: Any) -> np.ndarray:
        search = self._search
        place = f"method {search.settings.method}, stage {search.stage + 1}"
        return checked_answer(answer, search.k, search.data, place, self._file)

    def _record_stage(self, move: str, centers: np.ndarray) -> Solution:
        """Evaluate the centers and record them as one stage."""
        search = self._search
        centers = search.data.as_centers(centers, search.engine.centers)
        if search.stage >= 0:
            search.tell("moved", centers, None, None)
        totals = search.engine.evaluate(centers, True)
        search.note_first_pass()
        search.count(0, totals.reclassified)
        solution = Solution(centers, totals.sse, totals)
        search.record(move, solution)
        return solution


def read_only_copy(values: Any) -> Any:
    """Return a read-only float64 copy of an array or a sparse matrix, or None for None.

    It is read-only, so that writing to it by mistake raises an error. It is a copy, so that even code that ignores the
    flag cannot spoil kmtest's data.
    """
    if values is None:
        return None
    require_memory(12.0 * values.size, "a plug-in's own copy of the points")
    values = values.astype(np.float64, copy=True)
    arrays = [values.data, values.indices, values.indptr] if is_sparse(values) else [values]
    for array in arrays:
        array.flags.writeable = False
    return values
