"""Finds columns that would decide a clustering for the wrong reason, and words notes on them. No result is changed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kmtest.data.codings import NUMBER
from kmtest.data.identifiers import is_identifier
from kmtest.data.number_types import is_narrow
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.files.tables.answer_columns import earlier_answer
from kmtest.files.tables.column_choice import KnownColumns, describe_columns
from kmtest.files.tables.layout import Layout, identifier_note
from kmtest.preparation.file_rows import FileRows
from kmtest.preparation.logarithm import Logarithm
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.preparation.sphere import Sphere

_LEAST_ROWS = 20
_MOST_ROWS, _MOST_VALUES = 20_000, 1_000_000  # At most this many rows and values are examined.
_FAR_SPANS = 10  # A cell is far if it lies this many times the width of the middle 90% of its column beyond them.
_ROWS_FOR_FAR_CELLS, _MOST_COLUMNS_FOR_FAR_CELLS, _MOST_FAR_CELLS = 2000, 200, 3
_JOINED_VALUES = 1024
_NEARLY_ALL = 0.9  # A column with more than this share of the variance gets a note.
_PERCENT_FORMS = "percentages (19% as 19)", "what seem to be fractions (0.19, as a workbook holds 19%)"
_MOST_FRACTION = 2  # Values up to this may be fractions. It is above 1 because a share may exceed 100%.
# Percentages are 100 times as large as fractions. This factor lies halfway between 1 and 100, on a logarithmic scale.
_OTHER_UNIT = 10


def notes_on_columns(read: FileRows, prepared: PreparedRows) -> list[str]:
    """Return the notes on a file's columns."""
    points, known = read.rows.points, read.rows.columns
    if read.origin is None or not isinstance(points, LocalPoints) or read.origin.layout.vector_readers():
        return []
    layout, places, _ = read.origin
    logarithm, sphere = prepared.preparation.transform_of(Logarithm), prepared.preparation.transform_of(Sphere)
    changed = {axis for transform in (logarithm, sphere) if transform for axis in transform.axes}
    sources, codings = known.sources(), known.coordinate_codings()
    shown = [describe_columns([places[source]], layout.names) for source in sources]
    plain = [axis for axis, coding in enumerate(codings) if coding.kind == NUMBER and axis not in changed]
    rows = points.as_stored()
    is_standardized = prepared.preparation.scaling is not None
    notes = column_notes(rows, known.coordinate_names, shown, is_standardized or bool(changed), plain)
    if changed and not is_standardized:
        notes += _notes_on_transformed_variance(read, prepared)
    if len(plain) <= _MOST_COLUMNS_FOR_FAR_CELLS and not is_narrow(rows.dtype) and not read.sampled_from:
        notes += _far_cell_notes(rows, plain, shown, read.rows.row_map)
    if known.has_words and points is not prepared.points and prepared.points.is_spherical:
        notes.append("under cosine a center is only a direction, and shows no true shares; --report has those")
    if layout.possible_categories and not known.has_words:
        noun, verb = ("columns", "have") if len(layout.possible_categories) > 1 else ("column", "has")
        listed = describe_columns(layout.possible_categories, layout.names)
        notes.append(f"text {noun} {listed} {verb} few values; to use such a column, name it in --categories")
    return notes


def _notes_on_transformed_variance(read: FileRows, prepared: PreparedRows) -> list[str]:
    """Return the note on a column that dominates the variance once logarithms and places are taken."""
    points, sources = prepared.points, prepared.sources
    assert read.origin is not None and isinstance(points, LocalPoints)
    sample = points.take(points.scattered(min(points.n, _MOST_ROWS, 1 + _MOST_VALUES // points.dim)))
    shown = [describe_columns([column], read.origin.layout.names) for column in read.origin.places]
    sphere = prepared.preparation.transform_of(Sphere)
    if sphere:  # The three coordinates of a place count for the column of its latitude.
        latitude, longitude = (read.rows.columns.sources()[axis] for axis in sphere.axes)
        shown[latitude] = f"{shown[latitude]} with {shown[longitude]}"
    return _variance_notes(np.bincount(sources, _relative_variances(sample), len(shown)), shown)


def _far_cell_notes(rows: np.ndarray, axes: list[int], shown: Sequence[str], row_map: RowMap) -> list[str]:
    """Return a note for each column in which some cell lies far beyond the middle 90% of the values."""
    if len(rows) < _LEAST_ROWS or not axes:
        return []
    step = 1 + len(rows) // _ROWS_FOR_FAR_CELLS
    sample = np.sort(rows[::step][:, axes].astype(np.float64), axis=0)  # Missing values go to the end.
    least, greatest = _column_ranges(rows)
    notes = []
    for axis, values in zip(axes, sample.T):
        values = values[~np.isnan(values)]
        if len(values) < _LEAST_ROWS:
            continue
        low, high = values[len(values) // 20], values[-1 - len(values) // 20]
        value = greatest[axis] if greatest[axis] - high >= low - least[axis] else least[axis]
        if low < high and max(value - high, low - value) > _FAR_SPANS * (high - low):
            row = row_map.of_points(np.arange(row_map.count))[np.argmax(rows[:, axis] == value)]
            notes.append(
                f"column {shown[axis]} has {value:.10g} in row {row + 1:,}, far beyond most of its values ({low:.4g} "
                f"to {high:.4g}), and that pulls a center; if it is a code for a missing value, give "
                f"--na {value:.15g}, and if the column is skewed, --log"
            )
    return notes[:_MOST_FAR_CELLS]


def _column_ranges(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's least and greatest value. Short rows are joined, since numpy is slow on those."""
    joined = max(_JOINED_VALUES // rows.shape[1], 1)
    count = len(rows) - len(rows) % joined
    wide, rest = rows[:count].reshape(-1, joined * rows.shape[1]), rows[count:]
    least, greatest = (
        extreme.reduce(np.vstack([extreme.reduce(wide, initial=np.nan).reshape(joined, -1), rest])).astype(np.float64)
        for extreme in (np.fmin, np.fmax)
    )
    return least, greatest


def column_notes(
    rows: np.ndarray,
    names: Sequence[str] | None,
    shown: Sequence[str],
    is_standardized: bool,
    plain: Sequence[int] | None = None,
) -> list[str]:
    """Return notes on columns that are identifiers, that hold an earlier answer, or that dominate the variance.

    `names` are the names of the columns, if they have any, and `shown` is how a message names each column. Only the
    columns `plain`, if those are given, can be identifiers.
    """
    dim = rows.shape[1]
    if dim < 2 and not names:  # In a bare list of numbers there is no other column that the user could have meant.
        return []
    count = max(min(_MOST_ROWS, _MOST_VALUES // dim), _LEAST_ROWS)
    first = rows[:count].astype(np.float64)
    whole = np.flatnonzero(first[0] % 1 == 0).tolist()
    if plain is not None:
        whole = sorted({*whole} & {*plain})
    identifiers = [axis for axis in whole if is_identifier(first[:, axis], names[axis] if names else "", axis == 0)]
    notes = [identifier_note(shown[axis]) for axis in identifiers]
    if answers := earlier_answer(names or ()):
        listed = f"{', '.join(shown[-answers:-1])} and {shown[-1]}"
        notes.append(f"columns {listed} look like an earlier answer, but are used; --exclude leaves them out")
    if is_standardized or dim - len(identifiers) < 2:
        return notes
    step = -(-len(rows) // count)
    variances = _relative_variances(rows[::step].astype(np.float64))
    variances[identifiers] = 0
    return notes + _variance_notes(variances, shown)


def _variance_notes(variances: np.ndarray, shown: Sequence[str]) -> list[str]:
    """Return a note if one column has nearly all the variance."""
    largest = variances.max()
    if largest <= _NEARLY_ALL * variances.sum() or np.count_nonzero(variances) < 2:
        return []
    share = min(largest / variances.sum(), 0.999)
    return [
        f"column {shown[int(variances.argmax())]} has {share:.1%} of the variance, and so decides the clusters "
        "almost alone; --standardize gives every column the same weight"
    ]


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
