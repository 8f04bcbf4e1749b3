"""An experiment from end to end: run the cells that have no dump, then write the tables from all that have one."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from kmtest.errors import InputError, MissingExtra, printable
from kmtest.experiment.folder import Folder
from kmtest.experiment.grid_plan import Cell, Plan
from kmtest.experiment.report_page import report_html
from kmtest.experiment.result_rows import Row, compare_with_brute, read_row, results_csv, summary_csv
from kmtest.experiment.spec import Experiment

_MOST_SAID = 20  # of failures, and of warnings


class Run:
    def __init__(self, experiment: Experiment, plan: Plan, folder: Folder, say: Callable[[str], None]) -> None:
        self.experiment, self.plan, self.folder, self.say = experiment, plan, folder, say
        folder.prepare(plan)
        self._rows = {cell.name: row for cell in plan.cells if (row := read_row(cell, folder.dump_of(cell)))}
        self.pending = [cell for cell in plan.cells if cell.name not in self._rows]
        self.failed: list[str] = []
        self.notices: list[str] = []

    @property
    def rows(self) -> list[Row]:
        return [self._rows[cell.name] for cell in self.plan.cells if cell.name in self._rows]

    def run_pending(self, jobs: int, client: Any, advance: Callable[[], None]) -> None:
        """On the cluster of a Dask `client`, or else in `jobs` processes."""
        if not self.pending:
            return
        from kmtest.experiment.process_pool import run_locally
        from kmtest.experiment.remote import run_remotely

        if client is None:
            outcomes = run_locally(self.pending, str(self.folder.path.absolute()), jobs)
        else:
            outcomes = run_remotely(self.pending, self.plan.inputs, client)
        with closing(outcomes):
            for cell, outcome in outcomes:
                self._keep(cell, outcome)
                advance()

    def _keep(self, cell: Cell, outcome: Any) -> None:
        if outcome.error is not None:
            self.failed.append(printable(outcome.error, 1000))
            if len(self.failed) <= _MOST_SAID:
                self.say(f"failed: {self.failed[-1]}")
            return
        if outcome.machine not in (machines := self.folder.manifest["machines"]):
            self.folder.record(machines=[*machines, outcome.machine])
        self.folder.write(f"cells/{cell.name}.jsonl", outcome.dump)
        row = read_row(cell, self.folder.dump_of(cell))
        assert row is not None
        self._rows[cell.name] = row
        for warning in outcome.warnings:
            if len(self.notices) < _MOST_SAID:
                self._notice(warning)

    def _notice(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self.say(message)

    def write_tables(self) -> None:
        compare_with_brute(self.plan.cells, self._rows)
        self.folder.write("results.csv", results_csv(self.rows, self.experiment.axes))
        self.folder.write("summary.csv", summary_csv(self.rows, self.experiment.axes))

    def write_report(self, trial: bool) -> None:
        figures = self._draw_figures()
        self.folder.record(
            title=self.experiment.title,
            date=time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime()),
            trial=trial,
            cells=len(self.plan.cells),
            failed=self.failed,
            skipped=self.plan.skipped,
            notices=self.notices,
        )
        self.folder.write("report.html", report_html(self.experiment, self.rows, figures, self.folder.manifest))

    def _draw_figures(self) -> list[tuple[str, Path]]:
        from kmtest.experiment.grid_figures import draw_figure
        from kmtest.output.plots.figure_files import save_figure

        drawn, rows, cells = [], self.rows, self.folder.path / "cells"
        for number, spec in enumerate(self.experiment.figures, 1):
            try:
                figure = draw_figure(spec, rows, self.experiment.axes, lambda row: cells / f"{row['cell']}.jsonl")
            except MissingExtra as error:
                self._notice(f"note: no figures, as {error}")
                break
            except InputError as error:
                self._notice(f"note: the figure '{printable(spec.title)}' is left out: {error}")
                continue
            if figure is not None:
                slug = re.sub("[^a-z0-9]+", "-", spec.title.lower())[:50].strip("-")
                path = self.folder.path / "figures" / f"{number:02}-{slug}.png"
                path.parent.mkdir(exist_ok=True)
                save_figure(figure, path, dpi=110)
                drawn.append((spec.title, path))
        self.folder.replace_figures([path.name for _, path in drawn])
        return drawn
