"""The directives that change settings, set centers, search and write."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kmtest.api.row_search import prepare_centers, search_rows
from kmtest.assignment.fixed_centers import Assignment, assign_points
from kmtest.assignment.rules import NEAREST, rule_for
from kmtest.backends import backend_for
from kmtest.data.array_checks import as_points
from kmtest.data.generators.distributions import slow_line
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.engines import AUTO, BRUTE, EngineSettings
from kmtest.engines.one_pass import labels_by
from kmtest.engines.support.own_distances import own_distances
from kmtest.errors import InputError, to_stderr
from kmtest.evaluation.context import EvaluationContext
from kmtest.files import array_writing, writer
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.options import options_among
from kmtest.output import LEVELS
from kmtest.output.kmltest import listings
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.threads import available_threads
from kmtest.script.data_actions import DataActions
from kmtest.script.stage_formula import stage_limit
from kmtest.search.driver import check_k, check_rule, checked_centers, resolve_settings
from kmtest.search.events import Interrupted, Result
from kmtest.search.methods import METHODS
from kmtest.search.settings import OWN_SETTINGS, Settings

_MISMATCH = 1e-6  # kmltest lets a point's squared distance exceed the least by this much.


class Actions(DataActions):
    """The part of the interpreter that follows the data. A directive `name` is carried out by `do_name`."""

    # Settings with side effects

    def do_new_clust(self, _: int = 0) -> None:
        self.new_clusters = True

    do_dim = do_colors = do_new_clust

    def do_seed(self, seed: int) -> None:
        self.stream.seed(seed)

    def do_rng(self, generator: str) -> None:
        self.stream.use(generator)

    def do_kcenters(self, k: int) -> None:
        if k != self.value("kcenters"):
            self.start = None

    def do_init(self, seeding: str) -> None:
        if seeding != self.value("init"):
            self.start = None

    def do_metric(self, metric: str) -> None:
        if metric != self.value("metric") and isinstance(self.current, Result):
            self.current = self.current.model.searched_centers  # Its labels and its cost are those of the old metric.

    def do_header(self, _: str) -> None:
        self.given.pop("header_row", None)

    def do_header_row(self, _: int) -> None:
        self.given.pop("header", None)

    def do_max_tot_stage(self, *_: float) -> None:
        for method in METHODS:
            self.given.pop(f"{method}_max_tot_stage", None)

    def do_stats(self, level: str) -> None:
        level = "step" if level == "trace" else level
        self.report.level = LEVELS.index(level)
        self.report.echo(f"stats = {level}")

    def do_title(self, title: str) -> None:
        self.report.echo(f"title = {title}")

    def do_precision(self, digits: int) -> None:
        self.report.digits = digits

    def do_print_points(self, answer: str) -> None:
        self.report.print_points = answer == "yes"

    # Centers

    def do_gen_centers(self) -> None:
        name = self.value("distribution")
        data = None if self.prepared is None else self.prepared.input.points
        if name != "slow_line":
            centers = self._draw(self.value("kcenters"), data.dim if data else self.value("dim"))[0]
        elif self.given.get("kcenters", 2) == 2:
            centers = slow_line(data.n if data else self.value("data_size"))[-2:]
        else:
            raise InputError(f"slow_line has two start centers, but kcenters is {self.value('kcenters')}")
        self._start_from(self._in_search_units(centers), name)

    def do_sample_centers(self) -> None:
        points = self._rows_in_metric("sample_centers").points
        k = self.value("kcenters")
        check_k(k, points)
        self._start_from(points.sample(k, self.stream, self.value("replacement") == "on"), "sample")

    def do_read_centers(self, path: str) -> None:
        request = self._declared(ReadSettings).dialect()
        if self.prepared is not None and self.prepared.input.columns.date_coordinates():
            request = replace(request, columns="1..")  # Dates are read only from columns that are named.
        points = self._read(path, request).points
        self._start_from(self._in_search_units(as_points(points, "start centers")[0]), path)

    def _in_search_units(self, centers: np.ndarray) -> np.ndarray:
        return centers if self.prepared is None else prepare_centers(centers, len(centers), self.prepared)

    def _start_from(self, centers: np.ndarray, source: str) -> None:
        """Make these centers, which are in the units of the search, the start centers and the current ones."""
        if self.prepared is None:
            self.start = np.array(centers)
        else:
            self.start = checked_centers(centers, len(centers), self.prepared.points)
        self.current = self.start
        self.given["kcenters"] = len(centers)
        self.report.start_centers(centers, source)

    def _current_for(self, directive: str) -> Result | np.ndarray:
        """Return the current result or centers, or refuse a directive that needs them and comes too early."""
        if self.current is None:
            raise InputError(
                f"{directive} needs centers: put run_kmeans, gen_centers, sample_centers or read_centers before it, "
                "and after the data"
            )
        return self.current

    def _rows_in_metric(self, directive: str) -> PreparedRows:
        return self._rows_for(directive).with_metric(self.value("metric"))

    def _assign(self, prepared: PreparedRows, centers: np.ndarray) -> Assignment:
        """Assign the points to start centers, under the script's assignment rule."""
        settings = self._declared(EngineSettings, engine=AUTO.name)
        rule = rule_for(options_among(self.given))
        check_rule(rule, Settings(), prepared.points.kind)
        return assign_points(prepared.points, prepared.points.as_centers(centers), settings, rule)

    def do_get_distortion(self) -> None:
        prepared = self._rows_in_metric("get_distortion")
        current = self._current_for("get_distortion")
        found = current if isinstance(current, Result) else self._assign(prepared, current)
        self.report.distortion(found.sse, found.distortion)

    # Searching

    def do_run_kmeans(self, method: str) -> None:
        rows = self._rows_for("run_kmeans")
        self._note_late_choices()
        settings = self._search_settings(method, rows)
        if settings.validate and rule_for(options_among(self.given)) is not NEAREST:
            raise InputError(
                "validate checks nearest centers, which size limits and trimming overrule; use validate no"
            )
        kind = resolve_settings(settings, rows.points.kind)[1]
        self.host.enter_context(backend_for(kind, settings.scheduler).session())
        prepared = self._rows_in_metric("run_kmeans")
        prepared = prepared._replace(preparation=replace(prepared.preparation, missing=self.value("missing")))

        threads = settings.threads or available_threads()
        context = EvaluationContext(prepared.points, options_among(self.given), self.value("seed") or 1, threads)
        # Generated data have true classes too, but kmltest's report of them must not change. Only a dump scores them.
        has_classes_from_a_file = self.truth is not None and self.truth.dtype.kind == "O"
        if self.truth is not None and (has_classes_from_a_file or self.host.dump):
            context.classes = prepared.kept.of_points(self.truth)
            if self.host.dump:
                context.true_centers = self._true_centers(prepared, context.classes)

        listeners = [*self.host.begin_search(self.value("title")), self.report, self]
        is_kept = self.host.keeps_history  # Only a caller in Python gets the result, with its history and its model.
        try:
            with interrupts_held():
                result = search_rows(
                    prepared, settings, context, self.stream, self.start, listeners, is_kept, measures_extents=is_kept
                )
                self.current = result
                self._report_figures(result, context, has_classes_from_a_file)
        except Interrupted as interrupted:
            found = interrupted.result  # At the prompt, later directives use what was found so far.
            self.current = found.model.searched_centers if found.labels is None else found
            self._report_proof(found)
            raise
        if "yes" in (self.value("show_assignments"), self.value("validate")):
            self._show_and_validate(prepared, result, threads)
        self.host.flush()

    def _report_figures(self, result: Result, context: EvaluationContext, shows_agreement: bool) -> None:
        if result.loads is not None and not result.has_nearest_labels:
            loads = {"least_load": float(result.loads.min()), "greatest_load": float(result.loads.max())}
            self.report.evaluation("assignment", loads | {"trimmed": result.trimmed})
        for record in context.due_evaluations():
            if not record.needs_true_centers and (shows_agreement or not record.needs_classes):
                self.report.evaluation(record.name, {name: result.figures.get(name) for name in record.figures})
        self._report_proof(result)

    def _report_proof(self, result: Result) -> None:
        if "lower_bound" in result.figures:
            from kmtest.output.evidence_text import proof_sentences

            for sentence in proof_sentences(result):
                self.report.echo(sentence)

    def _true_centers(self, prepared: PreparedRows, classes: np.ndarray) -> np.ndarray | None:
        """Return the true centers in the units of the search. Only generated points as they are have their own."""
        from kmtest.evaluation.centroid_index import class_means

        if self.true_centers is None or prepared.preparation.transforms:
            return class_means(prepared.points, classes)
        return self.true_centers

    def _search_settings(self, method: str, rows: PreparedRows) -> Settings:
        """Return the settings for a search, with kmltest's formulas for the stage limits worked out."""
        k = self.value("kcenters")
        n = rows.points.n
        check_k(k, rows.points)
        own_limit = f"{method}_max_tot_stage"
        formula = self.given.get(own_limit, self.value("max_tot_stage"))
        is_limited = METHODS[method].is_endless or "max_tot_stage" in self.given or own_limit in self.given
        swap_formula = self.value("swap_max_run_stage")
        settings = self._declared(
            Settings,
            own={name: each.check(self.given[name]) for name, each in OWN_SETTINGS.items() if name in self.given},
            k=k,
            method=method,
            max_stages=stage_limit(formula, k, n) if is_limited else None,
            swap_limit=None if swap_formula is None else stage_limit(swap_formula, k, n),
        )
        shown_size = self.given.get("data_size", max(n, self.value("data_size")))
        self.report.shown_limit = stage_limit(formula, k, shown_size)
        return settings

    def _show_and_validate(self, prepared: PreparedRows, result: Result, threads: int) -> None:
        points = prepared.points
        assert isinstance(points, LocalPoints)
        centers = result.model.searched_centers
        labels = prepared.row_map.of_points(result.labels)
        measured = labels
        if result.trimmed:
            measured = np.where(labels < 0, labels_by(centers, points, threads), labels)
        distances = own_distances(points, centers, measured, threads)
        is_shown = self.value("show_assignments") == "yes"
        if is_shown:
            self.report.lines(listings.assignment_lines(labels, distances, self.report.digits))
        if self.value("validate") != "yes":
            return
        nearest = assign_points(points, centers, self._declared(EngineSettings, engine=BRUTE.name)).labels()
        wrong = np.flatnonzero(distances - own_distances(points, centers, nearest, threads) > _MISMATCH)
        if is_shown:
            self.report.line(f"  (Validating assignments.  Found {len(wrong)} mismatches.)")
        if len(wrong):
            raise InputError(
                f"validate: engine {result.engine} did not give {len(wrong)} points their nearest center, the "
                f"first being point {wrong[0]}; engine auto is exact"
            )

    # Output

    def do_print(self, word: str) -> None:
        self.host.flush()
        to_stderr(f"<{word}>")

    def do_dump(self, path: str) -> None:
        with self.host.writing(path):
            self.host.dump = None  # If this dump cannot be opened, its searches must not go to the one before.
            self.host.open_dump(path, self.value("dump_format"))

    def do_write_data_pts(self, path: str) -> None:
        points = self._input_points_for("write_data_pts")
        if writer.suffix_of(path) in (".npz", ".mtx") and points.kind is SPARSE:
            raise InputError("write_data_pts writes every value, and no sparse format; name a .npy or a text file")
        rows, columns = points.rows(), self._rows_for("write_data_pts").input.columns
        self.host.write_file(path, lambda name: array_writing.write_centers(name, rows, columns))

    def do_write_centers(self, path: str) -> None:
        current = self._current_for("write_centers")
        columns = None if self.prepared is None else self.prepared.input.columns
        if isinstance(current, Result):
            centers = current.centers
        else:
            centers = current if self.prepared is None else self.prepared.preparation.undo(current)
        self.host.write_file(path, lambda name: array_writing.write_centers(name, centers, columns))

    def do_write_assignments(self, path: str) -> None:
        current = self._current_for("write_assignments")
        if isinstance(current, Result):
            labels = current.labels
        else:
            prepared = self._rows_in_metric("write_assignments")
            labels = prepared.row_map.spread(self._assign(prepared, current).labels())
        self.host.write_file(path, lambda name: array_writing.write_labels(name, np.asarray(labels)))
