"""The rule of `--balanced`, `--min-size` and `--max-size` in a search."""

from __future__ import annotations

import numpy as np

from kmtest.assignment.rules import AssignmentRule, RowRule
from kmtest.assignment.sizes.load_limits import amount_text, check_limits, given_limits, load_limits
from kmtest.assignment.sizes.priced_centers import PricedCenters
from kmtest.assignment.sizes.size_engine import SizeEngine
from kmtest.assignment.trimming import Trimming, check_trimming
from kmtest.data.declarations import Options
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import EngineSettings
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError


class SizeLimits(AssignmentRule):
    """The points get the clusters with the least total cost among those that keep the limits."""

    name = "size_limits"
    includes = (Trimming.name,)

    def __init__(self, values: Options, factor: float = 1.0, is_sample: bool = False) -> None:
        """`factor` turns the weights that `values` speak of into those of the points."""
        super().__init__(values)
        self._factor = factor
        self._is_sample = is_sample
        if "balanced" in values and values.keys() & {"min_size", "max_size"}:
            raise InputError("balanced fixes the sizes already; give either balanced, or min_size and max_size")

    @property
    def is_alike_for_all(self) -> bool:
        return not any(isinstance(value, list) and len(set(value)) > 1 for value in self.values.values())

    def check(self, points: Points, k: int) -> None:
        if not self._is_sample:  # The limits for a sample follow from ones that have been checked.
            check_trimming(points, self.trimmed_share, k)
            check_limits(self.values, points, k)

    def for_other_weights(self, factor: float, is_sample: bool = False) -> SizeLimits:
        return SizeLimits(self.values, self._factor * factor, self._is_sample or is_sample)

    def make_engine(self, name: str, points: Points, k: int, settings: EngineSettings) -> Engine:
        assert isinstance(points, LocalPoints)
        limits = load_limits(self.values, points, k, self._factor, self._is_sample)
        is_strict = "balanced" not in self.values and not self._is_sample
        engine = SizeEngine(points, k, limits, is_strict, settings)
        engine.name = name
        return engine

    def for_new_rows(self, engine: Engine) -> RowRule:
        assert isinstance(engine, SizeEngine)
        prices = engine.prices_between_ties().tolist()
        if self.trimmed_share:
            return PricedCenters(self.values | {"prices": prices[:-1], "price_of_no_cluster": prices[-1]})
        return PricedCenters(self.values | {"prices": prices})

    def warnings(self, loads: np.ndarray) -> list[str]:
        limits = given_limits(self.values, len(loads)).scaled(self._factor, is_whole=False)
        misses = limits.misses(loads) / self._factor
        if not misses.any():
            return []
        worst = int(misses.argmax())
        side = "over max_size" if loads[worst] > limits.most[worst] else "under min_size"
        count = np.count_nonzero(misses)
        others = "" if count == 1 else f", the most of {count} clusters that miss a limit"
        return [
            f"cluster {worst} is {side} by {amount_text(misses[worst])}{others}. No way was found to fit whole rows; "
            "limits that leave room for the heaviest row in each cluster are always met"
        ]
