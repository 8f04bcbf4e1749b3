"""`kmtest cluster --engine dask`: the same command, on files that only the workers read."""

from __future__ import annotations

import signal
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from kmtest.api import seeded_stream
from kmtest.cli.cluster_input import Problem, load_start
from kmtest.cli.cluster_output import Outputs, _Findings
from kmtest.cli.files import is_stdout, print_lines
from kmtest.cli.searches import Searches, warn
from kmtest.data.blocks.dataset import BlockData, open_blocks
from kmtest.data.blocks.labels import write_label_blocks
from kmtest.data.blocks.scaling import ScaledFiles, block_scaling
from kmtest.data.blocks.sources import FileSource
from kmtest.data.dask_client import connect
from kmtest.engines.dask import BlockLabels, Plan
from kmtest.errors import InputError
from kmtest.script.host import to_stderr
from kmtest.search.blockwise import block_settings
from kmtest.search.driver import check_k, checked_centers
from kmtest.search.settings import Settings

_MOST_SHOWN, _LEAST_SHOWN, _MOST_SHOWN_VALUES = 20_000, 200, 20_000_000
_MOST_NOTES = 3


def cluster_on_dask(
    name: str,
    paths: Sequence[str],
    ks: range | None,
    start_file: str | None,
    standardized: bool,
    reading: dict[str, Any],
    searches: Searches,
    wanted: Outputs,
) -> None:
    """`name` stands for the files in the summary. The rest is as for `load_problem` and `deliver`."""
    given = searches.settings
    block_settings(Settings(1, given["method"], given["engine"], given["init"]))
    reading = reading | {"encoding": None if reading["encoding"] == "auto" else reading["encoding"]}
    source = FileSource(paths, **reading)
    with connect(given["scheduler"]) as client, client.as_current(), ExitStack() as opened:
        if given["scheduler"] is None:
            client.run(_ignore_interrupts)
        data = opened.enter_context(open_blocks(source, None))
        _pass_on_remarks(data, searches.strict)
        names = list(data.names) if data.names else None
        start = None if start_file is None else load_start(start_file, data.dim, names, reading, searches.strict)
        if ks is None:
            assert start is not None
            ks = range(len(start), len(start) + 1)
        for k in (ks[0], ks[-1]):
            check_k(k, data)
        try:
            start = None if start is None else checked_centers(start, ks[0], data)
        except InputError as error:
            raise InputError(f"--init: {error}") from None
        scaling = block_scaling(data) if standardized else None
        if scaling is not None:
            opened.close()
            data = opened.enter_context(open_blocks(ScaledFiles(paths, scaling, **reading), None))
            start = None if start is None else scaling.apply(start)
        problem = Problem(name, data, names, ks, start, scaling)
        # Drawn first, so that after Ctrl-C the answer needs no more of the cluster.
        excerpt = _excerpt(problem, data, searches.seed) if len(ks) > 1 or wanted.plot else problem
        searches.run(data, ks, start, scaling)
        _BlockFindings(problem, excerpt, searches).deliver(wanted)


def _ignore_interrupts() -> None:
    """A terminal's Ctrl-C reaches local workers too, and they are still needed for the labels."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _pass_on_remarks(data: BlockData, strict: bool) -> None:
    notes = list(dict.fromkeys(data.notes))
    for note in notes[:_MOST_NOTES]:
        to_stderr(f"note: {note}")
    if len(notes) > _MOST_NOTES:
        to_stderr(f"note: and {len(notes) - _MOST_NOTES:,} more notes on other files")
    for warning in data.warnings:
        warn(warning, strict)


def _excerpt(problem: Problem, data: BlockData, seed: int) -> Problem:
    size = min(_MOST_SHOWN, max(_LEAST_SHOWN, _MOST_SHOWN_VALUES // data.dim))
    name = f"a sample of {problem.path}" if size < data.n_weighted else problem.path
    return problem._replace(path=name, data=data.excerpt(size, seeded_stream(seed)))


class _BlockFindings(_Findings):
    """Silhouettes and plots are of the excerpt; all else is of the data."""

    def __init__(self, problem: Problem, excerpt: Problem, searches: Searches) -> None:
        searches.results[:] = [replace(result, labels=None) for result in searches.results]
        super().__init__(excerpt, searches)
        self.problem, self._excerpt = problem, excerpt

    def write_labels(self, path: str) -> None:
        data, centers = self.problem.data, self.searches.results[self.chosen].centers
        assert isinstance(data, BlockData)
        write_label_blocks(path, BlockLabels(data, Plan(len(centers)), centers), data.n)

    def write_plot(self, path: str) -> None:
        whole, self.problem = self.problem, self.problem if self.scores else self._excerpt
        super().write_plot(path)
        self.problem = whole

    def deliver(self, wanted: Outputs) -> None:
        if self.scores and not (wanted.summary or wanted.json):
            to_stderr(f"note: the suggested k is {self.result.k}")
        # The labels take long, so what is printed comes first; a closed pipe must not cost the files, though.
        try:
            if wanted.summary or wanted.json:
                print_lines(self.json_lines() if wanted.json else self.summary_lines())
        finally:
            files = [
                (wanted.centers, self.write_centers),
                (wanted.plot, self.write_plot),
                (wanted.labels, self.write_labels),
            ]
            for path, write in sorted(files, key=lambda file: is_stdout(file[0])):
                if path is not None:
                    write(path)
