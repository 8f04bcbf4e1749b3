"""Assignment: the rule by which a point gets its cluster. A search follows one rule, and its model keeps it.

This module holds the registry of rules, and does not import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from kmtest.data.declarations import OptionalStep, Setting, switch
from kmtest.data.value_kinds import Amounts, Number
from kmtest.runtime.registry import Registry

# The code of each is a subclass of `AssignmentRule`. The first applies unless the options ask for another. A rule
# without options is one that a search leaves to its model.
ASSIGNMENT_RULES: Registry[OptionalStep] = Registry("assignment rule")

# fmt: off
ASSIGNMENT_RULES.add(OptionalStep("nearest", "kmtest.assignment.rules:NearestCenter"))
ASSIGNMENT_RULES.add(OptionalStep(
    "size_limits", "kmtest.assignment.sizes.size_rule:SizeLimits",
    options=(
        switch("balanced", "Make the clusters equal in size, or in weight if the rows have weights."),
        Setting("min_size", None, Amounts(),
                "The least size of a cluster, or its least weight. One number, or one for each cluster."),
        Setting("max_size", None, Amounts(),
                "The greatest size of a cluster, or its greatest weight. One number, or one for each cluster."),
    ),
))
ASSIGNMENT_RULES.add(OptionalStep("prices", "kmtest.assignment.sizes.priced_centers:PricedCenters"))
ASSIGNMENT_RULES.add(OptionalStep(
    "trimming", "kmtest.assignment.trimming:Trimming",
    options=(Setting("trim", 0.0, Number(0, 1, below_high=True),
                     "Leave out this share of the rows, the farthest from their centers. They get the label -1."),),
))
ASSIGNMENT_RULES.add(OptionalStep("trimming_radius", "kmtest.assignment.trimming:TrimmingRadius"))
# fmt: on
