"""Preparation: from a user's rows to the points of a search, and from its centers back to the data's own units.

`prepared_rows.py` has the steps. This module holds the registry of transforms, and does not import numpy, so that
`kmtest help` is quick.
"""

from __future__ import annotations

from kmtest.data.declarations import OptionalStep, switch
from kmtest.runtime.registry import Registry

# The code of each is a subclass of `Transform`. Those that are asked for are applied in this order.
TRANSFORMS: Registry[OptionalStep] = Registry("transform")

# fmt: off
STANDARDIZE = TRANSFORMS.add(OptionalStep(
    "standardize", "kmtest.preparation.standardize:Standardize",
    options=(switch("standardize", "Give every column mean 0 and standard deviation 1 for the search."),),
))
# fmt: on
