"""Plays a search from its dump as an animated GIF: the points by cluster, the centers' paths, and the distortion."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from kmtest.data.dense import DensePoints
from kmtest.data.metrics import COSINE
from kmtest.data.points import LocalPoints
from kmtest.engines.one_pass import labels_by
from kmtest.errors import InputError, import_extra
from kmtest.output.plots.figure_files import distinct_colors, new_figure, safe_label
from kmtest.output.plots.result_plots import principal_plane

MOST_FRAMES = 200
_MOST_DRAWN, _MOST_VALUES = 5000, 5_000_000
_PATH_FRAMES = 8  # A center's path is drawn for so many frames back.
_SECONDS_IN_ALL = 12  # A frame is shown for its share of this time, within these limits:
_LEAST_MILLISECONDS, _MOST_MILLISECONDS, _LAST_MILLISECONDS = 60, 500, 2000


class Frame(NamedTuple):
    stage: int
    move: str
    distortion: float
    centers: np.ndarray


class Replay(NamedTuple):
    """One search of a dump."""

    data: dict[str, Any]  # Its `data` record.
    start: dict[str, Any]  # Its `start` record.
    frames: list[Frame]
    stages: int  # How many of its stages have centers. The frames are evenly spaced among them.


def _frame_of(record: dict[str, Any], name: str) -> Frame:
    try:
        centers = np.array(record["centers"], np.float64)
        frame = Frame(int(record["stage"]), str(record["move"]), float(record["distortion"]), centers)
        if centers.ndim == 2 and centers.size and (np.abs(centers) <= 1e150).all() and np.isfinite(frame.distortion):
            return frame
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: the record of stage {record.get('stage')} is damaged")


def read_replay(records: Iterable[dict[str, Any]], search: int | None, name: str) -> Replay:
    """Return a search by its number, or else the first that has centers. However long it is, few frames are held."""
    data: dict[str, Any] = {}
    start: dict[str, Any] = {}
    kept: list[dict[str, Any]] = []
    count, step, last = 0, 1, {}
    for record in records:
        if record["record"] in ("data", "start") and kept:
            break
        if record["record"] == "data":
            data = record
        elif record["record"] == "start":
            start = record
        elif record["record"] == "stage" and record.get("centers") and search in (None, record.get("search")):
            if count % step == 0:
                kept.append(record)
            count, last = count + 1, record
            if len(kept) + (kept[-1] is not last) > MOST_FRAMES:
                kept, step = kept[::2], 2 * step
    if not kept:
        which = "no search" if search is None else f"no search {search}"
        raise InputError(f"{name} has {which} with centers; write the dump as JSON Lines, with `dump_centers yes`")
    if kept[-1] is not last:
        kept.append(last)
    return Replay(data, start, [_frame_of(record, name) for record in kept], count)


def _in_search_units(rows: np.ndarray, replay: Replay) -> np.ndarray:
    """Return points or centers as the search saw them, as far as the dump tells: standardized, or as directions."""
    if np.shape(replay.data.get("mean", 0)) == np.shape(replay.data.get("scale", 0)) == rows.shape[1:]:
        rows = (rows - replay.data["mean"]) / replay.data["scale"]
    if isinstance(replay.start.get("settings"), dict) and replay.start["settings"].get("metric") == COSINE:
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    return rows


def replay_gif(replay: Replay, data: LocalPoints, data_name: str) -> bytes:
    """Return the content of the GIF file."""
    for frame in replay.frames:
        if frame.centers.shape[1] != data.dim:
            raise InputError(
                f"{data_name} has {data.dim:,} columns of numbers, but the dump's centers have "
                f"{frame.centers.shape[1]:,}; --columns chooses them"
            )
    count = min(data.n, _MOST_DRAWN, max(100, _MOST_VALUES // data.dim))
    points = _in_search_units(data.take(np.random.default_rng(0).choice(data.n, count, replace=False)), replay)
    frames = [frame._replace(centers=_in_search_units(frame.centers, replay)) for frame in replay.frames]
    scene = _Scene(points, frames, safe_label(str(replay.start.get("title") or replay.start.get("method")), 30))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        pictures = [scene.picture(number) for number in range(len(frames))]
    milliseconds = min(max(1000 * _SECONDS_IN_ALL // len(frames), _LEAST_MILLISECONDS), _MOST_MILLISECONDS)
    durations = [milliseconds] * (len(frames) - 1) + [_LAST_MILLISECONDS]
    content = io.BytesIO()
    pictures[0].save(content, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0)
    return content.getvalue()


class _Scene:
    """The figure, whose moving parts are set anew for each frame."""

    def __init__(self, points: np.ndarray, frames: list[Frame], title: str) -> None:
        self._figure, (self._axes, curve) = new_figure(1, 2, (9.0, 5.0), width_ratios=(2, 1))
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.collections import LineCollection

        self._canvas = FigureCanvasAgg(self._figure)
        self._figure.set_dpi(90)
        self._points, self._frames, self._title = DensePoints(points), frames, title
        dim = points.shape[1]
        self._origin, self._plane = np.zeros(dim), np.eye(dim, 2)
        if dim > 2:
            self._origin, self._plane, _ = principal_plane(points, np.ones(len(points)))
            self._axes.set(xlabel="principal axis 1", ylabel="principal axis 2")
        self._colors = distinct_colors(max(len(frame.centers) for frame in frames))
        size = float(np.clip(350 / len(points) ** 0.5, 2.5, 36))
        self._dots = self._axes.scatter(*self._projected(points).T, s=size, alpha=0.75, linewidths=0)
        self._paths = self._axes.add_collection(LineCollection([], colors="0.2", linewidths=0.8))
        self._centers = self._axes.scatter(*self._projected(frames[0].centers).T, s=60, edgecolors="black", zorder=3)
        if dim > 1:
            self._axes.set_aspect("equal", adjustable="datalim")
        curve.plot([frame.stage for frame in frames], [frame.distortion for frame in frames], color="0.6")
        curve.set(xlabel="stage", ylabel="distortion")
        curve.locator_params("x", integer=True, nbins=4)
        self._mark = curve.plot([], [], "o", color="black")[0]

    def _projected(self, rows: np.ndarray) -> np.ndarray:
        return (rows - self._origin) @ self._plane

    def picture(self, number: int) -> Any:
        frame = self._frames[number]
        k = len(frame.centers)
        self._dots.set_facecolor(self._colors[labels_by(frame.centers, self._points, 1)])
        self._centers.set(offsets=self._projected(frame.centers), facecolor=self._colors[:k])
        recent = self._frames[max(number - _PATH_FRAMES, 0) : number + 1]
        places = [self._projected(each.centers) for each in recent if len(each.centers) == k]
        self._paths.set_segments(list(np.stack(places, axis=1)))
        self._mark.set_data([frame.stage], [frame.distortion])
        caption = f"{self._title}, stage {frame.stage:,} ({safe_label(frame.move, 12)}): {frame.distortion:.5g}"
        self._axes.set_title(caption, loc="left", usetex=False)
        self._canvas.draw()
        self._figure.set_layout_engine("none")  # The first frame's layout stays, so that nothing else moves.
        image = import_extra("PIL.Image", "plot", "a replay")
        return image.fromarray(np.asarray(self._canvas.buffer_rgba())[:, :, :3]).quantize(method=image.FASTOCTREE)
