"""Runs a whole experiment: first the cells that have no dump yet, then the tables and the report from all dumps."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kmtest.data.value_kinds import whole
from kmtest.distributed.client import connect
from kmtest.engines import REMOTE
from kmtest.errors import InputError, MissingExtra, printable, python_warning
from kmtest.experiment import MOST_JOBS
from kmtest.experiment.comparison import comparison_csv
from kmtest.experiment.default_figures import figures_to_draw
from kmtest.experiment.figure_layout import arrange_figure
from kmtest.experiment.folder import Folder, open_folder
from kmtest.experiment.grid_plan import Cell, Plan
from kmtest.experiment.latex_tables import summary_tex
from kmtest.experiment.report_page import report_html
from kmtest.experiment.result_rows import (
    PROBLEM,
    Row,
    compare_with_brute,
    fill_in_excess,
    read_row,
    results_csv,
    share_lower_bounds,
    summary_csv,
)
from kmtest.experiment.spec import Experiment, read_experiment
from kmtest.experiment.summary_tables import summary_text
from kmtest.files.array_writing import write_labels
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.shipped import own_or_shipped
from kmtest.files.writer import FilePath, file_name

_MOST_FIGURE_FILES = 99  # Their names begin with two digits.
_MOST_MESSAGES = 20  # at most this many failures are printed, and at most this many warnings


class Batch(NamedTuple):
    """What `run_experiment` returns."""

    cells: int  # the number of cells in the grid
    rows: list[Row]  # the rows of results.csv, each a dict by column name
    failed: list[str]  # an error message for each cell that failed
    summary: str  # the text that `kmtest experiment` prints


def run_experiment(
    file: FilePath,
    output: FilePath | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    data: FilePath | None = None,
    trial: bool = False,
    check: bool = False,
    say: Callable[[str], None] = python_warning,
    progress: Callable[[int, int], None] = lambda done, total: None,
    show: Callable[[str], None] = lambda _: None,
) -> Batch:
    """Run the experiment in a YAML file, or resume it if its output folder already holds results.

    Args:
        file: the experiment's YAML file.
        output: the folder for the results. The default is FILE-results (FILE-trial for a trial) in the working
            directory.
        jobs: how many cells run at the same time on this machine.
        scheduler: the address of a Dask scheduler. If it is given, the cells run on that cluster.
        data: the folder of the files that the experiment names `$DATA/...`. The default is the environment variable
            KMTEST_DATA.
        trial: run a small version, with one repeat, two numbers on each axis and 500 points.
        check: only check the file and count its cells.
        say: called with each notice.
        progress: called with the number of finished cells and the number of all cells.
        show: called with the summary, even if one of the tables could not be written.
    """
    file = own_or_shipped(file_name(file))
    jobs = whole(1, MOST_JOBS).check("jobs", jobs)
    experiment = read_experiment(file)
    data_folder = file_name(data) if data else os.environ.get("KMTEST_DATA") or None
    plan = Plan(experiment, data_folder, trial)
    if scheduler is not None and any(f"\nengine {REMOTE.name}\n" in cell.script for cell in plan.cells):
        raise InputError(f"a cell on a cluster's worker cannot use engine {REMOTE.name} itself; leave out --scheduler")
    _check_figure_sizes(experiment, plan)
    for notice in plan.skipped:
        say(f"skipped: {notice}")
    total = len(plan.cells)
    if check:
        summary = f"{printable(file, 300)}: {total:,} cells"
        show(summary)
        return Batch(total, [], [], summary)

    output = file_name(output) if output else f"{Path(file).stem}-{'trial' if trial else 'results'}"
    cluster = nullcontext() if scheduler is None else connect(scheduler)
    with cluster as client, open_folder(output) as folder, FailedOutputs() as failures:
        run = _Run(experiment, plan, folder, say)
        kept = len(run.rows)
        try:
            run.run_pending(jobs, client, progress)
        except KeyboardInterrupt:
            say(f"{len(run.rows):,} of {total:,} cells are done; the same command resumes")
            raise
        finally:
            run.write_tables(trial, failures)
        run.write_report(trial, failures)
        report = printable(os.path.join(output, "report.html"), 300)
        counts = f"{len(run.rows) - kept:,} run, {kept:,} kept, {len(run.failed):,} failed"
        summary = f"{summary_text(experiment.parts, run.rows)}\n{total:,} cells: {counts}. See {report}"
        show(summary)
    rows = [{name: value for name, value in row.items() if name != PROBLEM} for row in run.rows]
    return Batch(total, rows, run.failed, summary)


def _check_figure_sizes(experiment: Experiment, plan: Plan) -> None:
    """Raise before any cell runs if the file asks for a figure with too many panels or lines."""
    labels = [cell.labels for cell in plan.cells]
    for figure in experiment.figures:
        if figure.node is None:
            continue
        excess = arrange_figure(figure, labels, experiment.axes).excess
        if excess:
            raise figure.node.error(f"the figure '{printable(figure.title)}' {excess}; narrow it with `where`")


class _Run:
    """One call of `run_experiment`: the cells that are finished, those still to run, and the folder to fill."""

    def __init__(self, experiment: Experiment, plan: Plan, folder: Folder, say: Callable[[str], None]) -> None:
        self.experiment = experiment
        self.plan = plan
        self.folder = folder
        self.say = say
        folder.prepare(plan)
        self._rows: dict[str, Row] = {}  # the finished cells, by name
        for cell in plan.cells:
            if cell.keeps_labels and not folder.labels_of(cell).exists():
                continue
            row = read_row(cell, folder.dump_of(cell))
            if row:
                self._rows[cell.name] = row
        self.pending = [cell for cell in plan.cells if cell.name not in self._rows]
        self.failed: list[str] = []
        self.notices: list[str] = []

    @property
    def rows(self) -> list[Row]:
        """The rows of the finished cells, in the order of the grid."""
        return [self._rows[cell.name] for cell in self.plan.cells if cell.name in self._rows]

    def run_pending(self, jobs: int, client: Any, progress: Callable[[int, int], None]) -> None:
        """Run the unfinished cells on the Dask cluster of `client`, or in `jobs` local processes if it is None."""
        if not self.pending:
            return
        from kmtest.distributed.remote_cells import run_remotely
        from kmtest.experiment.cell_runner import Outcome, run_cell_with_files
        from kmtest.experiment.process_pool import run_locally

        if client is None:
            outcomes = run_locally(self.pending, str(self.folder.path.absolute()), jobs)
        else:
            outcomes = run_remotely(
                run_cell_with_files,
                [(cell, [self.plan.inputs[name] for name in cell.inputs]) for cell in self.pending],
                lambda cell, error: Outcome(error=f"cells/{cell.name}.in: {error}"),
                client,
            )
        with closing(outcomes):
            progress(len(self._rows), len(self.plan.cells))
            for done, (cell, outcome) in enumerate(outcomes, len(self._rows) + 1):
                self._store_outcome(cell, outcome)
                progress(done, len(self.plan.cells))

    def _store_outcome(self, cell: Cell, outcome: Any) -> None:
        """Write a cell's dump and labels to the folder, or record its failure."""
        if outcome.error is not None:
            self.failed.append(printable(outcome.error, 1000))
            if len(self.failed) <= _MOST_MESSAGES:
                self.say(f"failed: {self.failed[-1]}")
            return
        machines = self.folder.manifest["machines"]
        if outcome.machine not in machines:
            self.folder.record(machines=[*machines, outcome.machine])
        if outcome.labels is not None:
            write_labels(self.folder.labels_of(cell), outcome.labels)
        self.folder.write(f"cells/{cell.name}.jsonl", outcome.dump)
        row = read_row(cell, self.folder.dump_of(cell))
        assert row is not None
        self._rows[cell.name] = row
        for warning in outcome.warnings:
            if len(self.notices) < _MOST_MESSAGES:
                self._say_once(warning)

    def _say_once(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self.say(message)

    def write_tables(self, trial: bool, failures: FailedOutputs) -> None:
        """Write the tables from the finished cells. The best known costs are not those of a trial's samples."""
        fill_in_excess(self.rows, {} if trial else self.experiment.best_known, self._say_once)
        share_lower_bounds(self.rows)
        compare_with_brute(self.plan.cells, self._rows)
        for name, table in {"results.csv": results_csv, "summary.csv": summary_csv}.items():
            with failures.put_off():
                self.folder.write(name, table(self.rows, self.experiment.axes))
        comparison = comparison_csv(self.experiment, self.rows, self._say_once)
        for name, text in {
            "comparison.csv": comparison,
            "summary.tex": summary_tex(self.experiment, self.rows),
        }.items():
            with failures.put_off():
                if not self.folder.write_unless_foreign(name, text):
                    self._say_once(f"note: {name} is not written, as the folder has a file of yours with that name")

    def write_report(self, trial: bool, failures: FailedOutputs) -> None:
        """Draw the figures, complete the manifest, and write report.html."""
        figures = self._draw_figures(failures)
        self.folder.record(
            title=self.experiment.title,
            date=time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime()),
            trial=trial,
            cells=len(self.plan.cells),
            failed=self.failed,
            skipped=self.plan.skipped,
            notices=self.notices,
            own_methods={name: code.label for (role, name), code in self.plan.own_code.items() if role == "method"},
            own_code={" ".join(key): code.label for key, code in self.plan.own_code.items()},
        )
        self.folder.write("report.html", report_html(self.experiment, self.rows, figures, self.folder.manifest))

    def _draw_figures(self, failures: FailedOutputs) -> list[tuple[str, Path]]:
        """Save every figure that can be drawn, and return their titles and files."""
        from kmtest.experiment.grid_figures import draw_figure
        from kmtest.experiment.performance_profile import profile_figure
        from kmtest.output.plots.figure_files import save_figure

        drawn = []
        rows = self.rows

        def dump_of(row: Row) -> Path:
            return self.folder.path / "cells" / f"{row['cell']}.jsonl"

        drawings = [
            (spec.title, partial(draw_figure, spec, rows, self.experiment.axes, dump_of))
            for spec in figures_to_draw(self.experiment)
        ]
        for part in self.experiment.parts[: _MOST_FIGURE_FILES - len(drawings)]:
            title = f"{part.prefix}performance profile"
            drawings.append((title, partial(profile_figure, part, rows, title)))
        for number, (title, draw) in enumerate(drawings, 1):
            try:
                figure = draw()
            except MissingExtra as error:
                self._say_once(f"note: no figures, as {error}")
                break
            except InputError as error:
                self._say_once(f"note: the figure '{printable(title)}' is left out: {error}")
                continue
            if figure is not None:
                slug = re.sub("[^a-z0-9]+", "-", title.lower())[:50].strip("-")
                path = self.folder.path / "figures" / f"{number:02}-{slug}.png"
                path.parent.mkdir(exist_ok=True)
                with failures.put_off():
                    save_figure(figure, path, dpi=110)
                    drawn.append((title, path))
        self.folder.replace_figures([path.name for _, path in drawn])
        return drawn
