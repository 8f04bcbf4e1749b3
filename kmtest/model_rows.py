"""Finds a model's columns in the rows that a program gives it: an array, a data frame, an Arrow table or one row."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.array_checks import (
    as_points,
    column_names_of,
    holds_vectors,
    is_sparse,
    select_columns,
    without_gradient,
)
from kmtest.errors import python_warning
from kmtest.files.tables.column_choice import KnownColumns


def shape_of(points: Any) -> tuple[int, ...] | None:
    """Return the shape, or None for rows of unequal length. Those are refused later, with their place."""
    try:
        return np.shape(points)
    except ValueError:
        return None


def _is_vector_column(points: Any, known: KnownColumns) -> bool:
    """Return whether `points` is one column of a frame whose name says that it holds vectors, even if all are null."""
    return hasattr(type(points), "to_frame") and points.name in known.vector_names()


def has_cells(points: Any, known: KnownColumns) -> bool:
    """Return whether rows must be read column by column, and not as one array of numbers."""
    if known.encoding or _is_vector_column(points, known):
        return True
    names = column_names_of(points)
    if not holds_vectors(points) and not (names and known.vector_names().keys() & names):
        return False
    return not (names and known.names and set(known.names) <= set(names))


def own_columns(points: Any, known: KnownColumns) -> Any:
    """Return the model's columns of a data frame, an Arrow table or one row of a frame, in the model's order."""
    columns = known.coordinate_names
    if hasattr(points, "to_frame") and hasattr(points, "index") and {*points.index} & {*(columns or ())}:
        points = points.to_frame().T
    names = column_names_of(points) if columns else None
    if not names:
        return points
    wanted = [names[place] for place in known.find_in(names, len(names)) or ()]
    return select_columns(points, wanted)


def read_rows(points: Any, known: KnownColumns, missing: str) -> tuple[Any, str]:
    """Return a user's rows as `Model.assign` takes them, with the rule for missing values that they need there."""
    points = without_gradient(points)
    if _is_vector_column(points, known):
        points = points.to_frame()
    if not has_cells(points, known):
        points = own_columns(points, known)
        if not is_sparse(points):
            points = as_points(points, allows_missing=missing != "error", keeps_type=True)[0]
        return points, missing
    from kmtest.files.tables.frames import read_for_model

    rows, remarks = read_for_model(points, known, missing)
    for remark in remarks:
        python_warning(remark)
    # Under the rule "error", the only missing values that are left are categories that the model never saw.
    return rows, "partial" if missing == "error" else missing
