"""Figures of results: the clusters, and the curve over k."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmtest.data.point_kinds import INCOMPLETE
from kmtest.data.points import LocalPoints
from kmtest.errors import printable_names
from kmtest.output.plots.figure_files import distinct_colors, new_figure, safe_label, use_log_y_axis
from kmtest.output.result_summary import column_names, counted
from kmtest.preparation.prepared_rows import Preparation
from kmtest.preparation.sphere import Sphere
from kmtest.search.events import Result

MOST_DRAWN = 20_000
_MOST_VALUES = 20_000_000
_MOST_NUMBERED = 30
_LEAST_EMPTY_DEGREES = 40  # Places all round the Earth get the usual map.
_LEAST_COSINE = 0.2  # Near a pole, a map in true proportions would be a sliver.
_NORTHWARD = re.compile(r"(?i)latitude|northing|(?<![a-z])lat(?![a-z])|^y$|(?-i:[a-z]Lat\b)")
_EASTWARD = re.compile(r"(?i)longitude|easting|(?<![a-z])(?:lon|long|lng)(?![a-z])|^x$|(?-i:[a-z]L(?:on|ong|ng)\b)")


def principal_plane(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean, the first two principal axes (d x 2), and their shares of the variance."""
    mean = np.average(points, axis=0, weights=weights)
    spread = (points - mean) * np.sqrt(weights / weights.sum())[:, None]
    spread /= np.abs(spread).max() or 1
    # Subspace iteration: exact up to 16 dimensions, and never a d x d matrix beyond.
    basis = np.random.default_rng(0).normal(size=(points.shape[1], min(points.shape[1], 16)))
    for _ in range(8):
        basis = np.linalg.qr(spread.T @ (spread @ basis))[0]
    within = spread @ basis
    variances, turn = np.linalg.eigh(within.T @ within)
    axes = basis @ turn[:, [-1, -2]]
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return mean, axes, variances[[-1, -2]].clip(0) / (np.einsum("ij,ij->", spread, spread) or 1)


def _rows_to_draw(data: LocalPoints) -> np.ndarray:
    """Choose rows in random order, so that no cluster covers another merely by coming later in the file."""
    count = min(data.n_weighted, MOST_DRAWN, max(100, _MOST_VALUES // data.dim))
    rows = data.n if data.weights is None else np.flatnonzero(data.weights)
    return np.random.default_rng(0).choice(rows, count, replace=False)


def cluster_figure(
    data: LocalPoints,
    centers: np.ndarray,
    labels: Any,
    names: Sequence[str] | None,
    title: str,
    preparation: Preparation,
) -> Any:
    """Draw points by cluster. `data` and `centers` are in the units of the search.

    One or two columns are drawn in their own units, and more in the plane of their first two principal axes.
    """
    rows = _rows_to_draw(data)
    labels = np.asarray(labels[rows])
    trimmed = data.take(rows[labels < 0])
    rows, labels = rows[labels >= 0], labels[labels >= 0]
    points = data.take(rows)
    weights = data.weights_at(rows)
    if data.dim > 2:
        mean, plane, shares = principal_plane(points, weights)
        points, centers, trimmed = ((each - mean) @ plane for each in (points, centers, trimmed))
        captions = [f"principal axis {axis} ({share:.0%} of the variance)" for axis, share in enumerate(shares, 1)]
    else:
        captions = [safe_label(name, 70) for name in printable_names(column_names(names, data.dim))]
        points, centers, trimmed = map(preparation.undo, (points, centers, trimmed))
        if names and data.dim == 2 and _NORTHWARD.search(names[0]) and _EASTWARD.search(names[1]):  # Put north up.
            points, centers, trimmed = points[:, ::-1], centers[:, ::-1], trimmed[:, ::-1]
            captions.reverse()
    figure, axes = new_figure(size=(7.0, 4.8))
    colors = distinct_colors(len(centers))
    if data.dim == 1:
        _histogram(axes, points[:, 0], weights, labels, centers[:, 0], colors)
        captions.append("points" if data.weights is None else "weight")
    else:
        _scatter(axes, points, labels, centers, colors)
        _mark_trimmed(axes, trimmed)
        # Clusters look as round as they are only if both axes have the units of the search.
        if not preparation.transforms or data.dim > 2:
            width, height = np.ptp(points, axis=0)
            if width < 5 * height and height < 3 * width:
                axes.set_aspect("equal", adjustable="datalim")
    _set_title(axes, title, len(centers), len(rows) + len(trimmed), data.n)
    axes.set(xlabel=captions[0], ylabel=captions[1])
    return figure


def _set_title(axes: Any, title: str, k: int, drawn: int, n: int) -> None:
    shown = counted(n, "point") if drawn == n else f"{drawn:,} of {n:,} points"
    axes.set_title(f"{safe_label(title, 40)}: {counted(k, 'cluster')}, {shown}", loc="left")


def map_figure(data: LocalPoints, centers: np.ndarray, labels: Any, title: str, preparation: Preparation) -> Any:
    """Draw places by cluster, with north at the top. `data` and `centers` are in the units of the search."""
    sphere = preparation.transform_of(Sphere)
    assert sphere is not None
    rows = _rows_to_draw(data)
    if data.kind is INCOMPLETE:  # A row without a place would be drawn at a guessed one.
        rows = rows[~np.isnan(data.rows()[rows, -1])]
    labels = np.asarray(labels[rows])
    east_and_north = list(sphere.axes[::-1])
    places, center_places = (preparation.undo(each)[:, east_and_north] for each in (data.take(rows), centers))
    # The map is cut in the widest stretch of longitudes without a place, and not always at the date line.
    longitudes = np.sort(np.concatenate([places[labels >= 0, 0], center_places[:, 0]]))
    stretches = np.diff(longitudes, prepend=longitudes[-1] - 360)
    west = longitudes[stretches.argmax() if stretches.max() > _LEAST_EMPTY_DEGREES else 0]
    for each in (places, center_places):
        each[each[:, 0] < west, 0] += 360
    figure, axes = new_figure(size=(7.0, 4.8))
    _scatter(axes, places[labels >= 0], labels[labels >= 0], center_places, distinct_colors(len(centers)))
    _mark_trimmed(axes, places[labels < 0])
    middle = (center_places[:, 1].min() + center_places[:, 1].max()) / 2
    axes.set_aspect(1 / max(np.cos(np.radians(middle)), _LEAST_COSINE), adjustable="datalim")
    axes.xaxis.set_major_formatter(lambda degrees, _: _degrees_text((degrees + 180) % 360 - 180, "E", "W"))
    axes.yaxis.set_major_formatter(lambda degrees, _: _degrees_text(degrees, "N", "S") if abs(degrees) <= 90 else "")
    axes.grid(alpha=0.3)
    axes.set(xlabel="longitude", ylabel="latitude")
    _set_title(axes, title, len(centers), len(rows), data.n)
    return figure


def _degrees_text(degrees: float, positive: str, negative: str) -> str:
    size = round(abs(degrees), 6)
    return f"{size:.9g}°" + ("" if size in (0, 180) else positive if degrees > 0 else negative)


def _number(axes: Any, number: int, place: Sequence[float], color: np.ndarray, **placing: Any) -> None:
    ring = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": 0.7 * color, "linewidth": 1.4}
    axes.text(*place, str(number), ha="center", va="center", size=8, weight="bold", bbox=ring, **placing)


def _scatter(axes: Any, points: np.ndarray, labels: np.ndarray, centers: np.ndarray, colors: np.ndarray) -> None:
    size = float(np.clip(350 / len(points) ** 0.5, 2.5, 36))
    axes.scatter(*points.T, s=size, c=colors[labels], alpha=0.75, linewidths=0, rasterized=len(points) > 2000)
    axes.scatter(*centers.T, s=float(np.clip(160 / len(centers) ** 0.5, 2, 16)), c="black", linewidths=0)
    if len(centers) <= _MOST_NUMBERED:
        for number, center in enumerate(centers):
            _number(axes, number, center, colors[number])


def _mark_trimmed(axes: Any, points: np.ndarray) -> None:
    """Draw trimmed rows as grey crosses. They do not widen the view, or one wild row would hide the clusters."""
    if not len(points):
        return
    view = axes.dataLim.frozen()
    axes.plot(*points.T, "x", color="0.45", markersize=4, label="left out", zorder=0.5)
    axes.dataLim.set(view)
    axes.legend(loc="upper right", fontsize=8)


def _histogram(
    axes: Any, values: np.ndarray, weights: np.ndarray, labels: np.ndarray, centers: np.ndarray, colors: np.ndarray
) -> None:
    """Draw one column as a histogram. A bar that straddles a border between clusters is stacked."""
    low, span = values.min(), np.ptp(values) or max(abs(values[0]), 1.0)
    count = int(np.clip(2 * len(values) ** 0.5, 20, 120))
    bins = np.minimum(((values - low) / span * count).astype(np.int64), count - 1)
    pieces, piece_of = np.unique(bins * len(centers) + labels, return_inverse=True)
    heights, (bins, labels) = np.bincount(piece_of, weights), np.divmod(pieces, len(centers))
    below = np.cumsum(heights) - heights
    below -= below[np.searchsorted(bins, bins)]
    axes.bar(low + bins * span / count, heights, span / count, below, align="edge", color=colors[labels], alpha=0.85)
    axes.set_ylim(0, 1.14 * (below + heights).max())
    at_top = {"transform": axes.get_xaxis_transform()}
    axes.vlines(centers, 0, 0.95, colors="0.2", linewidths=0.7, linestyles="dashed", **at_top)
    if len(centers) <= _MOST_NUMBERED:
        for number, center in enumerate(centers):
            _number(axes, number, (center, 0.95), colors[number], **at_top)


def k_figure(
    results: Sequence[Result], scores: Sequence[float | None], chosen: int, title: str, standardized: bool
) -> Any:
    """Draw distortion and silhouette against k. `chosen` is the place of the suggested k."""
    figure, panels = new_figure(1, 2, size=(8.0, 3.4), sharex=True)
    ks = [result.k for result in results]
    curves = {
        "distortion" + " (standardized)" * standardized: [result.distortion for result in results],
        "silhouette": [np.nan if score is None else score for score in scores],
    }
    for axes, (caption, values) in zip(panels, curves.items()):
        axes.plot(ks, values, marker="o" if len(ks) <= 40 else None, markersize=4, color="C0")
        axes.axvline(ks[chosen], color="C3", linewidth=0.9, linestyle="dashed", zorder=1)
        axes.plot(ks[chosen], values[chosen], "o", markersize=8, color="C3")
        axes.set(xlabel="k", ylabel=caption)
        axes.locator_params("x", integer=True, min_n_ticks=1)
    if 0 < 20 * results[-1].distortion < results[0].distortion:  # or the elbow would lie flat on the axis
        use_log_y_axis(panels[0])
    else:
        panels[0].set_ylim(bottom=0)
    figure.suptitle(f"{safe_label(title, 40)}: suggested k = {ks[chosen]}")
    return figure
