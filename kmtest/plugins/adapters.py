"""Calls users' methods, seedings and engines on kmtest's terms, and checks what they give back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import whole
from kmtest.engines import EngineSettings
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.labelling import LabellingEngine
from kmtest.engines.support.own_distances import own_distances
from kmtest.engines.support.protocol import ClusterTotals, Engine
from kmtest.errors import InputError
from kmtest.plugins.user_code import UserCode
from kmtest.runtime.clock import clock, stopped_clock
from kmtest.search.methods.outside import checked_answer, outside_code, read_only_copy, run_outside
from kmtest.search.settings import Settings
from kmtest.search.state import Search, Solution

_PAIRS = whole(0, 2**62)
_TIE = 1e-9  # An engine with other arithmetic than ours may take either of two centers that are so nearly as near.


def _points_and_weights(code: UserCode, search: Search) -> tuple[Any, Any]:
    data = search.data
    assert isinstance(data, LocalPoints)
    with search.untimed():
        given = data if code.takes_missing_values else data.imputed()
        return read_only_copy(given.as_given()), read_only_copy(data.weights)


class LentEngine:
    """kmtest's engine, as a user's method gets it. The pairs of each call count towards the method's next stage."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._engine: Engine = search.new_engine()  # The search's own does the scoring, which must not help this one.
        self._engine.build()

    def _evaluate(self, centers: Any) -> ClusterTotals:
        data = self._search.data
        checked = checked_answer(centers, None, data, "its call of the engine")
        totals = self._engine.evaluate(data.as_centers(checked, self._engine.centers))
        self._search.count(totals.pairs, 0, self._engine.nodes)
        return totals

    def assign(self, centers: Any) -> tuple[np.ndarray, int]:
        """Return each point's nearest of any number of centers, and the pairs that were examined."""
        pairs = self._evaluate(centers).pairs
        return self._engine.labels(), pairs

    def move(self, centers: Any) -> tuple[np.ndarray, float]:
        """Return the centers after a Lloyd move, and the SSE before it."""
        totals = self._evaluate(centers)
        return totals.means.copy(), totals.sse

    def count_pairs(self, pairs: int) -> None:
        """Add pairs that the method has examined itself."""
        self._search.count(_PAIRS.check("pairs", pairs), 0)


def run_method(code: UserCode, search: Search) -> tuple[Solution, str]:
    points, weights = _points_and_weights(code, search)
    keywords = code.keywords(search.settings.own)
    if code.asks_for_engine:
        with search.untimed():
            keywords["engine"] = LentEngine(search)

    def attempt(start: np.ndarray) -> Any:
        return code.function(points, start, weights, search.stream.spawn(), **keywords)

    return run_outside(search, attempt, code.file, counts_pairs=code.asks_for_engine)


def run_seeding(code: UserCode, search: Search, k: int) -> np.ndarray:
    points, weights = _points_and_weights(code, search)
    with outside_code(code.title, code.file, search.data):
        answer = code.function(points, k, weights, search.stream.spawn(), **code.keywords(search.settings.own))
    return checked_answer(answer, k, search.data, code.title, code.file)


class UserEngine(LabellingEngine):
    """An engine whose labels come from a user's object. The time to make that object is its `build_seconds`."""

    def __init__(self, code: UserCode, data: DensePoints, k: int, options: EngineSettings) -> None:
        super().__init__(data, k, options)
        settings = options if isinstance(options, Settings) else Settings()
        self._code, self._validates = code, settings.validate
        points = read_only_copy(data.as_given())
        began = clock()
        with outside_code(code.title, code.file, data):
            self._theirs = code.function(points, **code.keywords(settings.own))
        self.build_seconds = clock() - began

    def assign(self, centers: np.ndarray, previous: np.ndarray | None) -> int:
        title, n = self._code.title, self.data.n
        with outside_code(title, self._code.file, self.data):
            answer = self._theirs.assign(centers.copy())
            is_pair = isinstance(answer, (tuple, list)) and len(answer) == 2
            labels = np.asarray(answer[0]) if is_pair else None
        if labels is None:
            raise InputError(f"{title}: assign must return (labels, pairs), but gave {type(answer).__name__}")
        if labels.shape != (n,) or labels.dtype.kind not in "iu":
            raise InputError(f"{title}: its labels are {labels.dtype} of shape {labels.shape}, and not {n:,} integers")
        if labels.min() < 0 or labels.max() >= len(centers):
            point = np.flatnonzero((labels < 0) | (labels >= len(centers)))[0]
            raise InputError(f"{title}: point {point} has the label {labels[point]}, but k is {len(centers)}")
        self.assigned[:] = labels
        if self._validates:
            with stopped_clock():
                self._validate(centers)
        return _PAIRS.check(f"{title}: pairs", answer[1])

    def _validate(self, centers: np.ndarray) -> None:
        nearest = labels_by(centers, self.data, self.threads)
        theirs, least = (own_distances(self.data, centers, each, self.threads) for each in (self.assigned, nearest))
        wrong = np.flatnonzero(theirs > least * (1 + _TIE))
        if len(wrong):
            first = wrong[0]
            raise InputError(
                f"validate: {self._code.title} did not give {len(wrong):,} points their nearest center; point {first} "
                f"has center {self.assigned[first]}, but {nearest[first]} is nearer"
            )


ADAPTERS: dict[str, Callable[..., Any]] = {"method": run_method, "seeding": run_seeding, "engine": UserEngine}
