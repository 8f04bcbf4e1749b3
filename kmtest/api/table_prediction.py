"""`predict_file`: new rows, labelled by a model a block at a time. The command `kmtest predict` is a call of it."""

from __future__ import annotations

import math
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.metrics import COSINE
from kmtest.data.missing_rules import USUAL_FOR_FILES
from kmtest.data.point_kinds import BLOCKS, DENSE
from kmtest.engines import AUTO, REMOTE, EngineSettings
from kmtest.errors import InputError, one_of, python_warning, strict_error
from kmtest.evaluation.agreement import Agreement
from kmtest.files.array_writing import label_writer
from kmtest.files.patterns import matching_files
from kmtest.files.source import open_source, shown_name
from kmtest.files.tables.column_tally import Tally
from kmtest.files.tables.formats import is_bare_matrix, opened_table
from kmtest.files.tables.labelled import labelled_table, table_format
from kmtest.files.tables.npy import is_empty_array
from kmtest.files.tables.open_table import LAST_ROWS, Block, OpenTable, Wanted, Written
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import parted, remarks_of, table_in
from kmtest.files.tables.total_rows import TotalRows
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names
from kmtest.model import Model, load_model
from kmtest.output.advice import percent_warnings
from kmtest.output.result_summary import counted
from kmtest.preparation.usable_rows import usable_points
from kmtest.runtime.registry import load_code
from kmtest.runtime.threads import available_threads


class _Part(NamedTuple):
    """A block of a file."""

    path: str
    layout: Any
    written: list[Written]
    points: Any
    weights: np.ndarray | None
    truth: list[str] | None


def _without_totals(table: OpenTable, tally: Tally) -> Iterator[Block]:
    """The table's blocks, with NaN in each total. A block waits until it is known to hold none of the last rows."""
    totals, held = TotalRows(tally), list[tuple[Block, np.ndarray]]()
    for block in table.blocks():
        held.append((block, totals.among(block.values)))
        while sum(len(later.values) for later, _ in held[1:]) >= LAST_ROWS:
            yield _blanked(*held.pop(0))
    if not held:
        raise InputError("the table has no rows")
    values, found = np.empty((0, table.layout.size), held[0][0].values.dtype), np.empty(0, np.int64)
    for block, places in held:
        values, found = np.concatenate([values, block.values]), np.concatenate([found, len(values) + places])
    last = Block(values, [run for block, _ in held for run in block.written])
    yield _blanked(last, totals.at_the_end(values, found))


def _blanked(block: Block, rows: np.ndarray) -> Block:
    if len(rows):
        block.values[rows] = np.nan
    return block


@contextmanager
def _on_its_own(output: AbstractContextManager[Any]) -> Iterator[Any]:
    """A pipe is written on leaving. If its reader has gone by then, that must not undo the other outputs."""
    with ExitStack() as stack:
        yield stack.enter_context(output)
        with suppress(BrokenPipeError):
            stack.close()


def predict_file(
    model: Model | FilePath,
    data: FilePath | Sequence[FilePath],
    *,
    labels: FilePath | None = None,
    table: FilePath | None = None,
    threads: int | None = None,
    engine: str = AUTO.name,
    scheduler: str | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    take: Callable[[np.ndarray], None] = lambda _: None,
    **reading: Any,
) -> dict[str, Any]:
    """Label the rows of files by a model. The arguments are `kmtest predict`'s flags; `take` gets each block's labels.

    Returns the figures of `--json`. Memory does not grow with the files, and an error leaves no output written.
    """
    paths = matching_files(file_names(data))
    threads = EngineSettings(threads=threads).threads or available_threads()
    kind = BLOCKS if one_of("engine", engine, (AUTO.name, REMOTE.name)) == REMOTE.name or scheduler else DENSE
    check_outputs({"labels": labels, "table": table}, [*paths, None if isinstance(model, Model) else file_name(model)])
    for name in reading:
        one_of("setting", name, ReadSettings.flags())
    if table is not None:
        table_format(table)
    model = model if isinstance(model, Model) else load_model(model)
    usual = model.missing if model.missing != "error" else USUAL_FOR_FILES
    request, k = ReadSettings.from_keywords(**{"missing": usual} | reading), len(model.centers)
    sizes, sse, weight, agreement = np.zeros(k + 1, np.int64), Fraction(), Fraction(), Agreement()
    with ExitStack() as outputs:  # outside the reading, whose errors name the data
        mapped, rows = outputs.enter_context(load_code(kind.mapping)(scheduler)), None
        write_labels = outputs.enter_context(_on_its_own(label_writer(labels))) if labels is not None else None
        read = outputs.enter_context(
            closing(_parts(paths, model, Wanted(request, model.known, table is not None), strict, say))
        )
        waiting: deque[_Part] = deque()  # `tee` would hold dozens

        def points() -> Iterator[tuple[str, Any]]:
            for part in read:
                waiting.append(part)
                yield part.path, part.points

        for found, distances in mapped(partial(_assigned, model, request.missing, threads), points()):
            part = waiting.popleft()
            take(found)
            if write_labels:
                write_labels(found)
            if table is not None:
                rows = rows or outputs.enter_context(_on_its_own(labelled_table(table, part.layout)))
                rows.go_on_with(part.layout, shown_name(part.path))
                rows.add(part.written, found, distances)
            if part.truth is not None:
                agreement.add(part.truth, found)
            weights = (found >= 0) * (1.0 if part.weights is None else part.weights)
            sizes += np.bincount(found + 1, minlength=k + 1)
            unit = math.ldexp(0.5, math.frexp(weights.max())[1])  # or the products of tiny weights would underflow
            sse += Fraction(min(np.nansum(weights / unit * distances), sys.float_info.max)) * Fraction(unit)
            weight += Fraction(weights.sum())
        if not sizes.any():
            raise InputError("there are no rows: every file is empty")
    if sizes[0]:
        say(f"note: no cluster, and so the label -1, for {counted(int(sizes[0]), 'row')}")
    figures = {"record": "predict", "n": int(sizes.sum()), "k": k, "columns": model.columns}
    figures |= {"sizes": sizes[1:].tolist(), "unlabelled": int(sizes[0]), "sse": _as_float(sse)}
    figures |= {"distortion": _as_float(sse / weight) if weight else None, "standardized": model.scaling is not None}
    return figures | (agreement.scores() if request.truth is not None else {})


def _as_float(total: Fraction) -> float:
    if total > sys.float_info.max:
        raise InputError("the weighted sum of squared distances overflows; scale the data or the weights down")
    return float(total)


def _assigned(model: Model, missing: str, threads: int, part: tuple[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    try:
        # The reader has refused any gap by now, so what is NaN is a total.
        return model.assign(part[1], "drop" if missing == "error" else missing, threads)
    except InputError as error:
        raise InputError(f"{shown_name(part[0])}: {error}") from None


def _parts(
    paths: Sequence[str], model: Model, wanted: Wanted, strict: bool, say: Callable[[str], None]
) -> Generator[_Part, None, None]:
    for path in paths:
        if len(paths) == 1 or not is_empty_array(path):
            yield from _read(path, model, wanted, strict, say)


def _read(
    path: str, model: Model, wanted: Wanted, strict: bool, say: Callable[[str], None]
) -> Generator[_Part, None, None]:
    """Remarks come at the end. A bare matrix has no layout, and is one block."""
    with open_source(path) as source, ExitStack() as stack:
        if is_bare_matrix(source.head):
            matrix = table_in(source, path, wanted.request, wanted.keeps_cells).points
            if matrix.shape[1] != model.known.dim:
                raise InputError(f"the model has {model.known.dim} columns, but the matrix has {matrix.shape[1]}")
            if wanted.request.missing == "error":
                usable_points(matrix, None, "error")
            yield _Part(path, None, [], matrix, None, None)
            return
        table = stack.enter_context(opened_table(source, wanted))
        if model.known.names and not table.layout.names and wanted.request.columns is None:
            table.layout.notes.append("the columns have no names, so they are taken in the model's order")
        kept = list(range(model.known.dim))
        for block in _without_totals(table, tally := Tally(table)):
            yield _Part(path, table.layout, block.written, *parted(block, table.layout, kept))
        tally.note_missing_values(tally.coordinates(), wanted.request.missing)
        if model.metric != COSINE:  # whose centers say nothing of a column's size
            table.layout.warnings += percent_warnings(model.known, model.centers, table.layout, tally.magnitudes())
    notes, warnings = remarks_of(table, path)
    for note in notes:
        say(f"note: {note}")
    for warning in warnings:
        if strict:
            raise strict_error(warning)
        say(f"warning: {warning}")
