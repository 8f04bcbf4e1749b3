"""Reading a model file. It may have been damaged or edited, so every key is checked."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.assignment import ASSIGNMENT_RULES
from kmtest.assignment.rules import RowRule
from kmtest.data.cluster_extents import ClusterExtents
from kmtest.data.codings import Encoding
from kmtest.data.declarations import OptionalStep
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.metrics import METRICS
from kmtest.data.missing_rules import MISSING_RULES
from kmtest.data.stored_numbers import numbers_in
from kmtest.errors import InputError, printable
from kmtest.files.encoding import detect_encoding
from kmtest.files.source import Source, open_source, seekable, whole_content
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.writer import FilePath, file_name
from kmtest.model import Model
from kmtest.model_writing import FORMAT, RECORD
from kmtest.preparation import TRANSFORMS
from kmtest.preparation.prepared_rows import Preparation
from kmtest.preparation.standardize import Standardize
from kmtest.runtime.memory import require_memory
from kmtest.runtime.registry import Registry, load_code

_NOT_A_MODEL = "this is not a kmtest model; `kmtest cluster --model FILE` writes one"
_ROUNDING = 1e-13
_BYTES_PER_CHARACTER = 4  # The memory that JSON's numbers take, once Python has parsed them.


def load_model(path: FilePath) -> Model:
    """Return the model that `Result.save` or `kmtest cluster --model` wrote to `path`."""
    with open_source(file_name(path)) as source:
        try:
            return _model_from(_binary_record(source) if source.head.startswith(b"PK") else _text_record(source))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"the model is damaged: {printable(str(error), 200)}") from None


def is_binary_model(path: str) -> bool:
    """Return whether a path names a plain file that is an archive with a model's record."""
    from kmtest.files.arrays.numpy_files import array_names, open_archive

    if not os.path.isfile(path):
        return False
    try:
        with open_archive(path) as archive:
            return RECORD in array_names(archive)
    except (InputError, OSError):
        return False


def _text_record(source: Source) -> dict[str, Any]:
    codec, mark_length = detect_encoding(source.head)
    if not source.head[mark_length:].decode(codec or "utf-8", "replace").lstrip().startswith("{"):
        raise InputError(_NOT_A_MODEL)
    data = whole_content(source, lambda size: require_memory(_BYTES_PER_CHARACTER * size, "reading the model"))
    if data.startswith(b'{"record": '):  # It is a dump, or the output of --json.
        raise InputError(_NOT_A_MODEL)
    return json.loads(data[mark_length:].decode(codec or "utf-8"))


def _binary_record(source: Source) -> dict[str, Any]:
    """Return the keys of a .npz model, with its centers as arrays."""
    from kmtest.files.arrays.numpy_files import archived_array, array_names, open_archive

    with ExitStack() as stack:
        archive = stack.enter_context(open_archive(stack.enter_context(seekable(source))))
        names = array_names(archive)
        if RECORD not in names:
            raise InputError(_NOT_A_MODEL)
        arrays = {}
        for name in (name for name in names if name == RECORD or name.endswith("centers")):
            stored = archived_array(archive, name, stack)
            arrays[name] = stored.read(0, stored.shape[0])
    record = json.loads(arrays.pop(RECORD).tobytes())
    if not isinstance(record, dict):
        raise InputError(_NOT_A_MODEL)
    return record | arrays


def _model_from(record: dict[str, Any]) -> Model:
    if record.get("format") != FORMAT:
        raise InputError(_NOT_A_MODEL)
    version = record.get("version")
    if version not in (1, 2) or isinstance(version, bool):
        raise InputError(f"the model has version {printable(str(version))}, and this kmtest reads versions 1 and 2")
    metric = _choice_in(record, "metric", METRICS.names)
    missing = _choice_in(record, "missing", MISSING_RULES)
    centers = numbers_in(record, "centers", -1, -1)
    read_version = _model_of_version_1 if version == 1 else _model_of_version_2
    model = read_version(record, centers, Preparation(missing, metric))
    return replace(model, extents=ClusterExtents.from_record(record, len(centers)))


def _model_of_version_1(record: dict[str, Any], centers: np.ndarray, plain: Preparation) -> Model:
    known = _known_columns(record, centers.shape[1])
    if record.get("means") is None and record.get("scales") is None:
        return Model(centers, known, plain)
    preparation = replace(plain, transforms=(Standardize.from_record(record, known.dim),))
    return Model(_searched_centers(record, "standardized_centers", centers, preparation), known, preparation)


def _model_of_version_2(record: dict[str, Any], centers: np.ndarray, plain: Preparation) -> Model:
    encoding = Encoding.from_record(record) if "codings" in record else None
    if encoding and len(encoding.sources()) != centers.shape[1]:
        raise ValueError(f"`codings` give {len(encoding.sources())} coordinates, but `centers` have {centers.shape[1]}")
    known = _known_columns(record, len(encoding.codings) if encoding else centers.shape[1])._replace(encoding=encoding)
    if not isinstance(record.get("transforms"), list):
        raise ValueError("`transforms` must be a list")
    transforms = tuple(_class_named_in(each, TRANSFORMS).from_record(each) for each in record["transforms"])
    preparation = Preparation(plain.missing, plain.metric, transforms)
    stored_rule = record.get("assignment")
    rule_class = _class_named_in(stored_rule, ASSIGNMENT_RULES)
    if not issubclass(rule_class, RowRule):
        raise ValueError(f"the assignment rule {rule_class.name} is for a search, and not for a model")
    values = {key: value for key, value in record["assignment"].items() if key != "name"}
    rule = rule_class.from_record(values, len(centers))
    return Model(_searched_centers(record, "searched_centers", centers, preparation), known, preparation, rule)


def _class_named_in(entry: Any, registry: Registry[OptionalStep]) -> Any:
    """Return the class of a stored transform or assignment rule."""
    if not isinstance(entry, dict):
        raise ValueError(f"a stored {registry.what} must be an object")
    return load_code(registry[_choice_in(entry, "name", registry)].code)


def _choice_in(record: dict[str, Any], key: str, allowed: Collection[str]) -> str:
    if record.get(key) not in list(allowed):
        raise ValueError(f"`{key}` is '{printable(str(record.get(key)))}', and may be {', '.join(allowed)}")
    return record[key]


def _searched_centers(record: dict[str, Any], key: str, centers: np.ndarray, preparation: Preparation) -> np.ndarray:
    """Return the centers in the units of the search: those under `key`, unless someone has edited `centers`."""
    try:
        searched = preparation.apply(centers)
    except (IndexError, ValueError) as error:
        raise ValueError(f"`transforms` do not fit `centers`: {error}") from None
    if not (np.abs(searched) <= LARGEST_VALUE).all():
        raise ValueError("`scales` must not be so small that the centers overflow")
    if record.get(key) is None:
        return searched
    stored = numbers_in(record, key, -1, searched.shape[1])
    undone = preparation.undo(stored)
    # The last digit of a logarithm or an angle may differ from one system to another.
    is_exact = all(isinstance(each, Standardize) for each in preparation.transforms)
    tolerance = 0 if is_exact else _ROUNDING
    is_unchanged = undone.shape == centers.shape and np.allclose(undone, centers, rtol=tolerance, atol=tolerance)
    return stored if is_unchanged else searched


def _known_columns(record: dict[str, Any], dim: int) -> KnownColumns:
    names = record.get("columns")
    if names is not None and not _is_list_of(names, str, dim):
        raise ValueError(f"`columns` must be {dim} names")
    width = record.get("file_columns")
    places = None
    if width is not None:
        places = [int(number) - 1 for number in numbers_in(record, "column_numbers", dim)]
        if type(width) is not int or len(set(places)) < dim or not 0 <= min(places) <= max(places) < width:
            raise ValueError("`column_numbers` must differ, and lie from 1 to `file_columns`")
    signs = record.get("percent_signs")
    if signs is not None and not _is_list_of(signs, bool, dim):
        raise ValueError(f"`percent_signs` must be true or false for each of {dim} columns")
    currencies = record.get("currencies")
    if currencies is not None and not (
        _is_list_of(currencies, list, dim) and all(_is_list_of(some, str, len(some)) for some in currencies)
    ):
        raise ValueError(f"`currencies` must have a list of signs for each of {dim} columns")
    return KnownColumns(dim, names, places, width, record.get("decimal") == "comma", signs, currencies=currencies)


def _is_list_of(values: Any, kind: type, length: int) -> bool:
    return isinstance(values, list) and len(values) == length and all(type(value) is kind for value in values)
