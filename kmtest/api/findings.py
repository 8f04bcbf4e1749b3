"""What `cluster_file` has found, and the forms in which it can be told."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from kmtest.api import assign, seeded_stream
from kmtest.api.search_series import SearchSeries, in_original_units
from kmtest.api.table_problem import Problem
from kmtest.data.local_points import LocalPoints
from kmtest.files import writer
from kmtest.files.source import shown_name
from kmtest.output import result_summary
from kmtest.output.dump import result_record
from kmtest.output.plots.figure_files import save_figure
from kmtest.runtime.threads import available_threads


class Findings:
    """`results` has one for each k, with centers in the file's units. `result` is the only or the suggested one."""

    def __init__(self, problem: Problem, searches: SearchSeries, excerpt: LocalPoints | None) -> None:
        self._problem, self._searches, self._excerpt = problem, searches, excerpt
        self._threads = searches.settings.threads or available_threads()
        self.columns = problem.columns
        self.silhouettes: list[float | None] = []
        self._chosen = 0
        if len(problem.ks) > 1:
            from kmtest.search.choose_k import Silhouette, suggest

            assert excerpt is not None
            self._silhouette = Silhouette(excerpt, seeded_stream(searches.seed), self._threads)
            self.silhouettes = [self._silhouette.score(result.centers) for result in searches.results]
            self._chosen = suggest(self.silhouettes)
        self._searched = searches.results[self._chosen]
        self.results = [in_original_units(result, problem.scaling) for result in searches.results]
        self.result = self.results[self._chosen]

    @cached_property
    def labels(self) -> Any:
        """Each row's cluster in `result`."""
        if self._searched.labels is not None:
            return self._searched.labels
        return assign(self._problem.data, self._searched.centers, self._searched.engine, self._threads)[0]

    def summary(self) -> str:
        """For a person to read."""
        problem, standardized = self._problem, self._problem.scaling is not None
        lines = [result_summary.data_line(shown_name(problem.name), problem.data, standardized), ""]
        if self.silhouettes:
            sample = self._silhouette.size if self._silhouette.is_sampled else None
            lines += [*result_summary.range_lines(self.results, self.silhouettes, self._chosen, sample), ""]
        return "\n".join(lines + result_summary.result_lines(self.result, self.columns, standardized))

    def records(self) -> list[dict[str, Any]]:
        """For a program to read: one for each k, fit for JSON."""
        records = []
        for place, result in enumerate(self.results):
            record = result_record(result, 1 if self._searches.one_for_all else place + 1)
            record |= {"columns": self.columns, "standardized": self._problem.scaling is not None}
            if self.silhouettes:
                record |= {"silhouette": self.silhouettes[place], "suggested": place == self._chosen}
            records.append(record)
        return records

    def _write_centers(self, path: writer.FilePath) -> None:
        writer.write_points(path, self.result.centers, self.columns)

    def _write_labels(self, path: writer.FilePath) -> None:
        writer.write_labels(path, self.labels)

    def _write_plot(self, path: writer.FilePath) -> None:
        from kmtest.output.plots.result_plots import cluster_figure, k_figure

        problem, shown, centers = self._problem, self._excerpt, self._searched.centers
        name = shown_name(problem.name)
        if self.silhouettes:
            figure = k_figure(self.results, self.silhouettes, self._chosen, name, problem.scaling is not None)
        else:
            assert shown is not None
            labels = (
                self.labels if shown is problem.data else assign(shown, centers, self.result.engine, self._threads)[0]
            )
            name = f"a sample of {name}" if shown.n < problem.data.n_weighted else name
            figure = cluster_figure(shown, centers, labels, self.columns, name, problem.scaling)
        save_figure(figure, path)

    def write(self, **paths: writer.FilePath | None) -> None:
        """Any of `centers`, `labels` and `plot`. Standard output comes last, so that a closed pipe costs no file."""
        for name, path in sorted(paths.items(), key=lambda output: writer.is_stdout(output[1])):
            if path is not None:
                getattr(self, f"_write_{name}")(path)
