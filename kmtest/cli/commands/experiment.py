"""`kmtest experiment FILE.yaml`."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import click

from kmtest.errors import InputError, printable

MOST_JOBS = 1024


@click.command()
@click.argument("file", metavar="FILE.yaml")
@click.option("-o", "--output", metavar="FOLDER", help="Default: FILE-results, in the working directory.")
@click.option("-j", "--jobs", type=click.IntRange(1, MOST_JOBS), metavar="N", help="Cells at a time. Default: 1.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the cells on this Dask cluster.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False),
    metavar="FOLDER",
    help="Where the files named $DATA/... are. Default: the variable KMTEST_DATA.",
)
@click.option("--trial", is_flag=True, help="A small version: one repeat, two numbers to an axis, 500 points.")
@click.option("--check", is_flag=True, help="Check the file and count its cells, but run nothing.")
def command(
    file: str, output: str | None, jobs: int | None, scheduler: str | None, data: str | None, trial: bool, check: bool
) -> int:
    """Run a grid of searches, and write dumps, tables, figures and a report. A second call resumes."""
    if jobs and scheduler is not None:
        raise click.UsageError("--jobs is for this machine; with --scheduler, the workers decide")
    if output in ("-", ""):
        raise click.UsageError("-o names a folder; an experiment cannot go to standard output")
    from kmtest.distributed.client import connect
    from kmtest.experiment.batch import Run
    from kmtest.experiment.folder import open_folder
    from kmtest.experiment.grid_plan import Plan
    from kmtest.experiment.spec import read_experiment
    from kmtest.experiment.summary_tables import summary_text

    experiment = read_experiment(file)
    plan = Plan(experiment, data or os.environ.get("KMTEST_DATA") or None, trial)
    if scheduler is not None and any("\nengine dask\n" in cell.script for cell in plan.cells):
        raise InputError("a cell on a Dask worker cannot use engine dask itself; leave out --scheduler")
    for notice in plan.skipped:
        _say(f"skipped: {notice}")
    if check:
        click.echo(f"{printable(file, 300)}: {len(plan.cells):,} cells")
        return 0
    output = output or f"{Path(file).stem}-{'trial' if trial else 'results'}"
    with nullcontext() if scheduler is None else connect(scheduler) as client, open_folder(output) as folder:
        run = Run(experiment, plan, folder, _say)
        total, kept = len(plan.cells), len(run.rows)
        try:
            with _progress(kept, total) as advance:
                run.run_pending(jobs or 1, client, advance)
        except KeyboardInterrupt:
            _say(f"{len(run.rows):,} of {total:,} cells are done; the same command resumes")
            raise
        finally:
            run.write_tables()
        run.write_report(trial)
    click.echo(summary_text(experiment.parts, run.rows))
    report = printable(os.path.join(output, "report.html"), 300)
    click.echo(
        f"{total:,} cells: {len(run.rows) - kept:,} run, {kept:,} kept, {len(run.failed):,} failed. See {report}"
    )
    return int(bool(run.failed))


def _say(message: str) -> None:
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)  # the progress bar puts a stream of its own there


@contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[], None]]:
    if sys.stderr is None or not sys.stderr.isatty() or done == total:
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), "cells", progress.TimeElapsedColumn()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=2) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda: bar.advance(task)
