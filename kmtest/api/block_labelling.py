"""Labelling the rows of files by a model a block at a time, and writing them as a table."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kmtest.api.file_blocks import FileBlock, read_blocks
from kmtest.api.remarks import Remarks, unsaid_remarks
from kmtest.backends import Map
from kmtest.data.cell_error import CellError
from kmtest.data.cluster_extents import ClusterExtents
from kmtest.errors import InputError
from kmtest.files.source import shown_name
from kmtest.files.tables.labelled import labelled_table
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.writer import FilePath
from kmtest.model import Model


class LabelledBlock(NamedTuple):
    """Some rows of a file, with their labels and their squared distances."""

    rows: FileBlock
    labels: np.ndarray
    distances: np.ndarray
    nearest: tuple[np.ndarray, np.ndarray] | None = None  # The same for each row's several nearest centers.

    @classmethod
    def of(cls, rows: FileBlock, labels: np.ndarray, distances: np.ndarray) -> LabelledBlock:
        """Return the block for what `Model.assign` has given."""
        if rows.totals:  # The rule "zero" would take them for rows of zeros.
            labels[rows.totals], distances[rows.totals] = -1, np.nan
        if labels.ndim == 1:
            return cls(rows, labels, distances)
        return cls(rows, labels[:, 0].copy(), distances[:, 0].copy(), (labels, distances))


def label_files(
    model: Model,
    paths: Sequence[str],
    request: ReadSettings,
    threads: int,
    keeps_cells: bool = False,
    remarks: Remarks | None = None,
    mapped: Map = map,
    top: int | None = None,
) -> Generator[LabelledBlock, None, None]:
    """Yield the labelled blocks of some files. Without `remarks`, their notes and warnings are not said."""
    remarks = remarks or unsaid_remarks()
    # `mapped` may read a few blocks ahead. `itertools.tee` would hold dozens.
    waiting: deque[FileBlock] = deque()
    with closing(read_blocks(paths, model, Wanted(request, model.known, keeps_cells), remarks)) as blocks:

        def places_and_points() -> Iterator[tuple[str, int, Any]]:
            for block, first_row in with_first_rows(blocks):
                waiting.append(block)
                yield block.path, first_row, block.points

        for labels, distances in mapped(
            partial(assign_block, model, request.missing, threads, top), places_and_points()
        ):
            yield LabelledBlock.of(waiting.popleft(), labels, distances)


def with_first_rows(blocks: Iterator[FileBlock]) -> Iterator[tuple[FileBlock, int]]:
    """Yield each block with the number of rows that come before it in its file."""
    layout, first_row = None, 0
    for block in blocks:
        if block.layout is None or block.layout is not layout:  # A new file begins.
            layout, first_row = block.layout, 0
        yield block, first_row
        first_row += block.points.shape[0]


def assign_block(
    model: Model, missing: str, threads: int, top: int | None, block: tuple[str, int, Any]
) -> tuple[np.ndarray, np.ndarray]:
    path, first_row, points = block
    try:
        # Under the rule "error" the reader has refused any missing value by now, so a row of NaN is a total.
        return model.assign(points, "drop" if missing == "error" else missing, threads, top)
    except CellError as error:
        raise InputError(f"{shown_name(path)}: {error.at_row(first_row + error.row)}") from None
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None


def request_for_model(request: ReadSettings, model: Model) -> ReadSettings:
    """Return the settings with which a model reads its own files again. It finds its columns itself, if it can."""
    if model.known.names is None and model.known.places is None:
        return request
    return replace(request, columns=None, exclude=None, describe=None, by=None)


def write_files_with_answers(
    model: Model, paths: Sequence[str], request: ReadSettings, answers: Sequence[np.ndarray], path: FilePath
) -> None:
    """Read a model's own files again, and write their rows as a table with these labels and distances."""
    wanted = Wanted(request_for_model(request, model), model.known, keeps_cells=True)
    done = 0
    with ExitStack() as stack:
        table_writer = TableWriter(path, stack.enter_context)
        for rows in stack.enter_context(closing(read_blocks(paths, model, wanted, unsaid_remarks()))):
            some = slice(done, done + rows.points.shape[0])
            done = some.stop
            table_writer.write(rows, [column[some] for column in answers], [])


def write_labelled_blocks(blocks: Generator[LabelledBlock, None, None], path: FilePath) -> None:
    """Write blocks, which must have kept their cells, as the table of `--table`."""
    with ExitStack() as stack:
        table_writer = TableWriter(path, stack.enter_context)
        for block in stack.enter_context(closing(blocks)):
            table_writer.add(block)


class TableWriter:
    """Writes `--table`. It opens the file with `enter` at the first block, whose layout it needs."""

    def __init__(self, path: FilePath, enter: Callable[[Any], Any], far_beyond: ClusterExtents | None = None) -> None:
        self._path = path
        self._far_beyond = far_beyond
        self._enter = enter
        self._table: Any = None

    def add(self, block: LabelledBlock) -> None:
        rows = block.rows
        distances, more = np.sqrt(block.distances), {}
        if self._far_beyond:
            more["far"] = self._far_beyond.is_far(block.labels, distances).astype(np.int8)
        if block.nearest:
            for place, (labels, squares) in enumerate(zip(*(each.T[1:] for each in block.nearest)), 2):
                more |= {f"cluster_{place}": labels, f"distance_{place}": np.sqrt(squares)}
        self.write(rows, [block.labels, distances, *more.values()], list(more))

    def write(self, rows: FileBlock, answers: Sequence[np.ndarray], more: Sequence[str]) -> None:
        """Write rows with their answers. `more` names those that follow the label and the distance."""
        if self._table is None:
            self._table = self._enter(labelled_table(self._path, rows.layout, more))
        self._table.continue_with_file(rows.layout, shown_name(rows.path))
        self._table.add(rows.written, answers)
