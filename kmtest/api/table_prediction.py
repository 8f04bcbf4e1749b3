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

from kmtest.api.drift import drift_notes
from kmtest.api.file_blocks import FileBlock, read_blocks
from kmtest.api.keywords import gather_keywords
from kmtest.api.remarks import Remarks
from kmtest.backends import Map, backend_for
from kmtest.data.cell_error import CellError
from kmtest.data.cluster_extents import ClusterExtents
from kmtest.data.missing_rules import USUAL_FOR_FILES
from kmtest.data.point_kinds import BLOCKS, DENSE
from kmtest.engines import AUTO, REMOTE, EngineSettings
from kmtest.errors import InputError, one_of, python_warning
from kmtest.evaluation.agreement import Agreement
from kmtest.files.array_writing import label_writer
from kmtest.files.patterns import matching_files
from kmtest.files.source import shown_name
from kmtest.files.tables.cell_readers import KnownCategories
from kmtest.files.tables.labelled import labelled_table, table_format
from kmtest.files.tables.open_table import Wanted
from kmtest.files.tables.read_settings import ENCODING_SETTINGS, Column, Columns, ReadSettings
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names
from kmtest.model import Model
from kmtest.model_reading import load_model
from kmtest.options import MAX_FAR
from kmtest.output.limits_text import notes_on_limits
from kmtest.output.result_summary import counted
from kmtest.runtime.threads import available_threads


class LabelledBlock(NamedTuple):
    """Some rows of a file, with their labels and their squared distances."""

    rows: FileBlock
    labels: np.ndarray
    distances: np.ndarray


def predict_file(
    model: Model | FilePath,
    data: FilePath | Sequence[FilePath],
    *,
    labels: FilePath | None = None,
    table: FilePath | None = None,
    flag_far: bool = False,
    max_far: float | None = None,
    ignore_limits: bool = False,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    truth: Column | None = None,
    weights: Column | None = None,
    missing: str | None = None,
    dates: str = "auto",
    sheet: str | int | None = None,
    separator: str = "auto",
    decimal: str = "auto",
    header: str = "auto",
    header_row: int | None = None,
    quotes: str = "auto",
    totals: str = "auto",
    encoding: str | None = "auto",
    threads: int | None = None,
    engine: str = AUTO.name,
    scheduler: str | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    take: Callable[[np.ndarray], None] = lambda _: None,
    **reading: Any,
) -> dict[str, Any]:
    """Label the rows of files by a model, and return the figures of `kmtest predict --json`.

    The arguments are that command's flags. Memory does not grow with the files, and an error leaves no output written.

    Args:
        model: A `Model`, or its file.
        data: A file, several files or a pattern.
        labels, table: The files to write.
        flag_far: Add the column `far` to the table: 1 for a row beyond its cluster's radius, and otherwise 0.
        max_far: The greatest share of such rows that is not an error.
        ignore_limits: Give each row its nearest center, whatever size limits or trimming the model's search had.
        columns, exclude, truth, weights, dates, sheet, separator, decimal, header, header_row, quotes, totals,
            encoding: How to read the files, as for `read_points`. By default the model's columns are found by name.
        missing: The rule for missing values. The default is the model's "drop" or "zero", and else "partial".
        threads: By default, the CPUs that the process may use.
        engine, scheduler: With engine "dask" or a scheduler's address, the distances are measured on a Dask cluster.
        strict: Make warnings errors.
        say: It is called with each note and warning.
        take: It is called with the labels of each block.
    """
    keywords = gather_keywords(
        locals(), reading, [name for name in ReadSettings.flags() if name not in ENCODING_SETTINGS]
    )
    paths = matching_files(file_names(data))
    threads = EngineSettings(threads=threads).threads or available_threads()
    is_remote = one_of("engine", engine, (AUTO.name, REMOTE.name)) == REMOTE.name or bool(scheduler)
    check_outputs({"labels": labels, "table": table}, [*paths, None if isinstance(model, Model) else file_name(model)])
    if table is not None:
        table_format(table)
    if not isinstance(model, Model):
        model = load_model(model)
    if ignore_limits:
        model = model.without_limits
    far_beyond = model.required_extents("--flag-far") if flag_far else None
    if flag_far and table is None:
        raise InputError("--flag-far adds a column to the table, so give --table FILE too")
    if max_far is not None:
        max_far = MAX_FAR.check(max_far)
        model.required_extents("--max-far")
    if missing is None:
        keywords["missing"] = USUAL_FOR_FILES if model.missing == "error" else model.missing
    request = ReadSettings(**keywords)
    remarks = Remarks(say, strict)

    figures = _Figures(model)
    with ExitStack() as outputs:  # They are opened outside the reading, whose errors name the data file.
        mapped = outputs.enter_context(backend_for(BLOCKS if is_remote else DENSE, scheduler).open_map())
        write_labels = None if labels is None else outputs.enter_context(_sparing_the_others(label_writer(labels)))
        table_writer = None if table is None else _TableWriter(table, outputs, far_beyond)
        blocks = label_files(model, paths, request, threads, table is not None, remarks, mapped)
        for block in outputs.enter_context(closing(blocks)):
            take(block.labels)
            if write_labels:
                write_labels(block.labels)
            if table_writer:
                table_writer.add(block)
            figures.add(block)
        if not figures.sizes.any():
            raise InputError("there are no rows: every file is empty")
        if max_far is not None and (figures.far_share or 0) > max_far:
            raise InputError(
                f"{figures.far_share:.2%} of the rows lie far from their centers, which is more than --max-far "
                f"{max_far:g} allows; to see them, give --flag-far and --table without --max-far"
            )
        if max_far is not None and figures.unseen_share > max_far:
            raise InputError(
                f"{figures.unseen_share:.2%} of the rows have a value of a category that the model never saw, which is "
                f"more than --max-far {max_far:g} allows"
            )
    if model.extents and figures.sizes[1:].any():
        remarks.pass_on(drift_notes(model.extents, figures.sizes[1:], figures.far_rows))
    if figures.unlabelled > figures.trimmed:
        remarks.note(f"no cluster, and so the label -1, for {counted(figures.unlabelled - figures.trimmed, 'row')}")
    if figures.trimmed:
        remarks.note(f"the model trims {counted(figures.trimmed, 'row')}; --ignore-limits gives every row a cluster")
    remarks.pass_on(notes_on_limits(model.rule.values, figures.loads))
    return figures.record(model, has_classes=request.truth is not None)


def label_files(
    model: Model,
    paths: Sequence[str],
    request: ReadSettings,
    threads: int,
    keeps_cells: bool = False,
    remarks: Remarks | None = None,
    mapped: Map = map,
) -> Generator[LabelledBlock, None, None]:
    """Yield the labelled blocks of some files. Without `remarks`, their notes and warnings are not said."""
    remarks = remarks or Remarks(lambda _: None, strict=False)
    # `mapped` may read a few blocks ahead. `itertools.tee` would hold dozens.
    waiting: deque[FileBlock] = deque()
    with closing(read_blocks(paths, model, Wanted(request, model.known, keeps_cells), remarks)) as blocks:

        def places_and_points() -> Iterator[tuple[str, int, Any]]:
            layout, first_row = None, 0
            for block in blocks:
                if block.layout is None or block.layout is not layout:  # A new file begins.
                    layout, first_row = block.layout, 0
                waiting.append(block)
                yield block.path, first_row, block.points
                first_row += block.points.shape[0]

        for labels, distances in mapped(partial(_assign, model, request.missing, threads), places_and_points()):
            rows = waiting.popleft()
            if rows.totals:  # The rule "zero" would take them for rows of zeros.
                labels[rows.totals], distances[rows.totals] = -1, np.nan
            yield LabelledBlock(rows, labels, distances)


def _assign(model: Model, missing: str, threads: int, block: tuple[str, int, Any]) -> tuple[np.ndarray, np.ndarray]:
    path, first_row, points = block
    try:
        # Under the rule "error" the reader has refused any missing value by now, so a row of NaN is a total.
        return model.assign(points, "drop" if missing == "error" else missing, threads)
    except CellError as error:
        raise InputError(f"{shown_name(path)}: {error.at_row(first_row + error.row)}") from None
    except InputError as error:
        raise InputError(f"{shown_name(path)}: {error}") from None


def write_labelled_blocks(blocks: Generator[LabelledBlock, None, None], path: FilePath) -> None:
    """Write blocks, which must have kept their cells, as the table of `--table`."""
    with ExitStack() as outputs:
        table_writer = _TableWriter(path, outputs)
        for block in outputs.enter_context(closing(blocks)):
            table_writer.add(block)


class _TableWriter:
    """Writes `--table`. It opens the file at the first block, whose layout it needs, and `outputs` closes it."""

    def __init__(self, path: FilePath, outputs: ExitStack, far_beyond: ClusterExtents | None = None) -> None:
        self._path = path
        self._far_beyond = far_beyond
        self._outputs = outputs
        self._table: Any = None

    def add(self, block: LabelledBlock) -> None:
        rows = block.rows
        if self._table is None:
            table = labelled_table(self._path, rows.layout, self._far_beyond)
            self._table = self._outputs.enter_context(_sparing_the_others(table))
        self._table.continue_with_file(rows.layout, shown_name(rows.path))
        self._table.add(rows.written, block.labels, block.distances)


@contextmanager
def _sparing_the_others(output: AbstractContextManager[Any]) -> Iterator[Any]:
    """Open an output. A pipe is written on leaving; if its reader has gone by then, the other outputs must stay."""
    with ExitStack() as stack:
        yield stack.enter_context(output)
        with suppress(BrokenPipeError):
            stack.close()


class _Figures:
    """Adds up the figures of `--json`. The blocks' sums are added as fractions, which cannot overflow."""

    def __init__(self, model: Model) -> None:
        self.sizes = np.zeros(len(model.searched_centers) + 1, np.int64)  # The first counts the rows with the label -1.
        self.far_rows = 0  # Among those with a cluster.
        self.trimmed = 0
        self.loads = np.zeros(len(model.searched_centers))
        self._extents = model.extents
        self._layouts: list[Any] = []  # That of each file.
        self._sse = Fraction()
        self._weight = Fraction()
        self._agreement = Agreement()

    @property
    def unlabelled(self) -> int:
        return int(self.sizes[0])

    @property
    def far_share(self) -> float | None:
        """The share of the rows that are trimmed or lie beyond their cluster's radius, if the model has radii."""
        measured = int(self.sizes[1:].sum()) + self.trimmed
        return (self.far_rows + self.trimmed) / measured if self._extents and measured else None

    @property
    def unseen_share(self) -> float:
        """At least this share of the rows has a value that the model never saw, and so cannot be measured there."""
        by_column = (
            [reader.unseen_cells for reader in layout.readers.values() if isinstance(reader, KnownCategories)]
            for layout in self._layouts
        )
        return sum(max(counts, default=0) for counts in by_column) / int(self.sizes.sum())

    def add(self, block: LabelledBlock) -> None:
        if block.rows.layout is not None and block.rows.layout not in self._layouts[-1:]:
            self._layouts.append(block.rows.layout)
        if self._extents:
            is_far = self._extents.is_far(block.labels, np.sqrt(block.distances))
            self.far_rows += int((is_far & (block.labels >= 0)).sum())
        self.trimmed += int(((block.labels < 0) & ~np.isnan(block.distances)).sum())
        if block.rows.classes is not None:
            self._agreement.add(block.rows.classes, block.labels)
        weights = np.where(block.labels < 0, 0.0, 1.0 if block.rows.weights is None else block.rows.weights)
        self.loads += np.bincount(block.labels + 1, weights, len(self.sizes))[1:]
        self.sizes += np.bincount(block.labels + 1, minlength=len(self.sizes))
        unit = math.ldexp(0.5, math.frexp(weights.max())[1])  # Without it, the products of tiny weights underflow.
        self._sse += Fraction(min(np.nansum(weights / unit * block.distances), sys.float_info.max)) * Fraction(unit)
        self._weight += Fraction(weights.sum())

    def record(self, model: Model, has_classes: bool) -> dict[str, Any]:
        record = {
            "record": "predict",
            "n": int(self.sizes.sum()),
            "k": len(self.sizes) - 1,
            "columns": model.known.names,
            "sizes": self.sizes[1:].tolist(),
            "unlabelled": self.unlabelled,
            "sse": _as_float(self._sse),
            "distortion": _as_float(self._sse / self._weight) if self._weight else None,
            "standardized": model.scaling is not None,
            "far_share": self.far_share,
            "shares": (self.sizes[1:] / max(self.sizes[1:].sum(), 1)).tolist(),
            "model_shares": model.extents.shares.tolist() if model.extents else None,
        }
        if not model.gives_nearest:
            record |= {"loads": self.loads.tolist(), "trimmed": self.trimmed}
        return record | self._agreement.scores() if has_classes else record


def _as_float(total: Fraction) -> float:
    if total > sys.float_info.max:
        raise InputError("the weighted sum of squared distances overflows; scale the data or the weights down")
    return float(total)
