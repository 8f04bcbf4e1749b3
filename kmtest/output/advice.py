"""Finds columns that would decide a clustering for the wrong reason, and words notes on them. No result is changed."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kmtest.files.tables.column_choice import KnownColumns, describe_columns
from kmtest.files.tables.layout import ANSWER_COLUMNS, Layout, identifier_note

# This matches column names that suggest an identifier, such as "customer_id", "Row No." or "orderID".
_IDENTIFIER = re.compile(
    r"(?i:(?:^|[\W_])(?:id|index|idx|key|no|nr|row|rownames?|number|serial|code|zip)\W*$|^#$)|[a-z]I[Dd]$"
)
# A few values may all differ, or rise, by chance. So it takes this many rows to call a column an identifier: the first
# number if the evidence is strong, such as the column's name, and the second otherwise.
_LEAST_ROWS, _LEAST_UNNAMED_ROWS = 4, 20
_MOST_ROWS, _MOST_VALUES = 20_000, 1_000_000  # At most this many rows and values are examined.
_NEARLY_ALL = 0.9  # A column with more than this share of the variance gets a note.
_OUR_COLUMNS = re.compile(" ".join(rf"{name}(_\d+)?" for name in ANSWER_COLUMNS))  # the columns that --table adds
_PERCENT_FORMS = "percentages (19% as 19)", "what seem to be fractions (0.19, as a workbook holds 19%)"
_MOST_FRACTION = 2  # Values up to this may be fractions. It is above 1 because a share may exceed 100%.
# Percentages are 100 times as large as fractions. This factor lies halfway between 1 and 100, on a logarithmic scale.
_OTHER_UNIT = 10


def _is_identifier(values: np.ndarray, name: str, is_first: bool) -> bool:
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


def column_notes(
    rows: np.ndarray, names: Sequence[str] | None, shown: Sequence[str], is_standardized: bool
) -> list[str]:
    """Return notes on columns that are identifiers, that hold an earlier answer, or that dominate the variance.

    `names` are the names of the columns, if they have any, and `shown` is how a message names each column.
    """
    dim = rows.shape[1]
    if dim < 2 and not names:  # In a bare list of numbers there is no other column that the user could have meant.
        return []
    count = max(min(_MOST_ROWS, _MOST_VALUES // dim), _LEAST_UNNAMED_ROWS)
    first = rows[:count].astype(np.float64)
    whole = np.flatnonzero(first[0] % 1 == 0).tolist()
    identifiers = [axis for axis in whole if _is_identifier(first[:, axis], names[axis] if names else "", axis == 0)]
    notes = [identifier_note(shown[axis]) for axis in identifiers]
    if names and _OUR_COLUMNS.fullmatch(" ".join(names[-2:])):
        notes.append(
            f"columns {' and '.join(shown[-2:])} look like an earlier answer, but are used; --exclude leaves them out"
        )
    if is_standardized or dim - len(identifiers) < 2:
        return notes
    step = -(-len(rows) // count)
    variances = _relative_variances(rows[::step].astype(np.float64))
    variances[identifiers] = 0
    largest = variances.max()
    if largest > _NEARLY_ALL * variances.sum() and np.count_nonzero(variances) > 1:
        share = min(largest / variances.sum(), 0.999)
        notes.append(
            f"column {shown[int(variances.argmax())]} has {share:.1%} of the variance, and so decides the clusters "
            "almost alone; --standardize gives every column the same weight"
        )
    return notes


def _relative_variances(sample: np.ndarray) -> np.ndarray:
    """Return each column's sum of squared differences from its mean, up to one factor. Missing values are skipped."""
    present = ~np.isnan(sample)
    scaled = np.where(present, sample / (np.abs(sample[present]).max() or 1), 0)  # Scaling prevents overflow.
    centered = np.where(present, scaled - scaled.sum(axis=0) / np.maximum(present.sum(axis=0), 1), 0)
    return np.einsum("ij,ij->j", centered, centered)


def percent_warnings(known: KnownColumns, centers: np.ndarray, layout: Layout, magnitudes: np.ndarray) -> list[str]:
    """Return a warning for each column in which a model and new rows seem to disagree about percentages.

    That is so if only one of them had percent signs, and the other seems to hold fractions. `magnitudes` holds the
    largest absolute value in each column of the new rows.
    """
    warnings = []
    had_signs = known.percent_signs or [False] * known.dim
    for column, had_sign, old, new in zip(layout.places(), had_signs, np.abs(centers).max(axis=0), magnitudes):
        if had_sign == (column in layout.with_percent):
            continue
        with_sign, without_sign = (old, new) if had_sign else (new, old)
        if 0 < without_sign <= min(_MOST_FRACTION, with_sign / _OTHER_UNIT):
            has, saw = reversed(_PERCENT_FORMS) if had_sign else _PERCENT_FORMS
            warnings.append(f"column {describe_columns([column], layout.names)} has {has}, but the model saw {saw}")
    return warnings
