"""What the directives do to a script's settings, data and centers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from kmtest.api import ForUser
from kmtest.data.array_checks import as_points
from kmtest.data.declarations import Declared
from kmtest.data.dense import DensePoints
from kmtest.data.directions import at_length_one, in_metric
from kmtest.data.generators.distributions import Sampler, slow_line
from kmtest.data.generators.random_stream import Stream
from kmtest.data.generators.recipe import Recipe
from kmtest.data.local_points import LocalPoints
from kmtest.data.point_kinds import SPARSE
from kmtest.data.usable_rows import RowMap, usable_points
from kmtest.engines import AUTO, BRUTE, ENGINES, EngineSettings, make_engine
from kmtest.engines.support.distance import own_distances
from kmtest.engines.support.protocol import Engine
from kmtest.errors import InputError, strict_error, to_stderr
from kmtest.files import writer
from kmtest.files.bundled import bundled_points
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.output import LEVELS
from kmtest.output.kmltest import listings
from kmtest.output.kmltest.script_report import TREE, Report
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.registry import loaded
from kmtest.runtime.threads import available_threads
from kmtest.script.directives import DIRECTIVES
from kmtest.script.host import Host
from kmtest.script.stage_formula import stage_limit
from kmtest.search.driver import check_k, checked_centers, planned, run_search
from kmtest.search.events import Listener, Result
from kmtest.search.methods import METHODS
from kmtest.search.settings import Settings

_MISMATCH = 1e-6  # in squared distance, as kmltest allows

Chosen = TypeVar("Chosen", bound=Declared)


class Actions(Listener, ABC):
    """`do_<name>` runs before a setting's new value is stored in `given`, so it can see the old one."""

    def __init__(self, host: Host, report: Report) -> None:
        self.host, self.report = host, report
        self.given: dict[str, Any] = {}  # only what the script or the options have set
        self.stream = Stream()
        self.sampler = Sampler(self.stream)
        self.new_clusters = False
        self.data: LocalPoints | None = None
        self.rows = RowMap(0)
        self.truth: np.ndarray | None = None  # each point's class
        self.column_names: list[str] | None = None
        self.start: np.ndarray | None = None
        self.current: Result | np.ndarray | None = None  # the last result, or start centers set since

    @abstractmethod
    def place(self) -> str:
        """The script and line being run."""

    def warned(self, message: str) -> None:
        if self.host.strict:
            raise strict_error(message)
        self.host.flush()
        self.host.warn(f"{self.place()}: warning: {message}")

    def value(self, name: str) -> Any:
        return self.given.get(name, DIRECTIVES[name].default)

    def _data(self, directive: str) -> LocalPoints:
        if self.data is None:
            raise InputError(f"{directive} needs data: put gen_data_pts, read_data_pts or read_image before it")
        return self.data

    def _declared(self, settings: type[Chosen], **others: Any) -> Chosen:
        """What the script has set of these settings."""
        return settings(**{name: self.given[name] for name in settings.declared() if name in self.given} | others)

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

    # Data

    def _draw(self, count: int, dim: int) -> tuple[np.ndarray, Recipe]:
        recipe = self._declared(Recipe, dim=dim)
        points = self.sampler.draw(recipe, count, self.new_clusters)
        self.new_clusters = False
        return points, recipe

    def do_gen_data_pts(self) -> None:
        renewed = self.new_clusters
        points, recipe = self._draw(self.value("data_size"), self.value("dim"))
        source = {"source": "generated", **asdict(recipe), "seed": self.value("seed"), "rng": self.value("rng")}
        data = DensePoints(points, source=source | {"dim": points.shape[1]})
        self.report.generated(points, recipe, self.sampler, renewed)
        self._use(data, None)

    def _read(self, path: str, request: ReadSettings) -> Any:
        from kmtest.files.tables.reader import read_table

        self.host.will_read(path)
        table = read_table(path, request)
        for note in table.notes:
            self.host.warn(f"{self.place()}: note: {note}")
        for warning in table.warnings:
            self.warned(warning)
        return table

    def do_read_data_pts(self, path: str) -> None:
        from kmtest.files.tables.reader import points_in

        nothing = {"columns": "*", "exclude": "-", "truth": "-", "weights": "-", "sheet": "-"}
        limit, unset = (
            self.given.get("data_size"),
            {name: None for name in nothing if self.given.get(name) == nothing[name]},
        )
        request = self._declared(ReadSettings, limit=limit, **unset)
        table = self._read(path, request)
        if table.truncated:
            self.warned(f"{path} holds more points than data_size, so only the first {limit} are read")
            self.report.warning("data_size too small; input file truncated")
        read = points_in(table, path, request, {"source": "file", "file": path})
        assert isinstance(read.data, LocalPoints) and read.rows
        self.report.read(read.data, path)
        self._use(read.data, table.names)
        self.rows, self.truth = read.rows, None if read.truth is None else read.rows.of_points(read.truth)

    def do_read_image(self, path: str) -> None:
        from kmtest.files.images.pictures import read_image

        self.host.will_read(path)
        block = self.value("image_block")
        data = DensePoints(read_image(path, block), source={"source": "image", "file": path, "image_block": block})
        self.report.read(data, path)
        self._use(data, None)

    def do_load_data(self, name: str) -> None:
        block = self.value("image_block")
        data = DensePoints(
            bundled_points(name, block), source={"source": "bundled", "name": name, "image_block": block}
        )
        self.report.read(data, name)
        self._use(data, None)

    def do_sample_data_pts(self, count: int) -> None:
        data = self._data("sample_data_pts")
        if count < data.n:
            kept = np.sort(self.stream.spawn().choice(data.n, count, replace=False))
            weights = None if data.weights is None else data.weights[kept]
            truth = None if self.truth is None else self.truth[kept]
            self._use(
                usable_points(data.as_given()[kept], weights, "partial", data.source | {"sampled_from": data.n})[0],
                self.column_names,
            )
            self.truth = truth

    def _use(self, data: LocalPoints, column_names: list[str] | None) -> None:
        self.data, self.column_names, self.start, self.current = data, column_names, None, None
        self.rows, self.truth = RowMap(data.n), None
        if self.host.dump:
            self.host.dump.describe(data)
        if self.report.level >= TREE:
            from kmtest.tree.cell_tree import cell_tree

            tree, _ = cell_tree(data.as_dense(), self.value("split_rule"), self.value("bucket_size"))
            self.report.lines(listings.tree_lines(tree, self.report.digits))

    # Centers

    def do_gen_centers(self) -> None:
        name = self.value("distribution")
        if name != "slow_line":
            centers = self._draw(self.value("kcenters"), self.data.dim if self.data else self.value("dim"))[0]
        elif self.given.get("kcenters", 2) == 2:
            centers = slow_line(self.data.n if self.data else self.value("data_size"))[-2:]
        else:
            raise InputError(f"slow_line has two start centers, but kcenters is {self.value('kcenters')}")
        self._start_from(centers, name)

    def do_sample_centers(self) -> None:
        data = self._seen("sample_centers")[0]
        check_k(self.value("kcenters"), data)
        self._start_from(data.sample(self.value("kcenters"), self.stream, self.value("replacement") == "on"), "sample")

    def do_read_centers(self, path: str) -> None:
        points = self._read(path, self._declared(ReadSettings).dialect()).points
        self._start_from(as_points(points, "start centers")[0], path)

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

    def _assign(self, directive: str, centers: np.ndarray, engine: str = AUTO.name) -> tuple[Engine, float]:
        data = self._seen(directive)[0]
        engine = engine if ENGINES[engine].serves(data.kind) else AUTO.name
        made = make_engine(engine, data, len(centers), self._declared(EngineSettings))
        return made, made.evaluate(at_length_one(centers) if data.is_spherical else centers).sse

    def do_get_distortion(self) -> None:
        data, current = self._seen("get_distortion")[0], self._current("get_distortion")
        sse = current.sse if isinstance(current, Result) else self._assign("get_distortion", current)[1]
        self.report.distortion(sse, sse / data.total_weight)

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
        self.host.enter_context(loaded(planned(settings, data.kind)[1].session)(settings.scheduler))
        listeners = [*self.host.begin_search(self.value("title")), self.report, self]
        listeners.append(ForUser(self.rows, self.column_names, self.value("missing")))
        with interrupts_held():
            self.current = result = run_search(data, settings, self.stream, self.start, listeners)
        if self.truth is not None:
            from kmtest.output.agreement import Agreement

            self.report.agreement(Agreement().add(self.truth, self.rows.of_points(result.labels)).scores())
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
        points = self._data("write_data_pts").rows()
        writer.write_points(self._writable(path), points, self.column_names)

    def do_write_centers(self, path: str) -> None:
        current = self._current("write_centers")
        centers = current.centers if isinstance(current, Result) else current
        writer.write_points(self._writable(path), centers, self.column_names)

    def do_write_assignments(self, path: str) -> None:
        current = self._current("write_assignments")
        if isinstance(current, Result):
            labels = current.labels
        else:
            labels = self._seen("write_assignments")[1].spread(self._assign("write_assignments", current)[0].labels())
        writer.write_labels(self._writable(path), np.asarray(labels))
