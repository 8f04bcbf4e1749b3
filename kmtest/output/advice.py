"""Remarks on columns that would decide a clustering for the wrong reason. They never change a result."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kmtest.files.tables.column_choice import KnownColumns, describe
from kmtest.files.tables.layout import ANSWER_COLUMNS, Layout, identifier_note

_IDENTIFIER = re.compile(
    r"(?i:(?:^|[\W_])(?:id|index|idx|key|no|nr|row|rownames?|number|serial|code|zip)\W*$|^#$)|[a-z]I[Dd]$"
)
_LEAST_ROWS, _LEAST_UNNAMED_ROWS = 4, 20  # fewer may rise, or differ, by chance
_MOST_ROWS, _MOST_VALUES = 20_000, 1_000_000  # that are looked at
_NEARLY_ALL = 0.9
_OUR_COLUMNS = re.compile(" ".join(rf"{name}(_\d+)?" for name in ANSWER_COLUMNS))
_FORMS = "percentages (19% as 19)", "what seem to be fractions (0.19, as a workbook holds 19%)"
_MOST_FRACTION = 2  # a share may pass 100%
_OTHER_UNIT = 10  # halfway, as a factor, between the same unit and percent for fractions


def _is_identifier(values: np.ndarray, name: str, is_first: bool) -> bool:
    """Whole numbers that all differ: consecutive in any order, or under such a name, or rising in the first column."""
    if len(values) < _LEAST_ROWS or (values % 1).any():
        return False
    ordered = np.sort(values)
    if not (steps := np.diff(ordered)).all():
        return False
    is_rising = bool((values == ordered).all())
    if (steps == 1).all() and (is_rising or len(values) >= _LEAST_UNNAMED_ROWS):
        return True
    return bool(_IDENTIFIER.search(name)) or (is_first and is_rising and len(values) >= _LEAST_UNNAMED_ROWS)


def advice(rows: np.ndarray, names: Sequence[str] | None, shown: Sequence[str], is_standardized: bool) -> list[str]:
    """`shown` are the columns as a message names them."""
    count, dim = max(min(_MOST_ROWS, _MOST_VALUES // rows.shape[1]), _LEAST_UNNAMED_ROWS), rows.shape[1]
    if dim < 2 and not names:  # a bare list of numbers is what it is
        return []
    first = rows[:count].astype(np.float64)
    whole = np.flatnonzero(first[0] % 1 == 0).tolist()
    counters = [axis for axis in whole if _is_identifier(first[:, axis], names[axis] if names else "", axis == 0)]
    notes = [identifier_note(shown[axis]) for axis in counters]
    if names and _OUR_COLUMNS.fullmatch(" ".join(names[-2:])):
        notes.append(
            f"columns {' and '.join(shown[-2:])} look like an earlier answer, but are used; --exclude leaves them out"
        )
    if is_standardized or dim - len(counters) < 2:
        return notes
    spread = rows[:: -(-len(rows) // count)].astype(np.float64)
    there = ~np.isnan(spread)
    spread = np.where(there, spread / (np.abs(spread[there]).max() or 1), 0)
    spread = np.where(there, spread - spread.sum(axis=0) / np.maximum(there.sum(axis=0), 1), 0)
    variances = np.einsum("ij,ij->j", spread, spread)
    variances[counters] = 0
    if (most := variances.max()) > _NEARLY_ALL * variances.sum() and np.count_nonzero(variances) > 1:
        share = min(most / variances.sum(), 0.999)
        notes.append(
            f"column {shown[variances.argmax()]} has {share:.1%} of the variance, and so decides nearly alone; "
            "--standardize gives every column the same say"
        )
    return notes


def percent_warnings(known: KnownColumns, centers: np.ndarray, layout: Layout, magnitudes: np.ndarray) -> list[str]:
    """Where only one of a model and new rows had a percent sign, and the other seems to hold fractions."""
    warnings = []
    had_signs = known.percent_signs or [False] * known.dim
    for column, had_sign, old, new in zip(layout.places(), had_signs, np.abs(centers).max(axis=0), magnitudes):
        signed, plain = (old, new) if had_sign else (new, old)
        if had_sign != (column in layout.with_percent) and 0 < plain <= min(_MOST_FRACTION, signed / _OTHER_UNIT):
            has, saw = reversed(_FORMS) if had_sign else _FORMS
            warnings.append(f"column {describe([column], layout.names)} has {has}, but the model saw {saw}")
    return warnings
