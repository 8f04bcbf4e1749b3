"""kmltest's report. Programs parse it, so its fixed text and spacing must stay as they are, to the byte."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kmtest import __version__
from kmtest.data.generators.distributions import Sampler, cluster_separation
from kmtest.data.generators.recipe import Recipe
from kmtest.data.points import LocalPoints, Points
from kmtest.output import LEVELS
from kmtest.output.kmltest import listings
from kmtest.output.sink import Sink
from kmtest.search.events import Listener, Result, Stage
from kmtest.search.methods import METHODS
from kmtest.search.settings import Settings

SILENT, _, SUMMARY, _, _, STAGE, STEP, CENTERS, TREE = range(len(LEVELS))
_BANNER = (
    "-" * 60,
    "kmtest: a testbed for k-means clustering",
    f"    Version: {__version__}",
    "    Reads the scripts of David Mount's kmltest (KMlocal 1.7)",
    "    Directives: kmtest help",
    "-" * 60,
    "",
)


class Report(Listener):
    """Writes the report of a script. Without a sink it writes nothing."""

    def __init__(self, sink: Sink | None) -> None:
        self.sink = sink
        self.level = SUMMARY
        self.digits = 4
        self.print_points = False
        self.shown_limit = 0  # For its report, kmltest works the stage limit out again from `data_size`.

    def line(self, text: str) -> None:
        if self.sink:
            self.sink.write(text + "\n")

    def lines(self, texts: Iterable[str]) -> None:
        if self.sink:
            for text in texts:
                self.line(text)

    def _fields(self, width: int, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            self.line(f"  {name:<{width}} = {self._value(value)}")

    def _value(self, value: Any) -> str:
        if isinstance(value, list):
            return " ".join(map(self._value, value))
        return self._number(value) if isinstance(value, float) else str(value)

    def _number(self, value: float) -> str:
        return f"{value:.{self.digits}g}"

    def banner(self) -> None:
        self.lines(_BANNER)

    def echo(self, text: str) -> None:
        if self.level > SILENT:
            self.line(text)

    def warning(self, text: str) -> None:
        self.line(f"kmlocal: WARNING----->{text}<-------------WARNING")

    def error(self, text: str) -> None:
        self.line(f"kmlocal: ERROR------->{text}<-------------ERROR")

    def generated(self, points: np.ndarray, recipe: Recipe, sampler: Sampler, renewed: bool) -> None:
        if self.level > SILENT and self.sink:
            self.line("[Generating Data Points:")
            self._fields(13, {"data_size": len(points), "dim": points.shape[1], "distribution": recipe.distribution})
            self._recipe(recipe, sampler, renewed)
        self._close_points("Data_Points", points)

    def _recipe(self, recipe: Recipe, sampler: Sampler, renewed: bool) -> None:
        name = recipe.distribution
        if name in ("gauss", "clus_gauss", "clus_orth_flats", "multi_clus"):
            self._fields(13, {"std_dev": recipe.std_dev})
        elif name == "clus_ellipsoids":
            small = f"{self._number(recipe.std_dev)} (small) "
            self._fields(13, {"std_dev": small, "std_dev_lo": recipe.std_dev_lo, "std_dev_hi": recipe.std_dev_hi})
        elif name in ("co_gauss", "co_laplace"):
            self._fields(13, {"corr_coef": recipe.corr_coef})
        if name.startswith("clus_"):
            self._fields(13, {"colors": recipe.colors})
            if renewed:
                self.line("  (cluster centers regenerated)")
        if name in ("clus_orth_flats", "clus_ellipsoids"):
            self._fields(13, {"max_dim": recipe.max_clus_dim})
        elif name == "multi_clus":
            self._fields(13, {"n_clusters": sampler.cluster_count})
        elif name == "clus_gauss":
            means = sampler.clusters[name].means
            self._fields(13, {"cluster_sep": cluster_separation(means, recipe.std_dev)})
            if self.level >= TREE:
                self.lines(listings.point_lines("Cluster_Centers", means, self.digits))

    def read(self, data: LocalPoints, file_name: str) -> None:
        if self.level > SILENT:
            self.line("[Read Data Points:")
            self._fields(10, {"data_size": data.n, "file_name": file_name, "dim": data.dim})
            self._close_points("Data_Points", data.rows() if self.print_points else np.empty(0))

    def start_centers(self, centers: np.ndarray, source: str) -> None:
        if self.level > SILENT:
            self.line("[Start Centers:")
            self._fields(8, {"kcenters": len(centers), "source": source})
            self._close_points("Center_Points", centers)

    def _close_points(self, title: str, points: np.ndarray) -> None:
        if self.print_points:
            self.lines(listings.point_lines(title, points, self.digits))
        self.line("]")

    def distortion(self, total: float, average: float) -> None:
        self.line("[Distortion:")
        self._fields(15, {"total_distort": total, "average_distort": average})
        self.line("]")

    def evaluation(self, name: str, figures: dict[str, Any]) -> None:
        """Write the figures of one evaluation as a block, which kmltest's own reports do not have."""
        if self.level > SILENT:
            self.line(f"[{name.capitalize().replace('_', ' ')}:")
            self._fields(max(map(len, figures)), figures)
            self.line("]")

    def started(self, data: Points, settings: Settings) -> None:
        self._method = method = METHODS[settings.method]
        if self.level >= CENTERS:
            self.moved(np.zeros((settings.k, data.dim)), None, None)
        if self.level > SILENT:
            self.line("\n[Run_k-means:")
            self._fields(16, {"k-means_alg": method.name, "data_size": data.n, "kcenters": settings.k, "dim": data.dim})
            if method.is_endless or settings.max_stages is not None:
                self._fields(16, {"max_tot_stage": self.shown_limit})
            self._fields(16, {name: settings.value(name) for name in method.shown})
            self.line("]")
        if self.sink:
            self.sink.flush()

    def moved(self, centers: np.ndarray, costs: np.ndarray | None, swapped: int | None) -> None:
        if self.level >= STEP and swapped is not None:
            self.line(f"\tswapping: {listings.point_text(centers[swapped], self.digits)}<-->Center[{swapped}]")
        if self.level >= CENTERS:
            same_centers = costs is not None and len(costs) == len(centers)
            self.lines(listings.center_lines(centers, costs if same_centers else None, self.digits))

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        if self.level < STAGE:
            return
        figures = {"curr": stage.distortion, "best": stage.best}
        text = " ".join([f"{name}: {value:.{self.digits}g}" for name, value in (figures | details).items()])
        if "accumRDL" in details:
            text += "%"
        self.line(f"{self._method.stage_indent}<stage: {stage.stage} {text} >")

    def run_ended(self) -> None:
        if self.level >= STAGE:
            self.line(f"    <{self._method.end_of_run}>")

    def finished(self, result: Result) -> None:
        if self.level == SILENT:
            return
        total = result.seconds + result.build_seconds
        stages = max(result.stages, 1)
        without, with_build = self._number(result.seconds / stages), self._number(total / stages)
        fields = {
            "n_stages": result.stages,
            "total_time": f"{self._number(total)} sec",
            "init_time": f"{self._number(result.build_seconds)} sec",
            "stage_time": f"{without} sec/stage_(excl_init) {with_build} sec/stage_(incl_init)",
            "average_distort": result.distortion,
        }
        if not self._method.is_endless or result.stop != "stage_limit":
            fields["stop"] = result.stop
        if self._method.shows_reclassified and result.reclassified is not None:
            fields["reclassified"] = result.reclassified
        self.line("\n[k-means completed:")
        self._fields(13, fields)
        if result.smaller:
            self.line("  (Average distortion by k:")
            self.lines(f"    {step.k:4d}\t{self._number(step.distortion)}" for step in (*result.smaller, result))
            self.line("  )")
        if self.level >= SUMMARY:
            self.line("  (Final Center Points:")
            self.lines(listings.center_lines(result.model.searched_centers, result.costs, self.digits))
            self.line("  )")
        self.line("]")
