"""Reads what pandas records in a Parquet file besides the columns: its index, and its own types such as periods."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np


def extension_of(field: Any) -> tuple[str, bytes]:
    """Return the name and the parameters of a column's extension type, or two empty values if it has none.

    Until some library registers the type, Arrow gives such a column as its storage type, and has the name and the
    parameters in the column's metadata.
    """
    if name := getattr(field.type, "extension_name", None):
        return name, getattr(field.type, "__arrow_ext_serialize__", bytes)()
    metadata = field.metadata or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return name, metadata.get(b"ARROW:extension:metadata", b"")


def period_texts(field: Any, column: Any) -> list[str] | None:
    """Return periods as pandas shows them, such as 2024-03. Return None for any other column, or without pandas."""
    name, parameters = extension_of(field)
    if name == "pandas.period":
        with suppress(ImportError, ValueError, KeyError, TypeError):
            from pandas import Period

            step = json.loads(parameters)["freq"]
            counts = getattr(column, "storage", column).to_pylist()
            return ["" if count is None else str(Period(ordinal=count, freq=step)) for count in counts]
    return None


class PandasIndex:
    """Finds the columns of a Parquet file that are pandas' index. `columns` has their indices in `schema`.

    pandas stores an index of evenly spaced integers only as its start, stop and step. If such an index has a name,
    `schema` has an extra column for it, and `added_to` fills that column.
    """

    def __init__(self, stored_schema: Any) -> None:
        import pyarrow

        self.schema = stored_schema
        self._range = None
        about = stored_schema.pandas_metadata
        levels = about.get("index_columns") if isinstance(about, dict) else None
        if not isinstance(levels, list):
            levels = []
        else:
            if _is_named_range(levels, stored_schema.names) and isinstance(about.get("columns"), list):
                self._range = levels[0]
                name = self._range["name"]
                about["index_columns"] = levels = [name]
                types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
                about["columns"].append({"name": name, "field_name": name, **types})
                self.schema = self.schema.append(pyarrow.field(name, pyarrow.int64()))
            # This entry may say that all column names are numbers, which is untrue once `--table` has added its own.
            about["column_indexes"] = []
            self.schema = self.schema.with_metadata({"pandas": json.dumps(about)})
        names = self.schema.names
        self.columns = {
            place for place, name in enumerate(names) if name in levels or name.startswith("__index_level_")
        }

    def added_to(self, batch: Any, rows_before: int) -> Any:
        """Return a batch of the file's rows with the columns of `schema`. `rows_before` is the batch's first row."""
        import pyarrow

        columns = batch.columns
        if self._range:
            numbers = np.arange(rows_before, rows_before + batch.num_rows)
            columns.append(pyarrow.array(self._range["start"] + self._range["step"] * numbers))
        return pyarrow.record_batch(columns, schema=self.schema)


def _is_named_range(levels: list[Any], column_names: list[str]) -> bool:
    """Return whether pandas' index is a single range of integers, with a name that no column has."""
    if len(levels) != 1 or not isinstance(levels[0], dict):
        return False
    level = levels[0]
    has_steps = all(type(level.get(key)) is int and abs(level[key]) < 2**63 for key in ("start", "step"))
    return has_steps and isinstance(level.get("name"), str) and level["name"] not in column_names
