"""What `cluster_file` has found, and the forms in which it can be told."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kmtest.api import assign, seeded_stream
from kmtest.api.search_series import SearchSeries
from kmtest.api.table_problem import Problem
from kmtest.data.metrics import COSINE
from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.engines.support.distance import own_distances
from kmtest.errors import MissingExtra, OutputError
from kmtest.evaluation.agreement import Agreement
from kmtest.files import array_writing, writer
from kmtest.files.source import shown_name
from kmtest.files.tables.cell_syntax import COMMA
from kmtest.files.tables.column_choice import KnownColumns
from kmtest.model import Model
from kmtest.output import result_summary
from kmtest.output.cluster_profiles import Clustered, profiles, short_names, value_counts
from kmtest.output.dump import result_record
from kmtest.output.plots.figure_files import distinct_colors, figure_bytes, save_figure
from kmtest.runtime.threads import available_threads
from kmtest.search.events import Result


class FileClustering:
    """`results` has one for each k, with centers in the file's units. `result` is the only or the suggested one."""

    def __init__(self, problem: Problem, searches: SearchSeries, excerpt: LocalPoints | None) -> None:
        self._problem, self._searches, self._excerpt = problem, searches, excerpt
        self._threads = searches.settings.threads or available_threads()
        self.columns = problem.columns
        self.silhouettes: list[float | None] = []
        self._chosen = 0
        if len(problem.ks) > 1:
            from kmtest.evaluation.silhouette import Silhouette, suggest

            assert excerpt is not None
            self._silhouette = Silhouette(excerpt, seeded_stream(searches.seed), self._threads)
            whole = None if searches.interrupted else problem.data
            self.silhouettes = [self._silhouette.score(result, whole) for result in searches.results]
            self._chosen = suggest(self.silhouettes)
        self._searched = searches.results[self._chosen]
        self.results = [self._for_user(result) for result in searches.results]
        self.result = self.results[self._chosen]
        self.agreements = [scores for place in range(len(self.results)) if (scores := self._against_truth(place))]

    def _against_truth(self, place: int) -> dict[str, float | None]:
        read = self._problem.read
        if read.truth is not None:
            return Agreement().add(read.truth, self._rows_labels(self._searches.results[place])).scores()
        if read.files is None or read.files[1].truth is None:
            return {}
        figures = self._read_again(self.results[place])
        return {name: figures[name] for name in ("ari", "nmi")}

    def _read_again(self, result: Result, table: writer.FilePath | None = None) -> dict[str, Any]:
        """For files whose cells were not kept. Their remarks have been made."""
        from kmtest.api.table_prediction import predict_file

        assert self._problem.read.files
        paths, request = self._problem.read.files
        reading = {name: getattr(request, name) for name in request.flags()}
        return predict_file(result.model, paths, table=table, threads=self._threads, say=lambda _: None, **reading)

    def _for_user(self, searched: Result) -> Result:
        problem, origin, rows = self._problem, self._problem.read.origin, self._problem.read.rows
        places, width = (origin.places, len(origin.layout.targets) or None) if origin else (None, None)
        has_commas = origin is not None and origin.layout.numbers is COMMA
        signs = origin.layout.percent_signs(origin.places) if origin else None
        known = KnownColumns(problem.data.dim, self.columns, places if width else None, width, has_commas, signs)
        model = Model(searched.centers, known, problem.missing, problem.scaling, searched.metric)
        # Only the centers change their units: the distortion stays the one that was minimised.
        result = replace(searched, centers=model.centers, columns=self.columns, missing=problem.missing)
        result.model, result.smaller = model, [self._for_user(smaller) for smaller in searched.smaller]
        result.labels = result.labels if rows is None or result.labels is None else rows.spread(result.labels)
        return result

    def _points_labels(self, searched: Result) -> Any:
        if searched.labels is not None:
            return searched.labels
        return assign(self._problem.data, searched.centers, searched.engine, self._threads)[0]

    def _rows_labels(self, searched: Result) -> Any:
        rows, labels = self._problem.read.rows, self._points_labels(searched)
        return labels if rows is None else rows.spread(labels)

    @cached_property
    def labels(self) -> Any:
        """Each row's cluster in `result`, or -1."""
        return self._rows_labels(self._searched)

    @cached_property
    def _clustered(self) -> Clustered:
        data, rows, origin = self._problem.data, self._problem.read.rows, self._problem.read.origin
        assert isinstance(data, LocalPoints) and rows and origin
        distances = own_distances(data, self._searched.centers, rows.of_points(self.labels), self._threads)
        centers = self.result.centers
        if data.is_spherical:  # a direction says nothing of a column's size, so the rows' own means stand for it
            labels, data = rows.of_points(self.labels), self._problem.read.data
            assert isinstance(data, LocalPoints)
            weights, centers = data.weights_at(), np.zeros(centers.shape)
            np.add.at(
                centers, labels, data.rows() * (weights / np.bincount(labels, weights).clip(5e-324)[labels])[:, None]
            )
        return Clustered(
            data, self._problem.scaling, centers, self.labels, rows.spread(distances, np.nan), rows, origin
        )

    def summary(self) -> str:
        """For a person to read."""
        problem, standardized = self._problem, self._problem.scaling is not None
        lines = [result_summary.data_line(shown_name(problem.name), problem.data, standardized), ""]
        if self.silhouettes:
            sample = self._silhouette.size if self._silhouette.is_sampled else None
            lines += [*result_summary.range_lines(self.results, self.silhouettes, self._chosen, sample), ""]
        lines += result_summary.result_lines(self.result, self.columns, standardized)
        lines += result_summary.agreement_lines(self._agreement)
        if thin := self._thin_mean_lines():
            lines += ["", *thin]
        return "\n".join(lines)

    def _thin_mean_lines(self) -> list[str]:
        data, searched = self._problem.data, self._searched
        if data.kind is not INCOMPLETE or searched.sizes is None:
            return []
        assert isinstance(data, LocalPoints)
        counts = value_counts(data, self._points_labels(searched), searched.k)
        return result_summary.thin_mean_lines(searched, self.columns, counts)

    @property
    def _agreement(self) -> dict[str, float | None]:
        return self.agreements[self._chosen] if self.agreements else {}

    def records(self) -> list[dict[str, Any]]:
        """For a program to read: one for each k, fit for JSON."""
        records = []
        for place, result in enumerate(self.results):
            record = result_record(result, 1 if self._searches.one_for_all else place + 1)
            record |= {"columns": self.columns, "standardized": self._problem.scaling is not None}
            record |= {"metric": result.metric}
            if self.silhouettes:
                record |= {"silhouette": self.silhouettes[place], "suggested": place == self._chosen}
            records.append(record | (self.agreements[place] if self.agreements else {}))
        return records

    def _write_centers(self, path: writer.FilePath) -> None:
        array_writing.write_points(path, self.result.centers, self.columns)

    def _write_labels(self, path: writer.FilePath) -> None:
        array_writing.write_labels(path, self.labels)

    def _write_model(self, path: writer.FilePath) -> None:
        self.result.save(path)

    def _write_table(self, path: writer.FilePath) -> None:
        from kmtest.files.tables.labelled import labelled_table

        if self._problem.read.files:
            self._read_again(self.result, path)
            return
        found = self._clustered
        with labelled_table(path, found.origin.layout) as table:
            table.add(found.origin.written, found.labels, found.distances)

    def _cluster_figure(self) -> Any:
        from kmtest.output.plots.result_plots import cluster_figure

        problem, shown, centers = self._problem, self._excerpt, self._searched.centers
        assert shown is not None
        labels = (
            self._points_labels(self._searched)
            if shown is problem.data
            else assign(shown, centers, self.result.engine, self._threads)[0]
        )
        name = f"{'a sample of ' * (shown.n < problem.data.n_weighted)}{shown_name(problem.name)}"
        return cluster_figure(shown, centers, labels, self.columns, name, problem.scaling)

    def _k_figure(self) -> Any:
        from kmtest.output.plots.result_plots import k_figure

        name, standardized = shown_name(self._problem.name), self._problem.scaling is not None
        return k_figure(self.results, self.silhouettes, self._chosen, name, standardized)

    def _write_plot(self, path: writer.FilePath) -> None:
        save_figure(self._k_figure() if self.silhouettes else self._cluster_figure(), path)

    def _write_report(self, path: writer.FilePath) -> None:
        from kmtest.output.cluster_page import PageFacts, cluster_page

        found, result, names = self._clustered, self.result, short_names(self._clustered.origin)
        colors = picture = curve = None
        try:
            picture = figure_bytes(self._cluster_figure(), "png")
            curve = figure_bytes(self._k_figure(), "png") if self.silhouettes else None
            colors = [f"#{bytes((255 * color).round().astype(np.uint8)).hex()}" for color in distinct_colors(result.k)]
        except MissingExtra as error:
            self._searches.pass_on([f"the report has no pictures, as {error}"], [])
        about = [("search", result_summary.search_line(result)), ("seed", str(self._searches.seed))]
        about.append(("sum of squared distances", f"{result.sse:.6g}{' (standardized)' * (found.scaling is not None)}"))
        about += [(line[:3], line[3:].strip()) for line in result_summary.agreement_lines(self._agreement)]
        facts = PageFacts(
            name=os.path.basename(shown_name(self._problem.name)),
            k=result.k,
            rows=found.rows.count,
            column_names=names,
            coordinates=[names[column] for column in found.origin.places],
            is_standardized=found.scaling is not None,
            is_cosine=result.metric == COSINE,
            about=about,
            remarks=self._searches.remarks,
            colors=colors,
            picture=picture,
            curve=curve,
            choice=result_summary.range_table(self.results, self.silhouettes, self._chosen) if self.silhouettes else [],
        )
        page = cluster_page(profiles(found), facts, found.data.n)
        with writer.binary_output(path) as file:
            file.write(page.encode(errors="replace"))

    def write(self, **paths: writer.FilePath | None) -> None:
        """Outputs by their flags' names. One that fails costs no other. Pipes, which may wait, come last."""
        due = [(name, path) for name, path in paths.items() if path is not None]
        due.sort(key=lambda output: writer.is_pipe(output[1]))
        failures: list[str] = []
        for place, (name, path) in enumerate(due):
            try:
                getattr(self, f"_write_{name}")(path)
            except BrokenPipeError:
                if place == len(due) - 1 and not failures:
                    raise
            except OutputError as error:
                failures.append(str(error))
            except KeyboardInterrupt:
                self._searches.say(f"note: not written: {', '.join(f'--{name}' for name, _ in due[place:])}")
                raise
        if failures:
            raise OutputError("\n".join(failures))
