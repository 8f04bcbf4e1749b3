"""Writing a model file, as JSON or in binary."""

from __future__ import annotations

import io
import json
from typing import Any

import numpy as np

from kmtest import __version__
from kmtest.files.writer import binary_output, suffix_of, write_text
from kmtest.preparation.standardize import Standardize

FORMAT = "kmtest-model"
RECORD = "record"  # In a binary model, the array of bytes that holds all keys but the centers, as JSON.
Model = Any  # The class is in `model.py`, which imports this module.


def write_model(model: Model, path: str) -> None:
    record = model_record(model)
    if suffix_of(path) != ".npz":
        plain = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in record.items()}
        lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in plain.items())
        write_text(path, ["{\n", ",\n".join(lines), "\n}\n"])
        return
    arrays: dict[str, Any] = {key: value for key, value in record.items() if isinstance(value, np.ndarray)}
    rest = json.dumps({key: value for key, value in record.items() if key not in arrays}, allow_nan=False)
    content = io.BytesIO()  # A zip file needs to seek, which a pipe cannot.
    arrays[RECORD] = np.frombuffer(rest.encode(), np.uint8)
    np.savez(content, **arrays)
    with binary_output(path) as file:
        file.write(content.getbuffer())


def model_record(model: Model) -> dict[str, Any]:
    """Return the keys of the model's file. It has version 1 if that can hold it, so that any release reads it.

    The centers are arrays, and all else is in types that JSON can hold.
    """
    known = model.known
    transforms = model.preparation.transforms
    fits_version_1 = model.gives_nearest and all(type(each) is Standardize for each in transforms)
    fits_version_1 = fits_version_1 and not known.encoding and model.missing != "zero"
    record: dict[str, Any] = {
        "format": FORMAT,
        "version": 1 if fits_version_1 else 2,
        "kmtest": __version__,
        "metric": model.metric,
        "missing": model.missing,
        "columns": known.names,
        "column_numbers": None if known.places is None else [place + 1 for place in known.places],
        "file_columns": known.width,
        "decimal": "comma" if known.has_decimal_comma else "point",
        "percent_signs": known.percent_signs,
        **({"currencies": known.currencies} if known.currencies else {}),
    }
    if known.encoding:
        record |= known.encoding.to_record()
    if model.extents:
        record |= model.extents.to_record()
    # The searched centers are stored too. Transforming `centers` again would round them, and a row could then
    # change its cluster.
    centers = {"centers": np.asarray(model.centers, np.float64)}
    if not fits_version_1:
        record["transforms"] = [{"name": each.name, **each.to_record()} for each in transforms]
        record["assignment"] = {"name": model.rule.name, **model.rule.to_record()}
        return record | centers | {"searched_centers": np.asarray(model.searched_centers, np.float64)}
    if transforms:
        searched = {"standardized_centers": np.asarray(model.searched_centers, np.float64)}
        return record | transforms[0].to_record() | centers | searched
    return record | {"means": None, "scales": None} | centers | {"standardized_centers": None}
