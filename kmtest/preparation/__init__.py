"""Preparation: from a user's rows to the points of a search, and from its centers back to the data's own units.

`prepared_rows.py` has the steps. This module holds the registry of transforms, and does not import numpy, so that
`kmtest help` is quick.
"""

from __future__ import annotations

from kmtest.data.declarations import OptionalStep, Setting, switch
from kmtest.data.value_kinds import Text
from kmtest.runtime.registry import Registry

# The code of each is a subclass of `Transform`. Those that are asked for are applied in this order.
TRANSFORMS: Registry[OptionalStep] = Registry("transform")

# fmt: off
LOG = TRANSFORMS.add(OptionalStep(
    "log", "kmtest.preparation.logarithm:Logarithm",
    options=(Setting("log", None, Text("LIST|auto", "a list of columns, or auto"),
                     "Columns to search on as sign(x) log(1 + abs(x)). `auto` takes the strongly skewed ones.",
                     joins=True),),
))
GEO = TRANSFORMS.add(OptionalStep(
    "geo", "kmtest.preparation.sphere:Sphere",
    options=(Setting("geo", None, Text("LAT,LON", "two columns"),
                     "The columns of latitude and longitude, in degrees. Distances between places are then in km."),),
))
STANDARDIZE = TRANSFORMS.add(OptionalStep(
    "standardize", "kmtest.preparation.standardize:Standardize",
    options=(switch("standardize", "Give every column mean 0 and standard deviation 1 for the search."),),
))
# fmt: on
