"""The columns that `--table` adds, and how to recognize them in a table that is read again."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

ANSWER_COLUMNS = ("cluster", "distance")  # the columns that --table adds
_OUR_COLUMN = re.compile(r"(cluster|distance|far)(_\d+)*")  # those, and the ones of --top and --flag-far


def earlier_answer(names: Sequence[str]) -> int:
    """Return how many of the last names are those of columns that an earlier --table has added."""
    ours = list(takewhile(_OUR_COLUMN.fullmatch, reversed(names)))[::-1]
    for place in range(len(ours) - 1):
        if all(map(str.startswith, ours[place:], ANSWER_COLUMNS)):
            return len(ours) - place
    return 0
