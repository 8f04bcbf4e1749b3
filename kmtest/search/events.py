"""What a search tells its listeners."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from kmtest.data.metrics import EUCLIDEAN
from kmtest.runtime.registry import load_code

if TYPE_CHECKING:
    import numpy as np

    from kmtest.data.points import Points
    from kmtest.preparation.usable_rows import RowMap
    from kmtest.search.settings import Settings

_MODEL_OF = "kmtest.model:model_of"


class Stage(NamedTuple):
    """One move of the centers and its evaluation. Stage 0 is the start. Distortions are averages."""

    stage: int
    run: int
    move: str
    distortion: float
    best: float
    pairs: int | None
    reclassified: int | None
    seconds: float


@dataclass(repr=False, eq=False)
class Result:
    """The outcome of a search. `labels`, `sse`, `sizes` and `costs` all belong to `centers`."""

    centers: np.ndarray  # k x d
    labels: Any  # n integers; lazy for data on a cluster; None in `smaller`, and after Ctrl-C in a slow search
    sse: float  # the weighted sum of squared distances
    distortion: float  # their weighted average
    stages: int
    stop: str  # converged, finished, stage_limit, effort, time_limit or interrupted
    method: str
    engine: str
    sizes: np.ndarray | None  # points of each center, whatever their weights
    costs: np.ndarray | None  # each center's share of `sse`
    pairs: int | None  # None for a user's own method, or another program
    reclassified: int | None
    seconds: float  # without loading the program, and without `build_seconds`
    build_seconds: float
    history: list[Stage] = field(default_factory=list)
    smaller: list[Result] = field(default_factory=list)  # the global methods' results for k = 1, 2, ...
    columns: list[str] | None = None  # the names of the centers' coordinates, if the data had any
    missing: str = "error"  # the rule for gaps
    model: Any = None  # the `Model`, where there is more to it than the above: scales, or the columns' places
    metric: str = EUCLIDEAN
    agreement: dict[str, float | None] | None = None  # `ari` and `nmi`, where a script has scored it

    @property
    def k(self) -> int:
        return len(self.centers)

    def predict(self, points: Any, missing: str | None = None) -> np.ndarray:
        """Each new row's nearest center. See `Model.predict`."""
        return load_code(_MODEL_OF)(self).predict(points, missing)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file that `load_model` and `kmtest predict` read."""
        load_code(_MODEL_OF)(self).save(path)

    def __repr__(self) -> str:
        shown = ("method", "engine", "k", "sse", "distortion", "stages", "stop")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a search that had something to show for itself."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


class Listener:
    """Hears nothing, until a subclass overrides what it cares for."""

    def started(self, data: Points, settings: Settings) -> None:
        """`settings` has the engine, the seeding, the threads and the stage limit filled in."""

    def seeding(self, count: int, k: int) -> None:
        """How many start centers a seeding that takes long has so far."""

    def moved(self, centers: np.ndarray, costs: np.ndarray | None, swapped: int | None) -> None:
        """Centers that are not evaluated yet, their costs before the move, and the center that a swap replaced."""

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        """`details` holds what only one method tracks, under kmltest's names."""

    def run_ended(self) -> None:
        """A method of kmltest's is about to judge a run of stages."""

    def progressed(self, share: float) -> None:
        """How much is done, from 0 to 1, in a method that does not simply run to its stage limit."""

    def reached(self, result: Result) -> None:
        """A result for a smaller k, on the way."""

    def finished(self, result: Result) -> None:
        """The last event but for warnings."""

    def warned(self, message: str) -> None:
        """Something that the user should know about the result."""


class Spread(Listener):
    """Gives the rows that are no points their label, before a later listener sees the result."""

    def __init__(self, rows: RowMap | None) -> None:
        self._rows = rows

    def finished(self, result: Result) -> None:
        if self._rows is not None and result.labels is not None:
            result.labels = self._rows.spread(result.labels)


class History(Listener):
    """Fills in `Result.history`."""

    def started(self, data: Points, settings: Settings) -> None:
        self.stages: list[Stage] = []

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        self.stages.append(stage)

    def finished(self, result: Result) -> None:
        result.history = self.stages
