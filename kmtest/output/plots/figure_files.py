"""Creates matplotlib figures in our common style, and writes them to files.

pyplot is never imported, so there is no window, no backend to choose and no global state.
"""

from __future__ import annotations

import io
import os
import warnings
from typing import Any

from kmtest.errors import import_extra, printable
from kmtest.files.writer import FilePath, atomic_output, is_stream, write_refusal

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp")
_DOTS_PER_INCH = 130
# The date is left out of these formats, so that the same figure always gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def safe_label(text: str, limit: int = 60) -> str:
    """Return a user's text in a form that is safe as a label: short, without control characters, and not a formula."""
    shown = printable(text, limit).replace("$", r"\$")
    # A legend skips labels that begin with an underscore, so such a label gets an invisible first character.
    return f"\u200b{shown}" if shown.startswith("_") else shown


def figure_format(path: FilePath) -> str:
    """Return the format that a file name asks for. A stream such as "-" gets PNG.

    Call this before the work starts, because it also checks that matplotlib is installed.
    """
    name = os.fspath(path)
    form = os.path.splitext(name)[1].lower()[1:]
    if form not in FORMATS and is_stream(name):
        form = "png"
    if form not in FORMATS:
        endings = ", ".join(f".{known}" for known in FORMATS)
        raise write_refusal(name, f"a figure's name ends in one of {endings}")
    import_extra("matplotlib", "plot", "plotting")
    return form


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.0, 4.5), **subplots: Any
) -> tuple[Any, Any]:
    """Return a new figure of `size` inches, and its axes as matplotlib's `Figure.subplots` returns them."""
    figure = import_extra("matplotlib.figure", "plot", "plotting").Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **subplots)
    for each in figure.axes:
        each.spines[["top", "right"]].set_visible(False)
        each.grid(color="0.92", linewidth=0.7)
        each.set_axisbelow(True)
    return figure, axes


def use_log_y_axis(axes: Any) -> None:
    """Make the y axis logarithmic, marked with plain numbers. Call it after plotting values that differ tenfold."""
    from matplotlib import ticker

    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 2000 * low:
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(ticker.NullLocator())


def distinct_colors(count: int) -> Any:
    """Return `count` colours as rows of RGB values. Colours in neighbouring rows look clearly different."""
    import numpy as np
    from matplotlib import colormaps, colors

    if count <= 20:
        paired = colormaps["tab20"](np.arange(20))[:, :3]
        return np.concatenate([paired[::2], 0.9 * paired[1::2]])[:count]
    steps = np.arange(count)
    hues = steps * 0.618034 % 1  # Steps of the golden ratio spread any number of hues evenly.
    return colors.hsv_to_rgb(np.stack([hues, 0.5 + steps % 3 * 0.2, 0.9 - steps % 2 * 0.22], axis=1))


def figure_bytes(figure: Any, form: str, dpi: float = _DOTS_PER_INCH) -> bytes:
    """Return the content of a file that shows `figure`, in the format `form`."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    for text in figure.findobj(Text):  # A user's text must never be run by TeX, whatever a matplotlibrc file says.
        text.set_usetex(False)
        text.set_parse_math(True)
    drawn = io.BytesIO()
    options = {"metadata": _METADATA[form]} if form in _METADATA else {}
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "kmtest", "text.usetex": False}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(drawn, format=form, dpi=dpi, **options)
    return drawn.getvalue()


def save_figure(figure: Any, path: FilePath, dpi: float = _DOTS_PER_INCH) -> None:
    """Write a figure atomically, in the format that its name asks for."""
    drawn = figure_bytes(figure, figure_format(path), dpi)
    with atomic_output(path, "wb") as file:
        file.write(drawn)
