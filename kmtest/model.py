"""A model: all that it takes to give new rows the clusters of old ones. Its file is strict JSON."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from kmtest import __version__
from kmtest.data.array_checks import as_points, column_names_of, detached, is_sparse, named_columns
from kmtest.data.limits import LARGEST_VALUE
from kmtest.data.metrics import EUCLIDEAN, METRICS
from kmtest.data.missing_rules import MISSING
from kmtest.data.point_kinds import BLOCKS, is_lazy
from kmtest.data.points import LocalPoints
from kmtest.data.scaling import Scaling
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.distance import own_distances
from kmtest.errors import InputError, printable
from kmtest.files.encoding import detect_encoding
from kmtest.files.source import open_source, whole_content
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.files.writer import FilePath, file_name, write_text
from kmtest.preparation.usable_rows import NoRowLeft, RowMap, in_metric, usable_points
from kmtest.runtime.memory import require_memory
from kmtest.runtime.registry import load_code
from kmtest.runtime.threads import available_threads
from kmtest.search.events import Result

FORMAT, VERSION = "kmtest-model", 1
_NO_MODEL = "this is not a kmtest model; `kmtest cluster --model FILE` writes one"
_VALUES_AT_ONCE = 2**20
_LEAST_PIECE_ROWS, _MOST_PIECE_ROWS = 2**13, 2**18
_BYTES_PER_CHARACTER = 4  # of JSON numbers, once they are Python's


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    searched_centers: np.ndarray  # as the search had them: standardised, if there is a scaling
    known: KnownColumns
    missing: str
    scaling: Scaling | None = None
    metric: str = EUCLIDEAN

    @property
    def centers(self) -> np.ndarray:
        """In the data's own units."""
        return self.searched_centers if self.scaling is None else self.scaling.undo(self.searched_centers)

    @property
    def columns(self) -> list[str] | None:
        return self.known.names

    def __repr__(self) -> str:
        return f"Model(k={len(self.centers)}, dim={self.known.dim}, standardized={self.scaling is not None})"

    def predict(self, points: Any, missing: str | None = None) -> Any:
        """Each row's nearest center, or -1 if it gets none. `missing` replaces the model's rule for gaps.

        A data frame's columns are matched by name, if the model has names. A flat list is one row, or one column.
        A lazy array or frame gets lazy labels.
        """
        missing = MISSING.check(missing or self.missing)
        points, shape = self._in_order(detached(points)), None
        if is_lazy(points):
            return load_code(BLOCKS.labelled)(points, partial(self.predict, missing=missing), self.known.dim)
        with suppress(ValueError):  # rows of unequal length are refused below, with their place
            shape = np.shape(points)
        if shape and not shape[0]:
            return np.empty(0, np.int32)
        if shape == (self.known.dim,):
            points = np.reshape(points, (1, -1))
        rows = (
            points if is_sparse(points) else as_points(points, allows_missing=missing != "error", keeps_singles=True)[0]
        )
        return self.assign(rows, missing, available_threads())[0]

    def _in_order(self, points: Any) -> Any:
        """The model's columns of a data frame, an Arrow table or one row of a frame."""
        if hasattr(points, "to_frame") and hasattr(points, "index") and {*points.index} & {*(self.columns or ())}:
            points = points.to_frame().T
        if not (self.columns and (names := column_names_of(points))):
            return points
        wanted = [names[place] for place in self.known.among(names, len(names)) or ()]
        return named_columns(points, wanted)

    def seen(self, rows: Any, missing: str) -> tuple[LocalPoints | None, RowMap]:
        """Checked rows, or a sparse matrix, as the search would have seen them; None if none gets a cluster."""
        if (dim := (*rows.shape, 1)[1]) != self.known.dim:
            raise InputError(f"the model has {self.known.dim} columns, but the points have {dim}")
        if self.scaling is not None:
            if is_sparse(rows):
                raise InputError("the model standardises its columns, which would fill a sparse matrix")
            rows = self.scaling.apply(rows)
            if (np.abs(rows) > LARGEST_VALUE).any():
                raise InputError(f"a value is more than {LARGEST_VALUE:g} of the model's deviations from its mean")
        try:
            data, used = usable_points(rows, None, missing, needs_every_column=False)
            data, with_direction = in_metric(data, self.metric)
        except NoRowLeft:
            return None, RowMap(rows.shape[0], np.zeros(rows.shape[0], bool))
        return data, used.then(with_direction)

    def assign(self, rows: Any, missing: str, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows' labels, and their squared distances as the search measured them; or -1 and NaN."""
        parts = [self._assign_piece(piece, missing, threads) for piece in pieces_of(rows)]
        return np.concatenate([labels for labels, _ in parts]), np.concatenate([squares for _, squares in parts])

    def _assign_piece(self, rows: Any, missing: str, threads: int) -> tuple[np.ndarray, np.ndarray]:
        data, used = self.seen(rows, missing)
        centers = np.require(self.searched_centers, requirements=["A", "W"])
        if data is None:
            return used.spread(np.empty(0, np.int32)), used.spread(np.empty(0), np.nan)
        labels = labels_by(centers, data, threads)
        return used.spread(labels), used.spread(own_distances(data, centers, labels, threads), np.nan)

    def save(self, path: FilePath) -> None:
        scaling, known = self.scaling, self.known
        record = {
            "format": FORMAT,
            "version": VERSION,
            "kmtest": __version__,
            "metric": self.metric,
            "missing": self.missing,
            "columns": known.names,
            "column_numbers": known.places and [place + 1 for place in known.places],
            "file_columns": known.width,
            "decimal": "comma" if known.has_decimal_comma else "point",
            "percent_signs": known.percent_signs,
            "means": scaling and scaling.mean.tolist(),
            "scales": scaling and scaling.scale.tolist(),
            "centers": self.centers.tolist(),
            # Scaling the centers again would round them, and could part a row from the center that it had.
            "standardized_centers": scaling and self.searched_centers.tolist(),
        }
        lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in record.items())
        write_text(file_name(path), ["{\n", ",\n".join(lines), "\n}\n"])


def pieces_of(rows: Any) -> list[Any]:
    """Few enough rows to be copied, and enough to repay an engine's set-up. A sparse matrix stays whole."""
    step = min(_MOST_PIECE_ROWS, max(_LEAST_PIECE_ROWS, 4 * _VALUES_AT_ONCE // (*rows.shape, 1)[1]))
    return [rows] if is_sparse(rows) else [rows[start : start + step] for start in range(0, len(rows), step)]


def model_of(result: Result) -> Model:
    known = KnownColumns(result.centers.shape[1], result.columns)
    return result.model or Model(
        np.array(result.centers, np.float64, order="C"), known, result.missing, None, result.metric
    )


def load_model(path: FilePath) -> Model:
    """The model that `Result.save` or `kmtest cluster --model` wrote."""
    with open_source(file_name(path)) as source:
        codec, mark = detect_encoding(source.head)
        if not source.head[mark:].decode(codec or "utf-8", "replace").lstrip().startswith("{"):
            raise InputError(_NO_MODEL)
        data = whole_content(source, lambda size: require_memory(_BYTES_PER_CHARACTER * size, "reading the model"))
        try:
            record = json.loads(data[mark:].decode(codec or "utf-8"))
        except (ValueError, RecursionError) as error:
            _damaged(printable(str(error), 100))
        return _checked(record)


def _damaged(cause: str) -> NoReturn:
    raise InputError(f"the model is damaged: {cause}") from None


def _numbers(record: dict[str, Any], key: str, *shape: int) -> np.ndarray:
    """-1 in the shape stands for any length."""
    try:
        values = np.array(record.get(key), object)
        is_sound = values.ndim == len(shape) and all(
            want in (-1, has) and has for want, has in zip(shape, values.shape)
        )
        if (
            is_sound
            and set(map(type, values.flat)) <= {int, float}
            and (np.abs(values.astype(float)) <= LARGEST_VALUE).all()
        ):
            return values.astype(np.float64)
    except (ValueError, OverflowError):
        pass
    _damaged(f"`{key}` must be {'rows of equally many' if shape[1:] else shape[0]} finite numbers")


def _checked(record: dict[str, Any]) -> Model:
    if record.get("format") != FORMAT:
        raise InputError(_NO_MODEL)
    if (version := record.get("version")) != VERSION or isinstance(version, bool):
        raise InputError(f"the model has version {printable(str(version))}, and this kmtest reads version {VERSION}")
    for key, allowed in (("metric", list(METRICS.names)), ("missing", list(MISSING.kind.names))):  # type: ignore[union-attr]
        if record.get(key) not in allowed:
            _damaged(f"`{key}` is '{printable(str(record.get(key)))}', and may be {', '.join(allowed)}")
    centers = _numbers(record, "centers", -1, -1)
    dim, names, width, places = centers.shape[1], record.get("columns"), record.get("file_columns"), None
    if names is not None and not (isinstance(names, list) and list(map(type, names)) == [str] * dim):
        _damaged(f"`columns` must be {dim} names")
    if width is not None:
        places = [int(number) - 1 for number in _numbers(record, "column_numbers", dim)]
        if type(width) is not int or len(set(places)) < dim or not 0 <= min(places) <= max(places) < width:
            _damaged("`column_numbers` must differ, and lie from 1 to `file_columns`")
    signs = record.get("percent_signs")
    if signs is not None and not (isinstance(signs, list) and list(map(type, signs)) == [bool] * dim):
        _damaged(f"`percent_signs` must be true or false for each of {dim} columns")
    known = KnownColumns(dim, names, places, width, record.get("decimal") == "comma", signs)
    if record.get("means") is None and record.get("scales") is None:
        return Model(centers, known, record["missing"], None, record["metric"])
    scaling = Scaling(_numbers(record, "means", dim), _numbers(record, "scales", dim))
    if not (scaling.scale > 0).all() or not (np.abs(searched := scaling.apply(centers)) <= LARGEST_VALUE).all():
        _damaged("`scales` must be above 0, and not minute")
    if record.get("standardized_centers") is not None:
        stored = _numbers(record, "standardized_centers", -1, dim)
        searched = stored if np.array_equal(scaling.undo(stored), centers) else searched  # or someone edited `centers`
    return Model(searched, known, record["missing"], scaling, record["metric"])
