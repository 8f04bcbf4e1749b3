"""Reading start centers from a file, for `cluster_file`."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from kmtest.api.remarks import Remarks
from kmtest.data.array_checks import as_points
from kmtest.errors import InputError
from kmtest.files.source import shown_name
from kmtest.files.tables.column_choice import KnownColumns, describe_columns, name_key
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import Table, read_table
from kmtest.files.writer import csv_text


def read_start_centers(path: str, columns: KnownColumns, reading: ReadSettings, remarks: Remarks) -> np.ndarray:
    """Return the centers in a file, with their columns in the order of the data's `columns` if both have names."""
    dim, names = len(columns.sources()), columns.coordinate_names
    if (of_model := _centers_of_a_model(path)) is not None:
        table = of_model
    elif columns.date_coordinates():  # Dates are read only from columns that are named.
        table = read_table(path, ReadSettings(columns="1.."))
    else:
        table = _read_in_either_dialect(path, dim, reading)
    remarks.pass_on(table.notes, table.warnings)
    centers = as_points(table.points, "start centers")[0]
    if names and not table.names and len(centers) > 1:
        with suppress(ValueError):  # Names that are numbers, such as years, may have been read as a first center.
            if centers[0].tolist() == [float(name) for name in names]:
                return centers[1:]
    if names and table.names:
        # Names that differ only in case are compared as kmtest writes them, since it may have written this file.
        key = csv_text if len(set(map(name_key, names))) < dim else name_key
        wanted = [key(name) for name in names]
        found = [key(name) for name in table.names]
        places = {name: place for place, name in enumerate(found)}
        if len(places) == len(found) and len(set(wanted)) == dim and places.keys() >= set(wanted):
            return centers[:, [places[name] for name in wanted]]
        if len(found) == dim and found != wanted:
            theirs, ours = describe_columns(range(dim), table.names), describe_columns(range(dim), names)
            remarks.warned(f"{shown_name(path)}: its columns {theirs} are taken, in this order, for {ours}")
    return centers


def _centers_of_a_model(path: str) -> Table | None:
    """Return the centers of a binary model, or None for any other file. The reader of tables takes a JSON model."""
    from kmtest.model_reading import is_binary_model, load_model

    if not is_binary_model(path):
        return None
    model = load_model(path)
    return Table(model.centers, model.columns, None, [], [], False, [], None, None)


def _read_in_either_dialect(path: str, dim: int, reading: ReadSettings) -> Table:
    """Read the centers as kmtest writes them or, if that fails, with the flags that describe the data's file."""
    dialect = reading.dialect()
    if path == "-" or dialect == ReadSettings():
        return read_table(path, ReadSettings())
    with suppress(InputError):
        table = read_table(path, ReadSettings())
        if table.points.shape[1] == dim:
            return table
    return read_table(path, dialect)
