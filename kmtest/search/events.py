"""What a search tells its listeners: its stages, and its result."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from kmtest.data.metrics import EUCLIDEAN

if TYPE_CHECKING:
    import numpy as np

    from kmtest.data.points import Points
    from kmtest.model import Model
    from kmtest.preparation.prepared_rows import Preparation
    from kmtest.search.settings import Settings

Figures = dict[str, Any]  # What evaluations have found, by name, in types that JSON can hold.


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
    """The outcome of a search. `labels`, `sse`, `sizes` and `costs` all belong to `centers`.

    Attributes:
        centers: The k x d centers.
        labels: Each row's cluster, or -1. They are lazy for a lazy array. They are None in `smaller`, in the results
            for a range of k, and after Ctrl-C in a slow search.
        sse: The weighted sum of squared distances, in the units of the search.
        distortion: Their weighted average.
        stop: Why the search ended: converged, finished, stage_limit, effort, time_limit or interrupted.
        sizes: The number of points in each cluster, whatever their weights.
        costs: Each cluster's share of `sse`.
        pairs: The pairs that were looked at, or None for a user's own method or another program.
        reclassified: How often a point changed its cluster, if that was counted.
        seconds: The time of the search, without loading the program and without `build_seconds`.
        history: The stages.
        smaller: The global methods' results for k = 1, 2 and so on.
        columns: The names of the centers' coordinates, if the data had any. A category has one for each value.
        missing: The rule for missing values.
        model: The `Model` that labels new rows.
        figures: What evaluations have found, such as `silhouette`, by name.
        agreement: `ari` and `nmi` of `figures`, if the true classes were known.
        has_searched_centers: Whether `centers` are in the units of the search, as a script's are, and not the data's.
        strategy: The name of the way in which `best` searched.
        loads: The weight of each cluster, which is what size limits bound. Without weights it is the size.
        trimmed: The number of rows that trimming has left out.
    """

    centers: np.ndarray
    labels: Any
    sse: float
    distortion: float
    stages: int
    stop: str
    method: str
    engine: str
    sizes: np.ndarray | None
    costs: np.ndarray | None
    pairs: int | None
    reclassified: int | None
    seconds: float
    build_seconds: float
    history: list[Stage] = field(default_factory=list)
    smaller: list[Result] = field(default_factory=list)
    columns: list[str] | None = None
    missing: str = "error"
    model: Any = None
    metric: str = EUCLIDEAN
    agreement: Figures | None = None
    figures: Figures = field(default_factory=dict)
    strategy: str | None = None
    has_searched_centers: bool = False
    loads: np.ndarray | None = None
    trimmed: int = 0

    @property
    def k(self) -> int:
        """The number of centers."""
        return len(self.centers)

    @property
    def has_nearest_labels(self) -> bool:
        """Whether each label is that of the nearest center, which is not so under size limits or trimming."""
        return self.model is None or self.model.gives_nearest

    def predict(self, points: Any, missing: str | None = None, ignore_limits: bool = False) -> np.ndarray:
        """Return the cluster of each new row. The arguments are those of `Model.predict`."""
        if self.model is not None and missing is None:
            labels = self.model.label_one_row(points, self.centers)
            if labels is not None:
                return labels
        return self.current_model().predict(points, missing, ignore_limits)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file that `load_model` and `kmtest predict` read."""
        self.current_model().save(path)

    def current_model(self) -> Model:
        """Return the model, after following any change that a user has made to `centers`."""
        if self.model is None:  # An earlier release pickled this result.
            from kmtest.model import plain_model

            self.model = plain_model(self.centers, self.columns, self.missing, self.metric)
        if self.has_searched_centers or not self.model.preparation.transforms:
            self.model = self.model.with_centers(self.centers)
        else:
            self.model = self.model.with_centers_in_own_units(self.centers)
        return self.model

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"figures": dict(state.get("agreement") or {})} | state)  # Earlier releases had no `figures`.

    def __repr__(self) -> str:
        shown = ("method", "engine", "k", "sse", "distortion", "stages", "stop")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a search that had found a result by then."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


class Listener:
    """The events of a search. A subclass overrides those that it needs, and changes nothing that it is given."""

    def starting_on(self, preparation: Preparation) -> None:
        """A search is about to begin, on points that were prepared in this way."""

    def started(self, data: Points, settings: Settings) -> None:
        """The search begins. `settings` has the engine, the seeding, the threads and the stage limit filled in."""

    def seeding(self, count: int, k: int) -> None:
        """A seeding that takes long has found `count` of the k start centers."""

    def moved(self, centers: np.ndarray, costs: np.ndarray | None, swapped: int | None) -> None:
        """The centers have moved. `costs` are those before the move, and `swapped` is a center that a swap replaced."""

    def evaluated(self, centers: np.ndarray | None, nodes: int | None) -> None:
        """A stage is about to end with these centers, after visiting so many nodes. Either may be unknown."""

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        """A stage has ended. `details` holds what only one method tracks, under kmltest's names."""

    def run_ended(self) -> None:
        """One of kmltest's methods is about to judge a run of stages."""

    def progressed(self, share: float) -> None:
        """A method that does not simply run to its stage limit has done this share of its work."""

    def reached(self, result: Result) -> None:
        """The search has found a result for a smaller k on its way."""

    def finished(self, result: Result) -> None:
        """The search has its result. Only warnings follow."""

    def warned(self, message: str) -> None:
        """There is something that the user should know about the result."""


class Warnings(Listener):
    """Keeps a search's warnings, for the caller to raise."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warned(self, message: str) -> None:
        self.messages.append(message)


class History(Listener):
    """Keeps a search's stages."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        self.stages.append(stage)
