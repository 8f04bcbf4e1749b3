"""The base classes of assignment rules, and the usual rule: each point goes to its nearest center."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from kmtest.assignment import ASSIGNMENT_RULES
from kmtest.data.declarations import Options
from kmtest.data.points import LocalPoints, Points
from kmtest.engines import EngineSettings
from kmtest.engines.factory import make_engine
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError
from kmtest.runtime.registry import load_code


class AssignmentRule(ABC):
    """Gives each point a cluster, or the label -1 to leave it out of all centers and costs. A rule never changes."""

    name: ClassVar[str]  # That of its record in `ASSIGNMENT_RULES`.
    includes: ClassVar[tuple[str, ...]] = ()  # The other rules whose options it can follow as well.

    def __init__(self, values: Options) -> None:
        """`values` are the rule's options, or what `to_record` has stored."""
        self.values = dict(values)

    @abstractmethod
    def make_engine(self, name: str, points: Points, k: int, settings: EngineSettings) -> Engine:
        """Return the engine through which a search follows this rule. `name` is that of the engine it would use."""

    @abstractmethod
    def for_new_rows(self, engine: Engine) -> RowRule:
        """Return the rule that a model keeps, given the search's engine at the final centers."""

    def check(self, points: Points, k: int) -> None:  # noqa: B027  # Most rules refuse nothing.
        """Refuse, before any work is done, what this rule cannot do for these points and k clusters."""

    def for_other_weights(self, factor: float, is_sample: bool = False) -> AssignmentRule:
        """Return the rule for points whose total weight is `factor` times as great. A sample keeps it only roughly."""
        return self

    @property
    def trimmed_share(self) -> float:
        """The share of the weight that the rule leaves out as outliers."""
        return self.values.get("trim", 0.0)

    @property
    def is_alike_for_all(self) -> bool:
        """Whether all clusters are treated alike, so that they can be numbered in any order."""
        return True

    def warnings(self, loads: np.ndarray) -> list[str]:
        """Return what a user should know about a result whose clusters have these weights."""
        return []


class RowRule(AssignmentRule):
    """A rule under which a point's label does not depend on the other points. Only such a rule can label new rows."""

    @abstractmethod
    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        """Return the points' labels, given the number of each one's nearest center."""

    def make_engine(self, name: str, points: Points, k: int, settings: EngineSettings) -> Engine:
        from kmtest.assignment.rule_engine import RelabellingEngine

        return RelabellingEngine(make_engine(name, points, k, settings), self.assign)

    def for_new_rows(self, engine: Engine) -> RowRule:
        return self

    def to_record(self) -> dict[str, Any]:
        """Return what a model file stores of the rule, in types that JSON can hold."""
        return self.values

    @classmethod
    def from_record(cls, record: dict[str, Any], k: int) -> RowRule:
        """Return the rule of a model with k centers. A damaged record raises `ValueError`."""
        return cls(record)


class NearestCenter(RowRule):
    """Each point goes to its nearest center, and to the one with the lowest number on a tie."""

    name = "nearest"

    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        return nearest

    def make_engine(self, name: str, points: Points, k: int, settings: EngineSettings) -> Engine:
        return make_engine(name, points, k, settings)


NEAREST = NearestCenter({})


def rule_for(options: Options) -> AssignmentRule:
    """Return the rule that these options ask for."""
    records = [record for record in ASSIGNMENT_RULES.values() if record.is_asked_for(options)]
    if not records:
        return NEAREST
    given = [{each.name: options[each.name] for each in record.options if each.name in options} for record in records]
    rule_class = load_code(records[0].code)
    for record, values in zip(records[1:], given[1:]):
        if record.name not in rule_class.includes:
            raise InputError(f"{next(iter(given[0]))} and {next(iter(values))} cannot be combined; give only one")
        given[0] |= values
    return rule_class(given[0])
