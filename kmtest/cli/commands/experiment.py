"""The command `kmtest experiment FILE.yaml`, which runs a grid of searches."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from kmtest.cli.flags import CommandWithPlugins, plugin_flag
from kmtest.errors import to_stderr
from kmtest.experiment import MOST_JOBS


@click.command(cls=CommandWithPlugins)
@click.argument("file", metavar="FILE.yaml")
@click.option(
    "-o", "--output", metavar="FOLDER", help="Where the results go. Default: FILE-results, in the working directory."
)
@click.option(
    "-j", "--jobs", type=click.IntRange(1, MOST_JOBS), metavar="N", help="How many cells run at a time. Default: 1."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the cells on this Dask cluster.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False),
    metavar="FOLDER",
    help="The folder of the files that are named $DATA/... Default: the environment variable KMTEST_DATA.",
)
@click.option("--trial", is_flag=True, help="Run a small version: one repeat, two numbers on each axis, 500 points.")
@click.option("--check", is_flag=True, help="Check the file and count its cells, but run nothing.")
@plugin_flag
def command(file: str, output: str | None, jobs: int | None, scheduler: str | None, **flags: Any) -> int:
    """Run a grid of searches, and write dumps, tables, figures and a report.

    Each search of the grid is a cell. If the command is interrupted, run it again to resume.
    """
    if jobs and scheduler is not None:
        raise click.UsageError("--jobs is for this machine; with --scheduler, the workers decide")
    if output in ("-", ""):
        raise click.UsageError("-o names a folder; an experiment cannot go to standard output")
    from kmtest.experiment.batch import run_experiment

    summaries: list[str] = []  # A summary is printed once the bar has gone, even if a table could not be written.
    try:
        with _progress_bar() as progress:
            callbacks: dict[str, Any] = {"say": to_stderr, "progress": progress, "show": summaries.append}
            done = run_experiment(file, output, jobs=jobs or 1, scheduler=scheduler, **callbacks, **flags)
    finally:
        for summary in summaries:
            click.echo(summary)
    return 1 if done.failed else 0


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a function that shows the number of finished cells in a bar. It does nothing if there is no terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), "cells", progress.TimeElapsedColumn()
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    bar = progress.Progress(*columns, console=console, transient=True, refresh_per_second=2)
    task = bar.add_task("")

    def draw(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if done < total:
            bar.start()
        else:
            bar.stop()

    try:
        yield draw
    finally:
        bar.stop()
