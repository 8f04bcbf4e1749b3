"""Assignment: the rule by which a point gets its cluster. A search follows one rule, and its model keeps it.

This module holds the registry of rules, and does not import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from kmtest.data.declarations import OptionalStep
from kmtest.runtime.registry import Registry

# The code of each is a subclass of `AssignmentRule`. The first applies unless the options ask for another.
ASSIGNMENT_RULES: Registry[OptionalStep] = Registry("assignment rule")

ASSIGNMENT_RULES.add(OptionalStep("nearest", "kmtest.assignment.rules:NearestCenter"))
