"""Draws the figure of `kmtest plot`: the current and the best distortion of each search in a dump, stage by stage."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmtest.errors import InputError, printable
from kmtest.output.plots.figure_files import distinct_colors, new_figure, safe_label, use_log_y_axis

_FIELDS = ("stage", "seconds", "distortion", "best")  # the fields of a stage record, in the order of `Curve`
_LARGEST = 1e305  # With larger values, matplotlib's arithmetic for an axis overflows.
_MOST_IN_LEGEND = 16


class Curve(NamedTuple):
    """One search. Each array has an entry for each stage."""

    about: dict[str, Any]  # a record with the search's title, method, engine and k
    stage: np.ndarray
    seconds: np.ndarray
    current: np.ndarray
    best: np.ndarray


def read_curves(records: Iterable[dict[str, Any]], name: str) -> list[Curve]:
    """Return a curve for each search that has stages. `name` is how error messages name the dump.

    The file may be several dumps joined end to end, so the same search number may begin a new search again.
    """
    found: list[tuple[dict[str, Any], array[float]]] = []  # each search's first record and the values of its stages
    latest: dict[str, tuple[dict[str, Any], array[float]]] = {}  # the last entry of `found` for each search number
    for number, record in enumerate(records, 1):
        kind, search = record["record"], str(record.get("search"))
        if kind not in ("start", "stage"):
            continue
        if kind == "start" or search not in latest or (record.get("stage") == 0 and latest[search][1]):
            latest[search] = record, array("d")
            found.append(latest[search])
        if kind == "start":
            continue
        for field in _FIELDS:
            value = record.get(field)
            if isinstance(value, bool) or not isinstance(value, (int, float)) or not abs(value) < _LARGEST:
                seen = "missing" if value is None else f"'{printable(str(value))}', not a finite number"
                raise InputError(f"{name}: in record {number:,}, a stage, `{field}` is {seen}")
            latest[search][1].append(value)
    curves = [Curve(about, *np.array(values).reshape(-1, len(_FIELDS)).T) for about, values in found if values]
    if not curves:
        raise InputError(f"{name}: the dump holds no stage of any search, so there is nothing to plot")
    return curves


def _captions(curves: Sequence[Curve]) -> tuple[str, list[str]]:
    """Return a title with what all searches have in common, and for each search a caption with what sets it apart."""
    common: list[str] = []
    own: list[list[str]] = [[] for _ in curves]
    for field, form in (("title", "{}"), ("method", "{}"), ("k", "k = {}"), ("engine", "engine {}")):
        values = [curve.about.get(field) for curve in curves]
        words = [[] if value in (None, "") else [form.format(safe_label(str(value), 30))] for value in values]
        if field != "method" and all(word == words[0] for word in words):
            common += words[0]
            continue
        longer = [parts + word for parts, word in zip(own, words)]
        # The engine is named only if it tells searches apart that would otherwise have the same caption.
        if field != "engine" or _count_distinct(longer) > _count_distinct(own):
            own = longer
    return ", ".join(common), [", ".join(parts) or "search" for parts in own]


def _count_distinct(captions: list[list[str]]) -> int:
    return len(set(map(tuple, captions)))


def _set_y_range(axes: Any, curves: Sequence[Curve]) -> None:
    """Zoom the y axis in on the ends of the searches, where they differ. The first steep drop may be cut off."""
    low = min(min(curve.current.min(), curve.best.min()) for curve in curves)
    high = max(max(curve.current.max(), curve.best.max()) for curve in curves)
    settled = max(max(curve.best[len(curve.best) // 4], np.median(curve.current)) for curve in curves)
    top = min(high, low + 1.5 * (settled - low))
    if low > 0 and top > 30 * low:
        use_log_y_axis(axes)
    elif top - low > 1e-6 * abs(top):
        axes.set_ylim(low - 0.05 * (top - low), top + 0.05 * (top - low))


def curve_figure(curves: Sequence[Curve], against: str = "stage") -> Any:
    """Return a figure of the curves against "stage" or "time". Searches with the same caption share a colour."""
    figure, axes = new_figure(size=(8.0, 4.4))
    from matplotlib.lines import Line2D

    title, captions = _captions(curves)
    names = list(dict.fromkeys(captions))
    colors = dict(zip(names, distinct_colors(len(names))))
    places = [curve.stage if against == "stage" else curve.seconds for curve in curves]
    for curve, x, caption in zip(curves, places, captions):
        axes.plot(x, curve.current, color=colors[caption], linewidth=0.7, alpha=0.4, zorder=2)
        ending = {"marker": "o", "markersize": 4, "markevery": [len(x) - 1]}
        axes.plot(x, curve.best, color=colors[caption], linewidth=1.8, drawstyle="steps-post", zorder=3, **ending)
    _set_y_range(axes, curves)
    ends = [x.max() for x in places if x.max() > 0]
    if ends and max(ends) > 50 * min(ends):  # On a linear axis, the short searches could not be seen.
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(max(min(ends), 1e-9))))
        axes.set_xlim(left=0)
    elif against == "stage":
        axes.locator_params("x", integer=True)
    axes.set(xlabel="stage" if against == "stage" else "seconds", ylabel="distortion")
    axes.set_title(title, loc="left")
    keys = [(Line2D([], [], color=colors[name], linewidth=1.8), name) for name in names[:_MOST_IN_LEGEND]]
    if len(names) > len(keys):
        keys.append((Line2D([], [], linestyle=""), f"and {len(names) - len(keys):,} more"))
    keys += [
        (Line2D([], [], linestyle=""), ""),
        (Line2D([], [], color="0.25", linewidth=1.8), "best so far"),
        (Line2D([], [], color="0.25", linewidth=0.7, alpha=0.5), "current"),
    ]
    figure.legend(*zip(*keys), loc="outside right center", frameon=False, fontsize="small")
    return figure
