"""Finds clusters that exist for a poor reason, and words notes on them. No result is changed."""

from __future__ import annotations

import numpy as np

from kmtest.data.codings import CATEGORY
from kmtest.data.number_types import as_float_array
from kmtest.data.point_kinds import IN_FULL_ROWS
from kmtest.files.tables.column_choice import describe_columns
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.column_table import points_in_own_units
from kmtest.output.result_summary import counted

_HANDFUL = 5
_SMALL_PART = 0.1  # A cluster of a handful of rows gets a note only if it has less than this share of the mean size.
_RARE = 0.1  # A 0/1 column is rare if one of its two values is in fewer rows than this share.
_NEARLY_ALL = 0.95
_MOST_CLUSTERS, _MOST_COLUMNS, _MOST_NAMED, _FIRST_ROWS = 100, 500, 3, 1000


def notes_on_clusters(found: ClusteredFile) -> list[str]:
    """Return notes on tiny clusters, and on clusters that a rare 0/1 column makes alone."""
    sizes = found.result.sizes
    if found.read.sampled_from:  # A handful of a sample may stand for many rows.
        return []
    if "prices" in found.result.model.rule.values:  # The sizes are what the user has asked for.
        return []
    if sizes is None or not 1 < len(sizes) <= _MOST_CLUSTERS or found.prepared.points.kind.is_remote:
        return []
    by_rare_column = _rare_column_notes(found, sizes)
    is_tiny = (sizes > 0) & (sizes <= _HANDFUL) & (sizes < _SMALL_PART * sizes.mean())
    tiny = [number for number in np.flatnonzero(is_tiny).tolist() if number not in by_rare_column]
    notes = list(by_rare_column.values())[:_MOST_NAMED]
    for number in tiny[:_MOST_NAMED]:
        rows = ", ".join(f"{row + 1}" for row in np.flatnonzero(found.labels_of_read_rows == number))
        notes.append(
            f"cluster {number} has only {counted(int(sizes[number]), 'row')} (row {rows}); if such rows are "
            "outliers, --trim, --log or --na may help, or else try a smaller k"
        )
    if len(tiny) > _MOST_NAMED:
        notes.append(f"{counted(len(tiny) - _MOST_NAMED, 'more cluster')} with only a handful of rows")
    return notes


def _rare_column_notes(found: ClusteredFile, sizes: np.ndarray) -> dict[int, str]:
    """Return a note for each cluster that holds the rows with a rare 0 or 1 in some column, and nearly no others."""
    origin, known, given = found.read.origin, found.prepared.input.columns, found.prepared.input.points
    if origin is None or given.kind not in IN_FULL_ROWS or not 1 < given.dim <= _MOST_COLUMNS:
        return {}
    if known.vector_names():
        return {}
    rows = points_in_own_units(found).as_stored()
    first = as_float_array(rows[:_FIRST_ROWS])
    may_be_flag = ((first == 0) | (first == 1) | np.isnan(first)).all(axis=0)
    codings, sources = known.coordinate_codings(), known.sources()
    notes = {}
    for axis in np.flatnonzero(may_be_flag).tolist():
        if codings[axis].kind == CATEGORY and codings[axis].width > 2:
            continue
        values = as_float_array(rows[:, axis])
        ones, zeros = values == 1, values == 0
        is_rare = ones if ones.sum() < zeros.sum() else zeros
        count = int(is_rare.sum())
        if not 0 < count < _RARE * len(values) or not (ones | zeros | np.isnan(values)).all():
            continue
        in_clusters = np.bincount(found.point_labels[is_rare] + 1, minlength=len(sizes) + 1)[1:]
        number = int(in_clusters.argmax())
        if in_clusters[number] >= _NEARLY_ALL * max(count, sizes[number]):
            shown = describe_columns([origin.places[sources[axis]]], origin.layout.names)
            notes[number] = (
                f"column {shown} makes cluster {number} alone: it has its rare value in {counted(count, 'row')} "
                f"({count / len(values):.1%}), and they are that cluster; --exclude leaves the column out"
            )
    return notes
