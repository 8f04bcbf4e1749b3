"""Running the evaluations that are due on a result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.declarations import Options
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import AUTO, EngineSettings
from kmtest.evaluation import EVALUATE, EVALUATIONS, EvaluationRecord
from kmtest.runtime.registry import load_code
from kmtest.search.events import Figures, Result
from kmtest.search.seeds import seeded_stream

# Given a result, it yields the true classes and the labels of the points, a block at a time.
ClassesAndLabels = Callable[[Result], Iterable[tuple[Any, np.ndarray]]]


@dataclass(eq=False, repr=False)
class EvaluationContext:
    """What evaluations need besides a result. One context is shared by all the results on the same points."""

    points: Points
    options: Options
    seed: int
    threads: int
    classes: np.ndarray | ClassesAndLabels | None = None  # Each point's true class, or a way to read them.
    true_centers: np.ndarray | None = None  # In the units of `points`.
    ks: Sequence[int] = ()  # The values of k that are being compared, if there are several.
    is_for_a_file: bool = False  # If so, the routine evaluations are due unasked.
    sources: Sequence[int] | None = None  # The column behind each coordinate, if some columns have several.
    cache: dict[str, Any] = field(default_factory=dict)  # For work that an evaluation does once for all results.

    @property
    def is_range(self) -> bool:
        return len(self.ks) > 1

    @cached_property
    def excerpt(self) -> LocalPoints:
        """The points, or a sample of them if they are remote."""
        return self.points.excerpt(seeded_stream(self.seed))

    def labels_of(self, result: Result) -> Any:
        """Return the points' labels under a result. It takes a pass over them if the result has kept none."""
        if result.labels is not None:
            return result.labels
        settings = EngineSettings(engine=result.engine, threads=self.threads)
        return assign_points(self.points, result.model.searched_centers, settings, result.model.rule).labels()

    def excerpt_labels_of(self, result: Result) -> np.ndarray:
        """Return the labels of `excerpt` under a result in the units of the search."""
        if self.excerpt is self.points:
            return self.labels_of(result)
        return replace(self, points=self.excerpt).labels_of(replace(result, labels=None, engine=AUTO.name))

    def due_evaluations(self) -> list[EvaluationRecord]:
        return [record for record in EVALUATIONS.values() if self._is_due(record)]

    def check(self) -> None:
        """Refuse, before a search, an evaluation that is asked for and cannot work."""
        for record in self.due_evaluations():
            if record.check:
                load_code(record.check)(self)

    def _is_due(self, record: EvaluationRecord) -> bool:
        if record.needs_classes:
            return self.classes is not None
        if record.needs_true_centers:
            return self.true_centers is not None
        if record.options:
            return record.is_asked_for(self.options)
        if record.needs_range:
            return self.is_range
        return self.is_range or (record.is_routine and self.is_for_a_file) or EVALUATE.name in self.options

    def evaluate(self, result: Result) -> Figures:
        """Return the figures of every evaluation that is due, for a result in the units of `points`."""
        figures: Figures = {}
        for record in self.due_evaluations():
            figures |= load_code(record.code)(self.points, result, self)
        return figures
