"""The files that `cluster_file` can write: a small writer for each, and one table of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from kmtest.data.point_kinds import PointsKind
from kmtest.errors import InputError, one_of
from kmtest.files import array_writing, writer
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.writer import FilePath, file_name
from kmtest.output.cluster_profiles import row_distances
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.plots.figure_files import figure_format, save_figure


class Output(NamedTuple):
    """One kind of file. Its name in `OUTPUTS` is its keyword and its flag."""

    write: Callable[[ClusteredFile, FilePath], None]
    check_name: Callable[[str], object] | None = None  # Refuses, before the search, a name that cannot be written.
    needs_cells: bool = False  # Whether the reader must keep the cells as they were written.


def _write_model(found: ClusteredFile, path: FilePath) -> None:
    found.result.save(path)


def _write_centers(found: ClusteredFile, path: FilePath) -> None:
    array_writing.write_centers(path, found.result.centers, found.prepared.input.columns)


def _write_labels(found: ClusteredFile, path: FilePath) -> None:
    array_writing.write_labels(path, found.labels)


def _check_table_name(path: str) -> None:
    from kmtest.files.tables.labelled import table_format

    table_format(path)


def _write_table(found: ClusteredFile, path: FilePath) -> None:
    from kmtest.files.tables.labelled import labelled_table
    from kmtest.output.column_table import sheet_rows

    if found.read.files is not None:  # The cells of several files, of a sample or of Dask's workers were not kept.
        from kmtest.api.block_labelling import (
            label_files,
            request_for_model,
            write_files_with_answers,
            write_labelled_blocks,
        )

        paths, request = found.read.files
        model = found.result.model
        if found.read.sampled_from or found.prepared.points.kind.is_remote:
            request = request_for_model(request, model)
            write_labelled_blocks(label_files(model, paths, request, found.context.threads, keeps_cells=True), path)
        else:
            write_files_with_answers(model, paths, request, [found.labels, np.sqrt(row_distances(found))], path)
        return
    origin = found.read.origin
    assert origin is not None
    with labelled_table(path, origin.layout) as table:
        table.add(origin.written, [found.labels, np.sqrt(row_distances(found))])
        table.add_sheet("profiles", partial(sheet_rows, found))


def _write_plot(found: ClusteredFile, path: FilePath) -> None:
    from kmtest.output.file_report import clusters_figure, range_figure

    save_figure(range_figure(found) if found.silhouettes else clusters_figure(found), path)


def _check_report_name(path: str) -> None:
    if writer.suffix_of(path) in (".pdf", ".png", ".svg", ".docx", ".xlsx"):
        raise InputError("the report is a web page; end its name in .html")


def _write_report(found: ClusteredFile, path: FilePath) -> None:
    from kmtest.output.file_report import report_page

    page = report_page(found)
    with writer.binary_output(path) as file:
        file.write(page.encode(errors="replace"))


# They are written in this order, so that the quickest to write are the first to be safe.
OUTPUTS = {
    "model": Output(_write_model),
    "centers": Output(_write_centers),
    "labels": Output(_write_labels),
    "table": Output(_write_table, _check_table_name, needs_cells=True),
    "plot": Output(_write_plot, figure_format),
    "report": Output(_write_report, _check_report_name, needs_cells=True),
}


def checked_outputs(paths: Mapping[str, FilePath | None], kind: PointsKind) -> dict[str, str]:
    """Return the outputs that are asked for, in their order. One that could not be written is refused."""
    asked = {}
    for name, output in OUTPUTS.items():
        path = paths.get(name)
        if path is not None:
            kind.check("output", f"--{name}", [f"--{each}" for each in OUTPUTS])
            asked[name] = file_name(path)
            if output.check_name:
                output.check_name(asked[name])
    return asked


def write_outputs(found: ClusteredFile, paths: Mapping[str, FilePath | None]) -> None:
    """Write the outputs that have a path."""
    due = [(one_of("output", name, OUTPUTS), path) for name, path in paths.items() if path is not None]
    for name, _ in due:
        has_cells = found.read.origin.written if found.read.origin else found.vocabulary is not None and name != "table"
        if OUTPUTS[name].needs_cells and not has_cells and not (found.read.files and name == "table"):
            raise InputError(f"{name} needs the file's cells, which were not kept; give {name}= to cluster_file itself")
    write_each([(name, path, partial(OUTPUTS[name].write, found)) for name, path in due], found.note)


def write_each(due: list[tuple[str, FilePath, Callable[[FilePath], None]]], note: Callable[[str], None]) -> None:
    """Call each output's writer with its path. A failure does not cost the others. Pipes may wait, so come last."""
    due.sort(key=lambda output: writer.is_pipe(output[1]))
    with FailedOutputs() as failures:
        for place, (_, path, write) in enumerate(due):
            try:
                with failures.put_off():
                    write(path)
            except BrokenPipeError:
                if place == len(due) - 1:
                    raise
            except KeyboardInterrupt:
                note(f"not written: {', '.join(f'--{name}' for name, *_ in due[place:])}")
                raise
