"""What pandas records in a Parquet file beside the columns: its index, and types of its own such as periods."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np


def extension_of(field: Any) -> tuple[str, bytes]:
    """The name and the parameters of a column's extension type, or two empty values.

    Arrow gives such a column as its bare storage, with this in its metadata, until some library registers the type.
    """
    if name := getattr(field.type, "extension_name", None):
        return name, getattr(field.type, "__arrow_ext_serialize__", bytes)()
    metadata = field.metadata or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode(errors="replace")
    return name, metadata.get(b"ARROW:extension:metadata", b"")


def period_texts(field: Any, column: Any) -> list[str] | None:
    """A column of periods as pandas shows them, such as 2024-03. Returns None for any other, or without pandas."""
    name, parameters = extension_of(field)
    if name == "pandas.period":
        with suppress(ImportError, ValueError, KeyError, TypeError):
            from pandas import Period

            step, counts = json.loads(parameters)["freq"], getattr(column, "storage", column).to_pylist()
            return ["" if count is None else str(Period(ordinal=count, freq=step)) for count in counts]
    return None


class PandasIndex:
    """pandas stores an index of evenly spaced integers as three numbers. If it has a name, it is made a column here."""

    def __init__(self, stored_schema: Any) -> None:
        import pyarrow

        self.schema, self._range = stored_schema, None
        about = stored_schema.pandas_metadata
        levels = about.get("index_columns") if isinstance(about, dict) else None
        if not isinstance(levels, list):
            levels = []
        else:
            if _is_named_range(levels, stored_schema.names) and isinstance(about.get("columns"), list):
                self._range, name = levels[0], levels[0]["name"]
                about["index_columns"] = levels = [name]
                types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
                about["columns"].append({"name": name, "field_name": name, **types})
                self.schema = self.schema.append(pyarrow.field(name, pyarrow.int64()))
            about["column_indexes"] = []  # it may say that all names are numbers, which `--table` would make untrue
            self.schema = self.schema.with_metadata({"pandas": json.dumps(about)})
        names = self.schema.names
        self.columns = {
            place for place, name in enumerate(names) if name in levels or name.startswith("__index_level_")
        }

    def added_to(self, batch: Any, rows_before: int) -> Any:
        """A batch of the file's rows under `schema`."""
        import pyarrow

        columns = batch.columns
        if self._range:
            numbers = np.arange(rows_before, rows_before + batch.num_rows)
            columns.append(pyarrow.array(self._range["start"] + self._range["step"] * numbers))
        return pyarrow.record_batch(columns, schema=self.schema)


def _is_named_range(levels: list[Any], column_names: list[str]) -> bool:
    if len(levels) != 1 or not isinstance(level := levels[0], dict):
        return False
    has_steps = all(type(level.get(key)) is int and abs(level[key]) < 2**63 for key in ("start", "step"))
    return has_steps and isinstance(level.get("name"), str) and level["name"] not in column_names
