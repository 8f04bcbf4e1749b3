"""`kmtest cluster --engine dask`: the same command, on files that only the workers read."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from kmtest.api import seeded_stream
from kmtest.cli.cluster_input import Problem, load_search
from kmtest.cli.cluster_output import Findings, Outputs
from kmtest.cli.searches import Searches, warn
from kmtest.distributed.block_engine import BlockLabels, Plan
from kmtest.distributed.block_points import BlockData, open_blocks
from kmtest.distributed.block_scaling import ScaledFiles, block_scaling
from kmtest.distributed.block_sources import FileSource
from kmtest.distributed.client import connect
from kmtest.files.writer import write_label_blocks
from kmtest.script.host import to_stderr
from kmtest.search.blockwise import block_settings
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
    """`name` stands for the files in the summary. The rest is as for `load_problem`."""
    given = searches.settings
    block_settings(Settings(1, given["method"], given["engine"], given["init"]))
    source = FileSource(paths, **reading)
    with connect(given["scheduler"]) as client, client.as_current(), ExitStack() as opened:
        data = opened.enter_context(open_blocks(source, None))
        _pass_on_remarks(data, searches.strict)
        names = list(data.names) if data.names else None
        ks, start = load_search(data, names, ks, start_file, reading, searches.strict)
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


class _BlockFindings(Findings):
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
