"""The options of the transforms, assignment rules and evaluations, gathered from their registries.

Each becomes a keyword of `cluster` and `cluster_file`, a flag of `kmtest cluster` and a directive. This module does not
import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from kmtest.assignment import ASSIGNMENT_RULES
from kmtest.data.declarations import OptionalStep, Options, Setting
from kmtest.data.value_kinds import Number, Text, whole
from kmtest.evaluation import EVALUATE, EVALUATIONS
from kmtest.preparation import TRANSFORMS

NO_CHOICE = "-"  # With this word, a script takes back a list of columns.


def _options_of(registry: Mapping[str, OptionalStep]) -> list[Setting]:
    return [option for record in registry.values() for option in record.options]


PREPARATION_OPTIONS = _options_of(TRANSFORMS)
ASSIGNMENT_OPTIONS = _options_of(ASSIGNMENT_RULES)
EVALUATION_OPTIONS = [EVALUATE, *_options_of(EVALUATIONS)]
OPTIONS = {option.name: option for option in (*PREPARATION_OPTIONS, *ASSIGNMENT_OPTIONS, *EVALUATION_OPTIONS)}
# These belong to `kmtest cluster` alone, as they make sense only for a file.
SAMPLE = Setting("sample", None, whole(1), "Search on so many rows, drawn at random, and then label all the rows.")
VOCABULARY = Setting(
    "vocabulary",
    None,
    Text("FILE", "a file name"),
    "A word for each column of a matrix, by which to describe the clusters.",
)
# These belong to `predict`.
TOP = Setting("top", None, whole(1), "Give each row its so many nearest centers, with their distances.")
MAX_FAR = Setting("max_far", None, Number(0, 1), "Fail if a greater share of the rows lies far from their centers.")


def options_among(values: Mapping[str, Any]) -> Options:
    """Return the options that these keywords or directives set to something other than their defaults, checked."""
    checked = {name: option.check(values[name]) for name, option in OPTIONS.items() if values.get(name) is not None}
    checked = {name: value for name, value in checked.items() if value not in (NO_CHOICE, [])}
    return {name: value for name, value in checked.items() if value != OPTIONS[name].default}
