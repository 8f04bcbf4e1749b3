"""A search in progress: what every method needs in order to evaluate centers, count stages and stop."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kmtest.assignment.rules import NEAREST, AssignmentRule
from kmtest.data.dense import DensePoints
from kmtest.data.generators.random_stream import Stream
from kmtest.data.metrics import COSINE, EUCLIDEAN
from kmtest.data.missing_rules import MISSING
from kmtest.data.points import Points
from kmtest.engines import AUTO
from kmtest.engines.support.protocol import ClusterTotals, Engine
from kmtest.model import plain_model
from kmtest.runtime.clock import clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.search.events import Listener, Result, Stage
from kmtest.search.methods import METHODS
from kmtest.search.seeding import SEEDINGS
from kmtest.search.settings import NO_LIMIT, Settings

# Given a result of the search, and whether it is the final one, it returns the result that the user gets.
Conclude = Callable[[Result, bool], Result]


def unchanged(result: Result, is_final: bool) -> Result:
    """The `Conclude` of a search whose result is wanted as it is."""
    return result


class Solution(NamedTuple):
    """Centers and their cost."""

    centers: np.ndarray  # They are never changed in place.
    sse: float
    totals: ClusterTotals | None = None  # None if no engine evaluated the centers. `sse` may then be a little too high.


class OutOfTime(Exception):
    """Ends a method, wherever it is, once `time_limit` has passed."""


class Search:
    """The state of one search. A method is a function of it, which returns a solution and why it stopped.

    If time runs out or Ctrl-C comes, an exception ends the method instead, and `lowest` becomes the result.
    """

    def __init__(
        self,
        data: Points,
        settings: Settings,
        stream: Stream,
        start: np.ndarray | None,
        listeners: Sequence[Listener],
        rule: AssignmentRule = NEAREST,
        conclude: Conclude = unchanged,
    ) -> None:
        self.data = data
        self.settings = settings
        self.stream = stream
        self.listeners = listeners
        self.rule = rule
        self.conclude = conclude
        self.k = settings.k
        self.threads = settings.threads or 1
        self.limit = NO_LIMIT if settings.max_stages is None else settings.max_stages
        self.start_centers = start
        self.centers_to_match: np.ndarray | None = None  # The result's clusters are numbered like these.
        self.cost_unit = 1.0  # The factor from costs under these weights to costs under the user's.
        self.negligible_sse = 0.0  # A method may raise it to an SSE that is only rounding.
        self.engine = self.new_engine()
        if not METHODS[settings.method].may_sample_first:
            self.engine.build()
        self.stage = -1  # The last stage that was recorded.
        self.run = 0
        self.evaluations = 0  # How often `evaluate` has been called.
        self.lowest: Solution | None = None
        self.smaller: list[Result] = []
        self.strategy: str | None = None  # The name of the way in which `best` searches.
        self.first_pass_seconds: float | None = None
        self.pairs: int | None = 0  # None for a method that does not count them.
        self.reclassified: int | None = 0
        self._count_moves = not METHODS[settings.method].is_endless
        self._stage_pairs = 0
        self._stage_nodes: int | None = None
        self._stage_moves: int | None = 0
        self._began = self._wall_began = clock()
        self._stopped_at: float | None = None
        self._deadline = self._began + (settings.time_limit or math.inf)

    # Assigning

    def new_engine(self) -> Engine:
        """Return a new engine that follows the search's assignment rule."""
        return self.rule.make_engine(self.settings.engine or AUTO.name, self.data, self.k, self.settings)

    @contextmanager
    def assigning_with(self, engine: Engine) -> Iterator[None]:
        """Evaluate through another engine for a while, for a method that leaves some points with a farther center.

        Its totals are not those of the search's rule, so no result may keep them.
        """
        usual, self.engine = self.engine, engine
        try:
            yield
        finally:
            self.engine = usual
            if self.lowest is not None:
                self.lowest = self.lowest._replace(totals=None)

    @property
    def dense(self) -> DensePoints:
        """The points, for a method that supports only dense ones. Any other caller asks for a `dense_copy`."""
        assert isinstance(self.data, DensePoints)
        return self.data

    def evaluate(self, centers: np.ndarray) -> Solution:
        """Assign the points to centers (writable, float64, in C order). The work counts towards the next stage."""
        self.check()
        centers = self.data.as_centers(centers, self.engine.centers)
        totals = self.engine.evaluate(centers, self._count_moves)
        self.evaluations += 1
        self.note_first_pass()
        self.count(totals.pairs, totals.reclassified, self.engine.nodes)
        return Solution(centers, totals.sse, totals)

    def visit(self, solution: Solution) -> ClusterTotals:
        """Bring the engine back to a solution, if it has left it, and return its totals. That counts as no work."""
        if self.engine.centers is solution.centers and solution.totals is not None:
            return solution.totals
        return self.engine.evaluate(solution.centers, self._count_moves)

    # Time

    @property
    def seconds(self) -> float:
        """The time that the search has taken so far."""
        return (clock() if self._stopped_at is None else self._stopped_at) - self._began

    def stop_clock(self) -> None:
        self._stopped_at = clock()

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """Stop the clock for work that is not the method's. The time limit still runs, so it always ends a search."""
        self._stopped_at = since = clock()
        try:
            yield
        finally:
            self._began += clock() - since
            self._stopped_at = None

    def note_first_pass(self) -> None:
        """Remember how long the first pass over the data took, which says whether another is quick."""
        if self.first_pass_seconds is None:
            self.first_pass_seconds = clock() - self._wall_began

    def out_of_time(self) -> bool:
        return clock() > self._deadline

    def check(self) -> None:
        """End the method on Ctrl-C, or if time is up and there is a solution to give. Call it at least every 0.2 s."""
        check_interrupt()
        if self.settings.time_limit and self.lowest is not None and self.out_of_time():
            raise OutOfTime

    # Starting

    def seed(self) -> np.ndarray:
        """Return new centers from the seeding that `init` names."""
        seeding = SEEDINGS[str(self.settings.init)].load(self.data.kind)
        return np.array(seeding(self, self.k), np.float64, order="C")

    def first_centers(self) -> np.ndarray:
        """Return the start centers if any were given, or else new ones."""
        centers = self.seed() if self.start_centers is None else self.start_centers
        self.start_centers = None  # They can be large.
        self.tell("moved", centers, None, None)
        return centers

    def first_solution(self) -> Solution:
        return self.evaluate(self.first_centers())

    def start(self, **details: float) -> Solution:
        """Evaluate the first centers, and record them as stage 0."""
        solution = self.first_solution()
        self.record("start", solution, None, **details)
        return solution

    # Stages

    def lowest_found(self) -> Solution:
        """Return the lowest solution so far. There is one once a stage has been recorded."""
        assert self.lowest is not None
        return self.lowest

    def is_perfect(self, solution: Solution) -> bool:
        """Return whether every point lies on a center."""
        return 0 <= solution.sse <= self.negligible_sse

    def can_improve(self) -> bool:
        """Return whether a stage is left, and the lowest solution has a cost that other centers might lower."""
        return self.stage < self.limit and self.k > 1 and not self.is_perfect(self.lowest_found())

    def count_outside_stages(self, pairs: int) -> None:
        """Add work that belongs to no stage, such as a last look at the points that moves none."""
        if self.pairs is not None:
            self.pairs += pairs

    def count(self, pairs: int, reclassified: int | None, nodes: int | None = None) -> None:
        """Add work to the next stage."""
        if nodes is not None:
            self._stage_nodes = (self._stage_nodes or 0) + nodes
        self._stage_pairs += pairs
        self._stage_moves = _sum_if_known(self._stage_moves, reclassified)

    def record(self, move: str, current: Solution, best: Solution | None = None, **details: float) -> None:
        """End a stage. Without `best`, the lowest solution so far is reported as the best."""
        self.keep_if_lowest(current)
        self.record_figures(move, current.sse, (best or self.lowest or current).sse, details, current.centers)

    def keep_if_lowest(self, solution: Solution) -> None:
        if len(solution.centers) <= self.k and (self.lowest is None or solution.sse <= self.lowest.sse):
            self.lowest = solution

    def record_figures(
        self,
        move: str,
        sse: float,
        best_sse: float,
        details: dict[str, float] | None = None,
        centers: np.ndarray | None = None,
    ) -> None:
        """End a stage whose centers need not be at hand, as when a kernel makes many stages in one call."""
        self.stage += 1
        pairs = None if self.pairs is None else self._stage_pairs
        self.pairs = _sum_if_known(self.pairs, pairs)
        moves = None  # In stage 0 the points get their first cluster, and none changes it.
        if self.stage:
            moves = self._stage_moves
            self.reclassified = _sum_if_known(self.reclassified, moves)
        self._stage_pairs = self._stage_moves = 0
        weight = self.engine.clustered_weight
        stage = Stage(self.stage, self.run, move, sse / weight, best_sse / weight, pairs, moves, self.seconds)
        for listener in self.listeners:
            listener.evaluated(centers, self._stage_nodes)
            listener.staged(stage, details or {})
        self._stage_nodes = None

    def tell(self, event: str, *arguments: Any) -> None:
        """Call one of `Listener`'s methods on every listener."""
        for listener in self.listeners:
            getattr(listener, event)(*arguments)

    # Results

    def reach(self, solution: Solution) -> None:
        """Announce a result for a smaller k."""
        totals = self.visit(solution)
        result = self.result(Solution(solution.centers, totals.sse, totals), "converged", at_engine=True)
        with self.untimed():
            self.smaller.append(self.conclude(replace(result, smaller=[]), False))
        self.tell("reached", self.smaller[-1])

    def result(self, solution: Solution, stop: str, at_engine: bool, labels: Any = None) -> Result:
        """Return a solution as a result. `at_engine` says that the engine's last evaluation was of this solution."""
        totals = solution.totals
        sizes = None
        if totals is not None and not self.data.is_weighted:
            sizes = totals.weights.astype(np.int64)
        elif at_engine:
            sizes = self.engine.sizes()
        centers = solution.centers.copy() if at_engine else solution.centers  # After Ctrl-C, nobody should wait.
        metric = COSINE if self.data.is_spherical else EUCLIDEAN
        model = replace(plain_model(centers, None, MISSING.default, metric), rule=self.rule.for_new_rows(self.engine))
        return Result(
            centers=centers,
            labels=labels,
            sse=solution.sse * self.cost_unit,
            distortion=solution.sse / self.engine.clustered_weight,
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
            smaller=self.smaller,
            model=model,
            metric=metric,
            strategy=self.strategy,
            loads=None if totals is None else totals.weights * self.cost_unit,
            trimmed=self.data.n - int(sizes.sum()) if self.rule.trimmed_share and sizes is not None else 0,
        )


def _sum_if_known(count: int | None, more: int | None) -> int | None:
    return None if count is None or more is None else count + more
