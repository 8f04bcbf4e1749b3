"""Tells whether a column of numbers identifies the rows, and so measures nothing."""

from __future__ import annotations

import re

import numpy as np

# This matches column names that suggest an identifier, such as "customer_id", "Row No." or "orderID".
_IDENTIFIER = re.compile(
    r"(?i:(?:^|[\W_])(?:id|index|idx|key|no|nr|row|rownames?|number|serial|code|zip)\W*$|^#$)|[a-z]I[Dd]$"
)
# A few values may all differ, or rise, by chance. So it takes this many rows to call a column an identifier: the first
# number if the evidence is strong, such as the column's name, and the second otherwise.
_LEAST_ROWS, _LEAST_UNNAMED_ROWS = 4, 20


def is_identifier(values: np.ndarray, name: str, is_first: bool) -> bool:
    """Return whether a column seems to number the rows, and not to measure anything.

    Its values must be whole numbers that all differ. In addition they must be consecutive (in any order), or have a
    name such as "id", or rise in the first column.
    """
    if len(values) < _LEAST_ROWS or (values % 1).any():
        return False
    ordered = np.sort(values)
    steps = np.diff(ordered)
    if not steps.all():
        return False
    is_rising = bool((values == ordered).all())
    if (steps == 1).all() and (is_rising or len(values) >= _LEAST_UNNAMED_ROWS):
        return True
    return bool(_IDENTIFIER.search(name)) or (is_first and is_rising and len(values) >= _LEAST_UNNAMED_ROWS)
