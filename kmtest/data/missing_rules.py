"""The rules for rows with missing values. This module does not import numpy, so that `kmtest help` is quick."""

from kmtest.data.declarations import Setting
from kmtest.data.value_kinds import Choice

MISSING_RULES = ("partial", "drop", "zero", "error")
MISSING = Setting(
    "missing",
    "error",
    Choice(MISSING_RULES),
    "A row with a missing value counts by the cells that it has, or gets no cluster, or has 0 there, or is refused.",
)
USUAL_FOR_FILES = "partial"  # The default of `cluster` and `predict`, whose users want a label for every row.
OTHER_WAYS = "`missing` may be 'partial', to use the cells that a row has, or 'drop', to leave such rows out"
