"""A search in progress: what every method needs in order to evaluate centers, count stages and stop."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.directions import at_length_one
from kmtest.data.generators.random_stream import Stream
from kmtest.data.metrics import COSINE, EUCLIDEAN
from kmtest.data.points import Points
from kmtest.engines import AUTO, make_engine
from kmtest.engines.support.protocol import Evaluation
from kmtest.runtime.clock import clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.search.events import Listener, Result, Stage
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS
from kmtest.search.settings import NO_LIMIT, Settings


class Solution(NamedTuple):
    centers: np.ndarray  # never changed in place
    sse: float
    totals: Evaluation | None = None  # None if no engine made it; `sse` may then be a little too high


class OutOfTime(Exception):
    """Unwinds a method, from wherever it is, once `time_limit` has passed."""


class Search:
    """A method is a function of one of these. It returns its solution and why it stopped.

    If time runs out or Ctrl-C comes, it is unwound instead, and `lowest` is the result.
    """

    def __init__(
        self, data: Points, settings: Settings, stream: Stream, start: np.ndarray | None, listeners: Sequence[Listener]
    ) -> None:
        self.data, self.settings, self.stream, self.listeners = data, settings, stream, listeners
        self.k, self.threads = settings.k, settings.threads or 1
        self.limit = NO_LIMIT if settings.max_stages is None else settings.max_stages
        self.start_centers = start
        self.centers_to_match: np.ndarray | None = None  # by which the result is numbered
        self.cost_unit = 1.0  # from the costs under these weights to those under the user's
        self.negligible_sse = 0.0  # a method may raise it to what is only rounding
        self.engine = make_engine(settings.engine or AUTO.name, data, settings.k, settings)
        self.stage = -1  # the last one recorded
        self.run = 0
        self.lowest: Solution | None = None
        self.smaller: list[Result] = []
        self.strategy: str | None = None
        self.first_pass_seconds: float | None = None
        self.pairs: int | None = 0  # None for a method that does not count them
        self.reclassified: int | None = 0
        self._count_moves = not METHODS[settings.method].is_endless
        self._stage_pairs = 0
        self._stage_moves: int | None = 0
        self._began = self._wall_began = clock()
        self._stopped_at: float | None = None
        self._deadline = self._began + (settings.time_limit or math.inf)

    @property
    def seconds(self) -> float:
        return (clock() if self._stopped_at is None else self._stopped_at) - self._began

    def stop_clock(self) -> None:
        self._stopped_at = clock()

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """For work that is not the method's. It still counts towards the time limit, which so always ends a search."""
        self._stopped_at = since = clock()
        try:
            yield
        finally:
            self._began, self._stopped_at = self._began + clock() - since, None

    def note_first_pass(self) -> None:
        if self.first_pass_seconds is None:
            self.first_pass_seconds = clock() - self._wall_began

    @property
    def dense(self) -> DensePoints:
        """The points, for a method that supports only dense ones. Any other caller asks for a `dense_copy`."""
        assert isinstance(self.data, DensePoints)
        return self.data

    def lowest_found(self) -> Solution:
        """`lowest`, once a stage has been recorded."""
        assert self.lowest is not None
        return self.lowest

    def is_perfect(self, solution: Solution) -> bool:
        """Whether every point lies on a center."""
        return 0 <= solution.sse <= self.negligible_sse

    def can_improve(self) -> bool:
        """Whether a stage is left, and the lowest solution has a cost that other centers might lower."""
        return self.stage < self.limit and self.k > 1 and not self.is_perfect(self.lowest_found())

    def out_of_time(self) -> bool:
        return clock() > self._deadline

    def check(self) -> None:
        """Unwind on Ctrl-C, or if time is up and there is a solution to give. Call it at least every 0.2 s."""
        check_interrupt()
        if self.settings.time_limit and self.lowest is not None and self.out_of_time():
            raise OutOfTime

    def seed(self) -> np.ndarray:
        """New centers by `init`."""
        seeding = SEEDINGS[str(self.settings.init)].load(self.data.kind)
        return np.array(seeding(self, self.k), np.float64, order="C")

    def first_centers(self) -> np.ndarray:
        """The start centers, or new ones."""
        centers = self.seed() if self.start_centers is None else self.start_centers
        self.start_centers = None  # they can be large
        self.tell("moved", centers, None, None)
        return centers

    def first_solution(self) -> Solution:
        return self.evaluate(self.first_centers())

    def start(self, **details: float) -> Solution:
        """Stage 0."""
        solution = self.first_solution()
        self.record("start", solution, None, **details)
        return solution

    def evaluate(self, centers: np.ndarray) -> Solution:
        """Hand centers (writable, float64, C order) to the engine. The work counts towards the next stage."""
        self.check()
        if self.data.is_spherical:
            centers = at_length_one(centers, self.engine.centers)
        totals = self.engine.evaluate(centers, self._count_moves)
        self.note_first_pass()
        self.count(totals.pairs, totals.reclassified)
        return Solution(centers, totals.sse, totals)

    def visit(self, solution: Solution) -> Evaluation:
        """Bring the engine back to a solution, if it has left it. That counts as no work."""
        if self.engine.centers is solution.centers and solution.totals is not None:
            return solution.totals
        return self.engine.evaluate(solution.centers, self._count_moves)

    def count_outside_stages(self, pairs: int) -> None:
        """Add work that belongs to no stage, such as a last look at the points that moves none."""
        if self.pairs is not None:
            self.pairs += pairs

    def count(self, pairs: int, reclassified: int | None) -> None:
        """Add work to the next stage."""
        self._stage_pairs += pairs
        moves = self._stage_moves
        self._stage_moves = None if moves is None or reclassified is None else moves + reclassified

    def record(self, move: str, current: Solution, best: Solution | None = None, **details: float) -> None:
        """End a stage. Without `best`, the lowest solution so far is reported as the best."""
        self.keep_if_lowest(current)
        self.record_figures(move, current.sse, (best or self.lowest or current).sse, details)

    def keep_if_lowest(self, solution: Solution) -> None:
        if len(solution.centers) <= self.k and (self.lowest is None or solution.sse <= self.lowest.sse):
            self.lowest = solution

    def record_figures(self, move: str, sse: float, best_sse: float, details: dict[str, float] | None = None) -> None:
        """End a stage whose centers are not at hand, as when a kernel makes many stages in one call."""
        self.stage += 1
        pairs = None if self.pairs is None else self._stage_pairs
        moves = self._stage_moves if self.stage else None
        if self.pairs is not None:
            self.pairs += self._stage_pairs
        self._stage_pairs = self._stage_moves = 0
        if self.stage:
            self.reclassified = None if moves is None or self.reclassified is None else self.reclassified + moves
        weight = self.data.total_weight
        stage = Stage(self.stage, self.run, move, sse / weight, best_sse / weight, pairs, moves, self.seconds)
        for listener in self.listeners:
            listener.staged(stage, details or {})

    def tell(self, event: str, *arguments: Any) -> None:
        """Call one of `Listener`'s methods on every listener."""
        for listener in self.listeners:
            getattr(listener, event)(*arguments)

    def reach(self, solution: Solution) -> None:
        """Announce a result for a smaller k."""
        totals = self.visit(solution)
        self.smaller.append(self.result(Solution(solution.centers, totals.sse, totals), "converged", at_engine=True))
        self.tell("reached", self.smaller[-1])

    def result(self, solution: Solution, stop: str, at_engine: bool) -> Result:
        """A result without labels. `at_engine` says that the engine's last evaluation was of this solution."""
        totals, sizes = solution.totals, None
        if totals is not None and not self.data.is_weighted:
            sizes = totals.weights.astype(np.int64)
        elif at_engine:
            sizes = self.engine.sizes()
        return Result(
            centers=solution.centers.copy() if at_engine else solution.centers,  # after Ctrl-C, nobody should wait
            labels=None,
            sse=solution.sse * self.cost_unit,
            distortion=solution.sse / self.data.total_weight,
            stages=max(self.stage, 0),
            stop=stop,
            method=self.settings.method,
            engine=self.engine.name,
            sizes=sizes,
            costs=None if totals is None else totals.costs * self.cost_unit,
            pairs=self.pairs,
            reclassified=self.reclassified,
            seconds=self.seconds,
            build_seconds=self.engine.build_seconds,
            metric=COSINE if self.data.is_spherical else EUCLIDEAN,
        )
