"""Running a method that kmtest cannot trust. kmtest gives the start, keeps the time and scores the centers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kmtest.data.array_checks import as_points, is_sparse
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.errors import InputError, failure_in
from kmtest.runtime.memory import require_memory
from kmtest.search.plugins import prints_aside
from kmtest.search.state import Search, Solution

_ENDED = object()


def run_outside(search: Search, attempt: Callable[[np.ndarray], Any], file: str = "") -> tuple[Solution, str]:
    """`attempt(start)` gives centers, or an iterator of them. An error is placed at its last line in `file`."""
    start = search.first_centers()
    search.engine.build_seconds = 0.0  # its tree serves only the scoring
    search.pairs = None  # kmtest cannot see how many distances the method measures
    with search.untimed():
        current = _scored(search, "start", start)
        start = current.centers.copy()
    try:
        if not search.limit:
            return current, "stage_limit"
        with _blamed(search, file):
            answer = attempt(start)
        if not isinstance(answer, Iterator):
            with search.untimed():
                return _scored(search, "call", _checked(search, answer, file)), "finished"
        try:
            return _follow(search, answer, file)
        finally:
            with search.untimed(), _blamed(search, file):
                getattr(answer, "close", lambda: None)()
    finally:
        search.stop_clock()


def _follow(search: Search, stages: Iterator[Any], file: str) -> tuple[Solution, str]:
    current, has_ended = None, False
    while not has_ended and search.stage < search.limit:
        with _blamed(search, file):
            try:
                centers = next(stages)
            except StopIteration as end:
                centers, has_ended = _ENDED if end.value is None else end.value, True
        if centers is not _ENDED:
            with search.untimed():
                current = _scored(search, "yield", _checked(search, centers, file))
        if not has_ended:
            search.check()
    if current is None:
        raise InputError(f"method {search.settings.method} ended without yielding any centers")
    return current, "finished" if has_ended else "stage_limit"


@contextmanager
def _blamed(search: Search, file: str) -> Iterator[None]:
    with prints_aside():
        try:
            yield
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            hint = "; the points were a sparse matrix" * (search.data.kind is SPARSE)
            raise InputError(f"method {search.settings.method} failed: {failure_in(file, error)}{hint}") from error


def _checked(search: Search, answer: Any, file: str) -> np.ndarray:
    """A copy, as the method may go on to change its own."""
    wanted, said = (search.k, search.data.dim), f"method {search.settings.method}, stage {search.stage + 1}"
    if answer is None:
        raise InputError(f"{said}: it gave None, and not the centers")
    try:
        centers, magnitude = as_points(answer, "centers")
        search.data.check_range(magnitude)
    except Exception as error:  # making an array of it may run the method's code
        raise InputError(f"{said}: {error if isinstance(error, InputError) else failure_in(file, error)}") from None
    if centers.shape != wanted:
        raise InputError(f"{said}: its centers have shape {np.shape(answer)}, and not {wanted}")
    return centers.copy()


def _scored(search: Search, move: str, centers: np.ndarray) -> Solution:
    centers = search.data.as_centers(centers, search.engine.centers)
    if search.stage >= 0:
        search.tell("moved", centers, None, None)
    totals = search.engine.evaluate(centers, True)
    search.note_first_pass()
    search.count(0, totals.reclassified)
    search.record(move, solution := Solution(centers, totals.sse, totals))
    return solution


def _own_copy(values: Any) -> Any:
    """Read-only, so that a slip is an error; a copy, so that even code that ignores the flag spoils nothing."""
    if values is None:
        return None
    require_memory(12.0 * values.size, "the method's own copy of the points")
    values = values.astype(np.float64, copy=True)
    for part in (values.data, values.indices, values.indptr) if is_sparse(values) else (values,):
        part.flags.writeable = False
    return values


def run_users(search: Search, function: Callable[..., Any], takes_gaps: bool, file: str) -> tuple[Solution, str]:
    """`function(points, start, weights, rng)`."""
    data = search.data
    assert isinstance(data, LocalPoints)
    with search.untimed():
        points, weights = map(_own_copy, ((data if takes_gaps else data.imputed()).as_given(), data.weights))
    return run_outside(search, lambda start: function(points, start, weights, search.stream.spawn()), file)
