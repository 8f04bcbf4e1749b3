"""`predict_file`: new rows, labelled by a model a block at a time. The command `kmtest predict` is a call of it."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from kmtest.data.gap_rules import USUAL_FOR_FILES
from kmtest.engines import EngineSettings
from kmtest.errors import InputError, python_warning, strict_error
from kmtest.files.source import open_source, shown_name
from kmtest.files.tables.closing import Tally
from kmtest.files.tables.formats import is_bare_matrix, opened_table
from kmtest.files.tables.labelled import labelled_table, table_format
from kmtest.files.tables.open_table import LAST_ROWS, Block, OpenTable, Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import parted, remarks_of, table_in
from kmtest.files.writer import FilePath, check_outputs, file_name, label_writer
from kmtest.model import Model, load_model
from kmtest.output.agreement import Agreement
from kmtest.runtime.threads import available_threads


def _without_total(table: OpenTable, tally: Tally) -> Iterator[Block]:
    """Each block waits until it is known to hold none of the last rows."""
    held: list[Block] = []
    for block in table.blocks():
        tally.add(block.values)
        held.append(block)
        while sum(len(later.values) for later in held[1:]) >= LAST_ROWS:
            yield held.pop(0)
    if not held:
        raise InputError("the table has no rows")
    values = np.concatenate([block.values for block in held])
    values[len(values) - tally.closing_rows(values) :] = np.nan
    yield Block(values, [run for block in held for run in block.written])


def predict_file(
    model: Model | FilePath,
    data: FilePath,
    *,
    labels: FilePath | None = None,
    table: FilePath | None = None,
    threads: int | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    take: Callable[[np.ndarray], None] = lambda _: None,
    **reading: Any,
) -> dict[str, Any]:
    """Label a file's rows by a model. The arguments are `kmtest predict`'s flags; `take` gets each block's labels.

    Returns the figures of `--json`. Memory does not grow with the file, and an error leaves no output written.
    """
    path, threads = file_name(data), EngineSettings(threads=threads).threads or available_threads()
    check_outputs({"labels": labels, "table": table}, [path, None if isinstance(model, Model) else file_name(model)])
    if table is not None:
        table_format(table)
    model = model if isinstance(model, Model) else load_model(model)
    usual = model.missing if model.missing != "error" else USUAL_FOR_FILES
    request, k = ReadSettings.from_keywords(**{"missing": usual} | reading), len(model.centers)
    sizes, sse, weight, agreement, kept = np.zeros(k + 1, np.int64), 0.0, 0.0, Agreement(), list(range(model.known.dim))
    with ExitStack() as outputs:  # outside the reading, whose errors name the data
        write_labels = outputs.enter_context(label_writer(labels)) if labels is not None else None
        blocks = _read(path, Wanted(request, model.known, table is not None), strict, say)
        layout = next(outputs.enter_context(closing(blocks)))
        rows = outputs.enter_context(labelled_table(table, layout)) if table is not None else None
        for block in blocks:
            points, weights, truth = parted(block, layout, kept) if layout else (block.values, None, None)
            try:
                found, distances = model.assign(points, request.missing, threads)
            except InputError as error:
                raise InputError(f"{shown_name(path)}: {error}") from None
            take(found)
            if write_labels:
                write_labels(found)
            if rows:
                rows.add(block.written, found, distances)
            if truth is not None:
                agreement.add(truth, found)
            weights = (found >= 0) * (1.0 if weights is None else weights)
            sizes += np.bincount(found + 1, minlength=k + 1)
            sse, weight = sse + float(np.nansum(weights * distances)), weight + float(weights.sum())
    figures = {"record": "predict", "n": int(sizes.sum()), "k": k, "columns": model.columns}
    figures |= {"sizes": sizes[1:].tolist(), "unlabelled": int(sizes[0]), "sse": sse}
    figures |= {"distortion": sse / weight if weight else None, "standardized": model.scaling is not None}
    return figures | (agreement.scores() if request.truth is not None else {})


def _read(path: str, wanted: Wanted, strict: bool, say: Callable[[str], None]) -> Generator[Any, None, None]:
    """The layout, and then the blocks. Remarks come at the end. A bare matrix has no layout, and is one block."""
    with open_source(path) as source, ExitStack() as stack:
        assert wanted.known
        if is_bare_matrix(source.head):
            matrix = table_in(source, path, wanted.request, wanted.keeps_cells).points
            if matrix.shape[1] != wanted.known.dim:
                raise InputError(f"the model has {wanted.known.dim} columns, but the matrix has {matrix.shape[1]}")
            yield from (None, Block(matrix, []))
            return
        table = stack.enter_context(opened_table(source, wanted))
        if wanted.known.names and not table.layout.names and wanted.request.columns is None:
            table.layout.notes.append("the columns have no names, so they are taken in the model's order")
        yield table.layout
        yield from _without_total(table, tally := Tally(table))
        tally.note_gaps(tally.coordinates(), wanted.request.missing)
    notes, warnings = remarks_of(table, path)
    for note in notes:
        say(f"note: {note}")
    for warning in warnings:
        if strict:
            raise strict_error(warning)
        say(f"warning: {warning}")
