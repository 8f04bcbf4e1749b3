"""The base class of assignment rules, and the usual rule: each point goes to its nearest center."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from kmtest.assignment import ASSIGNMENT_RULES
from kmtest.data.declarations import Options
from kmtest.data.points import LocalPoints
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError
from kmtest.runtime.registry import load_code


class AssignmentRule(ABC):
    """Gives each point a cluster, or the label -1 to leave it out of all centers and costs. A rule never changes."""

    name: ClassVar[str]  # That of its record in `ASSIGNMENT_RULES`.

    def __init__(self, values: Options) -> None:
        """`values` are the rule's options, or what `to_record` has stored."""
        self.values = dict(values)

    @abstractmethod
    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        """Return the points' labels, given the number of each one's nearest center."""

    def engine_around(self, nearest: Engine) -> Engine:
        """Return the engine through which a search follows this rule, given one that finds nearest centers."""
        from kmtest.assignment.rule_engine import RuleEngine

        return RuleEngine(nearest, self.assign)

    def for_new_rows(self, engine: Engine) -> AssignmentRule:
        """Return the rule that a model keeps, given the search's engine at the final centers."""
        return self

    def to_record(self) -> dict[str, Any]:
        """Return what a model file stores of the rule, in types that JSON can hold."""
        return self.values


class NearestCenter(AssignmentRule):
    """Each point goes to its nearest center, and to the one with the lowest number on a tie."""

    name = "nearest"

    def assign(self, points: LocalPoints, centers: np.ndarray, nearest: np.ndarray, threads: int) -> np.ndarray:
        return nearest

    def engine_around(self, nearest: Engine) -> Engine:
        return nearest


NEAREST = NearestCenter({})


def rule_for(options: Options) -> AssignmentRule:
    """Return the rule that these options ask for."""
    records = [record for record in ASSIGNMENT_RULES.values() if record.is_asked_for(options)]
    if not records:
        return NEAREST
    given = [{each.name: options[each.name] for each in record.options if each.name in options} for record in records]
    if len(records) > 1:
        first, second = (next(iter(values)) for values in given[:2])
        raise InputError(f"{first} and {second} cannot be combined; give only one of them")
    return load_code(records[0].code)(given[0])
