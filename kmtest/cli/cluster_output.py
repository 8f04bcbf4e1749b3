"""What `kmtest cluster` writes once its searches have ended."""

from __future__ import annotations

import json
from functools import cached_property
from typing import Any, NamedTuple

from kmtest.api import assign, seeded_stream
from kmtest.cli.cluster_input import Problem
from kmtest.cli.file_checks import is_stdout, print_lines
from kmtest.cli.searches import Searches, in_original_units
from kmtest.files import writer
from kmtest.files.source import shown_name
from kmtest.output import result_summary as summary
from kmtest.output.dump import result_record
from kmtest.output.plots.figure_files import save_figure
from kmtest.runtime.threads import available_threads
from kmtest.script.host import to_stderr


class Outputs(NamedTuple):
    labels: str | None
    centers: str | None
    plot: str | None
    json: bool
    summary: bool


class Findings:
    """`result` is the only one, or that of the suggested k."""

    def __init__(self, problem: Problem, searches: Searches) -> None:
        self.problem, self.searches = problem, searches
        self.threads = searches.settings["threads"] or available_threads()
        self.scores: list[float | None] = []
        self.chosen = 0
        if len(problem.ks) > 1:
            from kmtest.search.choose_k import Silhouette, suggest

            self.silhouette = Silhouette(problem.data, seeded_stream(searches.seed), self.threads)
            self.scores = [self.silhouette.score(result.centers) for result in searches.results]
            self.chosen = suggest(self.scores)
        self.results = [in_original_units(result, problem.scaling) for result in searches.results]
        self.result = self.results[self.chosen]

    def deliver(self, wanted: Outputs) -> None:
        if self.scores and not (wanted.summary or wanted.json):
            to_stderr(f"note: the suggested k is {self.result.k}")
        # The answer comes first, as labels can take long. A closed pipe must not cost the files, though.
        try:
            if wanted.summary or wanted.json:
                print_lines(self.json_lines() if wanted.json else self.summary_lines())
        finally:
            files = (
                (wanted.centers, self.write_centers),
                (wanted.labels, self.write_labels),
                (wanted.plot, self.write_plot),
            )
            for path, write in sorted(files, key=lambda file: is_stdout(file[0])):
                if path is not None:
                    write(path)

    @cached_property
    def labels(self) -> Any:
        searched = self.searches.results[self.chosen]
        if searched.labels is not None:
            return searched.labels
        return assign(self.problem.data, searched.centers, searched.engine, self.threads)[0]

    def summary_lines(self) -> list[str]:
        problem, standardized = self.problem, self.problem.scaling is not None
        lines = [summary.data_line(shown_name(problem.path), problem.data, standardized), ""]
        if self.scores:
            sample = self.silhouette.size if self.silhouette.is_sampled else None
            lines += [*summary.range_lines(self.results, self.scores, self.chosen, sample), ""]
        return lines + summary.result_lines(self.result, problem.names, standardized)

    def json_lines(self) -> list[str]:
        lines = []
        for place, result in enumerate(self.results):
            record = result_record(result, 1 if self.searches.one_for_all else place + 1)
            record |= {"columns": self.problem.names, "standardized": self.problem.scaling is not None}
            if self.scores:
                record |= {"silhouette": self.scores[place], "suggested": place == self.chosen}
            lines.append(json.dumps(record, allow_nan=False))
        return lines

    def write_centers(self, path: str) -> None:
        writer.write_points(path, self.result.centers, self.problem.names)

    def write_labels(self, path: str) -> None:
        writer.write_labels(path, self.labels)

    def write_plot(self, path: str) -> None:
        from kmtest.output.plots import result_plots as plots

        problem, name = self.problem, shown_name(self.problem.path)
        if self.scores:
            figure = plots.k_figure(self.results, self.scores, self.chosen, name, problem.scaling is not None)
        else:
            centers = self.searches.results[self.chosen].centers
            figure = plots.cluster_figure(problem.data, centers, self.labels, problem.names, name, problem.scaling)
        save_figure(figure, path)
