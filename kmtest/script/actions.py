"""What the directives do to a script's settings and centers, and its searches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kmtest.api import ForUser
from kmtest.data.array_checks import as_points
from kmtest.data.extremes import with_workable_weights
from kmtest.data.generators.distributions import slow_line
from kmtest.data.point_kinds import SPARSE
from kmtest.data.points import LocalPoints
from kmtest.engines import AUTO, BRUTE, ENGINES, EngineSettings, make_engine
from kmtest.engines.support.distance import own_distances
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError, to_stderr
from kmtest.files import array_writing, writer
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.output import LEVELS
from kmtest.output.kmltest import listings
from kmtest.preparation.usable_rows import RowMap, in_metric
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.registry import load_code
from kmtest.runtime.threads import available_threads
from kmtest.script.data_actions import DataActions
from kmtest.script.stage_formula import stage_limit
from kmtest.search.driver import check_k, checked_centers, resolve_settings, run_search
from kmtest.search.events import Listener, Result
from kmtest.search.methods import METHODS
from kmtest.search.settings import Settings

_MISMATCH = 1e-6  # in squared distance, as kmltest allows


class _Scorer(Listener):
    """Holds a result to the points' true classes, before any other listener sees it."""

    def __init__(self, classes: np.ndarray) -> None:
        self._classes = classes

    def finished(self, result: Result) -> None:
        from kmtest.evaluation.agreement import Agreement

        if result.labels is not None:
            result.agreement = Agreement().add(self._classes, np.asarray(result.labels)).scores()


class Actions(DataActions):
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
            self.current = self.current.centers  # its labels and distortion are those of the old one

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
        if name != "slow_line":
            centers = self._draw(self.value("kcenters"), self.data.dim if self.data else self.value("dim"))[0]
        elif self.given.get("kcenters", 2) == 2:
            centers = slow_line(self.data.n if self.data else self.value("data_size"))[-2:]
        else:
            raise InputError(f"slow_line has two start centers, but kcenters is {self.value('kcenters')}")
        self._start_from(self._scaled(centers), name)

    def do_sample_centers(self) -> None:
        data = self._seen("sample_centers")[0]
        check_k(self.value("kcenters"), data)
        self._start_from(data.sample(self.value("kcenters"), self.stream, self.value("replacement") == "on"), "sample")

    def do_read_centers(self, path: str) -> None:
        points = self._read(path, self._declared(ReadSettings).dialect()).points
        self._start_from(self._scaled(as_points(points, "start centers")[0]), path)

    def _scaled(self, centers: np.ndarray) -> np.ndarray:
        if self.scaling is None or self.data is None:
            return centers
        return self.scaling.apply(checked_centers(centers, len(centers), self.data))

    def _start_from(self, centers: np.ndarray, source: str) -> None:
        self.start = self.current = (
            checked_centers(centers, len(centers), self.data) if self.data else np.array(centers)
        )
        self.given["kcenters"] = len(centers)
        self.report.start_centers(centers, source)

    def _current(self, directive: str) -> Result | np.ndarray:
        if self.current is None:
            raise InputError(
                f"{directive} needs centers: put run_kmeans, gen_centers, sample_centers or read_centers before it, "
                "and after the data"
            )
        return self.current

    def _seen(self, directive: str) -> tuple[LocalPoints, RowMap]:
        """The points in the script's metric, and their places among the rows."""
        data, used = in_metric(self._data(directive), self.value("metric"))
        return data, self.rows.then(used)

    def _assign(self, directive: str, centers: np.ndarray, engine: str = AUTO.name) -> tuple[Engine, float, float]:
        """An engine that has assigned the points to these centers, their SSE and their distortion."""
        data, cost_unit = with_workable_weights(self._seen(directive)[0])
        engine = engine if ENGINES[engine].supports(data.kind) else AUTO.name
        made = make_engine(engine, data, len(centers), self._declared(EngineSettings))
        sse = made.evaluate(data.as_centers(centers)).sse
        return made, sse * cost_unit, sse / data.total_weight

    def do_get_distortion(self) -> None:
        self._seen("get_distortion")  # to refuse a script without data first
        current = self._current("get_distortion")
        if isinstance(current, Result):
            self.report.distortion(current.sse, current.distortion)
        else:
            self.report.distortion(*self._assign("get_distortion", current)[1:])

    # Searching

    def do_run_kmeans(self, method: str) -> None:
        data, k = self._data("run_kmeans"), self.value("kcenters")
        check_k(k, data)
        formula = self.given.get(f"{method}_max_tot_stage", self.value("max_tot_stage"))
        limited = METHODS[method].is_endless or not self.given.keys().isdisjoint(
            ["max_tot_stage", f"{method}_max_tot_stage"]
        )
        swap_formula = self.value("swap_max_run_stage")
        settings = self._declared(
            Settings,
            k=k,
            method=method,
            max_stages=stage_limit(formula, k, data.n) if limited else None,
            swap_limit=swap_formula and stage_limit(swap_formula, k, data.n),
        )
        shown_size = self.given.get("data_size", max(data.n, self.value("data_size")))
        self.report.shown_limit = stage_limit(formula, k, shown_size)
        self.host.enter_context(load_code(resolve_settings(settings, data.kind)[1].session)(settings.scheduler))
        is_reported = self.truth is not None and self.truth.dtype.kind == "U"  # kmltest's reports have no such block
        listeners: list[Listener] = (
            [_Scorer(self.truth)] if self.truth is not None and (is_reported or self.host.dump) else []
        )
        listeners += [*self.host.begin_search(self.value("title"), self.scaling), self.report, self]
        listeners.append(ForUser(self.rows, self.column_names, self.value("missing")))
        with interrupts_held():
            self.current = result = run_search(data, settings, self.stream, self.start, listeners)
        if self.scaling:
            from kmtest.model import model_of

            for each in (result, *result.smaller):
                each.model = replace(model_of(each), scaling=self.scaling)
        if is_reported and result.agreement:
            self.report.agreement(result.agreement)
        if "yes" in (self.value("show_assignments"), self.value("validate")):
            self._show_assignments(*self._seen("run_kmeans"), result)
        self.host.flush()

    def _show_assignments(self, data: LocalPoints, rows: RowMap, result: Result) -> None:
        threads, shown = self.value("threads") or available_threads(), self.value("show_assignments") == "yes"
        labels = rows.of_points(result.labels)
        distances = own_distances(data, result.centers, labels, threads)
        if shown:
            self.report.lines(listings.assignment_lines(labels, distances, self.report.digits))
        if self.value("validate") == "yes":
            nearest = self._assign("validate", result.centers, BRUTE.name)[0].labels()
            wrong = np.flatnonzero(distances - own_distances(data, result.centers, nearest, threads) > _MISMATCH)
            self.report.lines([f"  (Validating assignments.  Found {len(wrong)} mismatches.)"] * shown)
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
        self.host.open_dump(path)

    def _writable(self, path: str) -> str:
        self.host.flush()
        self.host.will_write(path)
        return path

    def do_write_data_pts(self, path: str) -> None:
        if writer.suffix_of(path) in (".npz", ".mtx") and self._data("write_data_pts").kind is SPARSE:
            raise InputError("write_data_pts writes every value, and no sparse format; name a .npy or a text file")
        points = (self.unscaled or self._data("write_data_pts")).rows()
        array_writing.write_points(self._writable(path), points, self.column_names)

    def do_write_centers(self, path: str) -> None:
        current = self._current("write_centers")
        centers = current.centers if isinstance(current, Result) else current
        centers = self.scaling.undo(centers) if self.scaling else centers
        array_writing.write_points(self._writable(path), centers, self.column_names)

    def do_write_assignments(self, path: str) -> None:
        current = self._current("write_assignments")
        if isinstance(current, Result):
            labels = current.labels
        else:
            labels = self._seen("write_assignments")[1].spread(self._assign("write_assignments", current)[0].labels())
        array_writing.write_labels(self._writable(path), np.asarray(labels))
