"""Assigning a data set to given centers, outside a search. New rows in their own units go through a `Model`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.assignment.rules import NEAREST, AssignmentRule
from kmtest.data.extremes import with_workable_weights
from kmtest.data.points import Points
from kmtest.engines import AUTO, ENGINES, EngineSettings
from kmtest.engines.support.protocol import ClusterTotals, Engine


class Assignment(NamedTuple):
    """The outcome of one pass over the points."""

    engine: Engine
    totals: ClusterTotals  # Under the engine's weights, which may be rescaled.
    weight_unit: float  # The factor from the engine's weights to the points' own.

    def labels(self) -> Any:
        return self.engine.labels()

    @property
    def sse(self) -> float:
        return self.totals.sse * self.weight_unit

    @property
    def distortion(self) -> float:
        return self.totals.sse / self.engine.clustered_weight


def assign_points(
    points: Points, centers: np.ndarray, settings: EngineSettings, rule: AssignmentRule = NEAREST
) -> Assignment:
    """Assign prepared points to centers, on the engine that `settings` names or else on `auto`."""
    name = settings.engine or AUTO.name
    if not ENGINES[name].supports(points.kind):  # One pass is not worth sending the points to a cluster.
        name = AUTO.name
    rule.check(points, len(centers))
    points, weight_unit = with_workable_weights(points)
    engine = rule.for_other_weights(1 / weight_unit).make_engine(name, points, len(centers), settings)
    totals = engine.evaluate(np.require(centers, np.float64, ["C", "A", "W"]))
    return Assignment(engine, totals, weight_unit)
