"""Figures as files. pyplot is never imported, so there is no window, no backend to choose and no global state."""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

from kmtest.errors import import_extra, printable
from kmtest.files.writer import FilePath, atomic_output, is_stream, write_refusal

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp")
_DOTS_PER_INCH = 130
# Without a date, the same figure is the same bytes.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plain(text: str, limit: int = 60) -> str:
    """Users' text for a label: short, without control characters, and never read as mathtext."""
    shown = printable(text, limit).replace("$", r"\$")
    return f"\u200b{shown}" if shown.startswith("_") else shown  # a legend skips labels that begin with _


def figure_format(path: FilePath) -> str:
    """The format that a name asks for ("-" is PNG). Call it before the work: it also checks for matplotlib."""
    name = os.fspath(path)
    form = os.path.splitext(name)[1].lower()[1:]
    form = "png" if form not in FORMATS and is_stream(name) else form
    if form not in FORMATS:
        endings = ", ".join(f".{known}" for known in FORMATS)
        raise write_refusal(name, f"a figure's name ends in one of {endings}")
    import_extra("matplotlib", "plot", "plotting")
    return form


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 4.5), **subplots: Any
) -> tuple[Any, Any]:
    """A figure of `size` inches and its axes, as `Figure.subplots` returns them."""
    figure = import_extra("matplotlib.figure", "plot", "plotting").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **subplots)
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="0.92", linewidth=0.7)
        each.set_axisbelow(True)
    return figure, axes


def log_heights(axes: Any) -> None:
    """A logarithmic y axis, marked with plain numbers. Call it after plotting, for a range of tenfold or more."""
    from matplotlib import ticker

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 2000 * low:
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(ticker.NullLocator())


def distinct_colors(count: int) -> Any:
    """A count x 3 array of RGB, in which colours with close numbers are far apart."""
    import numpy as np
    from matplotlib import colormaps, colors

    if count <= 20:
        paired = colormaps["tab20"](np.arange(20))[:, :3]
        return np.concatenate([paired[::2], 0.9 * paired[1::2]])[:count]
    steps = np.arange(count)
    return colors.hsv_to_rgb(np.stack([steps * 0.618034 % 1, 0.5 + steps % 3 * 0.2, 0.9 - steps % 2 * 0.22], axis=1))


def figure_bytes(figure: Any, form: str, dpi: float = _DOTS_PER_INCH) -> bytes:
    from matplotlib import rc_context
    from matplotlib.text import Text

    for text in figure.findobj(Text):  # whatever a matplotlibrc says, users' text is not for TeX to run
        text.set_usetex(False)
        text.set_parse_math(True)
    drawn = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "kmtest", "text.usetex": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(drawn, format=form, dpi=dpi, **({"metadata": _METADATA[form]} if form in _METADATA else {}))
    return drawn.getvalue()


def save_figure(figure: Any, path: FilePath, dpi: float = _DOTS_PER_INCH) -> None:
    """Write a figure atomically, in the format that its name asks for."""
    drawn = figure_bytes(figure, figure_format(path), dpi)
    with atomic_output(path, "wb") as file:
        file.write(drawn)
