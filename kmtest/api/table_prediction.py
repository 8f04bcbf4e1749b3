"""`predict_file`: new rows, labelled by a model a block at a time. The command `kmtest predict` is a call of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from kmtest.api.block_labelling import LabelledBlock, TableWriter, label_files
from kmtest.api.drift import drift_notes
from kmtest.api.keywords import gather_keywords
from kmtest.api.prediction_figures import PredictionFigures
from kmtest.api.remarks import Remarks
from kmtest.backends import backend_for
from kmtest.data.missing_rules import USUAL_FOR_FILES
from kmtest.data.point_kinds import BLOCKS, DENSE
from kmtest.engines import AUTO, REMOTE, EngineSettings
from kmtest.errors import InputError, one_of, python_warning
from kmtest.files.array_writing import label_writer
from kmtest.files.failed_outputs import FailedOutputs, SeparateOutput
from kmtest.files.patterns import matching_files
from kmtest.files.tables.labelled import table_format
from kmtest.files.tables.read_settings import NOT_FOR_PREDICT, Column, Columns, ReadSettings
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names
from kmtest.model import Model
from kmtest.model_reading import load_model
from kmtest.options import MAX_FAR
from kmtest.output.limits_text import notes_on_limits
from kmtest.output.result_summary import counted
from kmtest.runtime.threads import available_threads


def predict_file(
    model: Model | FilePath,
    data: FilePath | Sequence[FilePath],
    *,
    labels: FilePath | None = None,
    table: FilePath | None = None,
    flag_far: bool = False,
    max_far: float | None = None,
    ignore_limits: bool = False,
    top: int | None = None,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    truth: Column | None = None,
    weights: Column | None = None,
    missing: str | None = None,
    dates: str = "auto",
    sheet: str | int | None = None,
    array: str | None = None,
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
    show: Callable[[dict[str, Any]], None] = lambda _: None,
    take: Callable[[np.ndarray], None] = lambda _: None,
    take_distances: Callable[[np.ndarray], None] = lambda _: None,
    **reading: Any,
) -> dict[str, Any]:
    """Label the rows of files by a model, and return the figures of `kmtest predict --json`.

    The arguments are that command's flags. Memory does not grow with the files, and bad data leave no output written.

    Args:
        model: A `Model`, or its file.
        data: A file, several files, a pattern or a folder.
        labels, table: The files to write.
        flag_far: Add the column `far` to the table: 1 for a row beyond its cluster's radius, and otherwise 0.
        max_far: The greatest share of such rows that is not an error.
        ignore_limits: Give each row its nearest center, whatever size limits or trimming the model's search had.
        top: Give each row its so many nearest centers, as `Model.nearest` does. The figures are those of the nearest.
        columns, exclude, truth, weights, dates, sheet, array, separator, decimal, header, header_row, quotes, totals,
            encoding: How to read the files, as for `read_points`. By default the model's columns are found by name.
        missing: The rule for missing values. The default is the model's "drop" or "zero", and else "partial".
        threads: By default, the CPUs that the process may use.
        engine, scheduler: With engine "dask" or a scheduler's address, the distances are measured on a Dask cluster.
        strict: Make warnings errors.
        say: It is called with each note and warning.
        show: It is called with the figures, even if an output could not be written.
        take, take_distances: They are called with the labels of each block, and with the distances.
    """
    keywords = gather_keywords(
        locals(), reading, [name for name in ReadSettings.flags() if name not in NOT_FOR_PREDICT]
    )
    paths = matching_files(file_names(data))
    threads = EngineSettings(threads=threads).threads or available_threads()
    is_remote = one_of("engine", engine, (AUTO.name, REMOTE.name)) == REMOTE.name or bool(scheduler)
    check_outputs({"labels": labels, "table": table}, [*paths, None if isinstance(model, Model) else file_name(model)])
    if table is not None:
        table_format(table)
    if not isinstance(model, Model):
        model = load_model(model)
    if top is not None:
        top = model.checked_count(top, "top")
    leaves_rule = (ignore_limits or bool(top)) and not model.gives_nearest
    if leaves_rule:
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

    if leaves_rule and not ignore_limits:
        remarks.note(
            "--top gives the nearest centers, as --ignore-limits does; under the model's size limits or trimming, a "
            "row's cluster may be another"
        )

    figures = PredictionFigures(model)
    with FailedOutputs() as failures, ExitStack() as stack:
        mapped = stack.enter_context(backend_for(BLOCKS if is_remote else DENSE, scheduler).open_map())
        # The outputs are opened outside the reading, whose errors name the data file.
        writers: dict[SeparateOutput, Callable[[LabelledBlock], None]] = {}
        if labels is not None:
            output = stack.enter_context(SeparateOutput(failures))
            with output.writing():
                write_labels = output.open(label_writer(labels, top))
                writers[output] = lambda block: write_labels(block.nearest[0] if block.nearest else block.labels)
        if table is not None:
            output = stack.enter_context(SeparateOutput(failures))
            writers[output] = TableWriter(table, output.open, far_beyond).add
        blocks = label_files(model, paths, request, threads, table is not None, remarks, mapped, top)
        for block in stack.enter_context(closing(blocks)):
            found, squares = block.nearest or (block.labels, block.distances)
            take(found)
            take_distances(np.sqrt(squares))
            for output, write in writers.items():
                if not output.has_failed:
                    with output.writing():
                        write(block)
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
        stack.close()
        _note_changes(model, figures, remarks, sees_drift=not leaves_rule)
        record = figures.record(model, has_classes=request.truth is not None)
        show(record)
    return record


def _note_changes(model: Model, figures: PredictionFigures, remarks: Remarks, sees_drift: bool) -> None:
    """Add notes on how the new rows differ from the model's. Its shares and radii hold only under its own rule."""
    if model.extents and figures.sizes[1:].any() and sees_drift:
        remarks.pass_on(drift_notes(model.extents, figures.sizes[1:], figures.far_rows))
    if figures.unlabelled > figures.trimmed:
        remarks.note(f"no cluster, and so the label -1, for {counted(figures.unlabelled - figures.trimmed, 'row')}")
    if figures.trimmed:
        remarks.note(
            f"too far from every center, and so trimmed: {counted(figures.trimmed, 'row')}; "
            "--ignore-limits gives them a cluster"
        )
    remarks.pass_on(notes_on_limits(model.rule.values, figures.loads))
