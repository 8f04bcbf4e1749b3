"""Writes an experiment's report.html: a single file that holds its figures and has no JavaScript."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from kmtest.experiment.directive_values import InputFile, Layer, as_words
from kmtest.experiment.measures import MEASURES
from kmtest.experiment.result_rows import Row, Statistics
from kmtest.experiment.spec import Experiment, Part
from kmtest.experiment.summary_tables import Table, summary_table
from kmtest.output.html_page import HEAD, html_table, image, tag

_LEGEND = (
    "Each point is the mean of the repeats. Its bar reaches one standard deviation to either side, but not past the "
    "least or greatest value. Lines that coincide are drawn one inside the other. In a figure against time, a line is "
    "the median of the repeats, its band is their range, and a marker shows where the method ends."
)
_MOST_LISTED = 40  # At most this many values of an axis are listed under "Data and settings".


def _paragraphs(text: str) -> list[str]:
    return [tag("p", paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def _table_row(kind: str, names: Iterable[object], count: object = None, groups: Iterable[Sequence[str]] = ()) -> str:
    """Return a row of "th" or "td" cells: the `names`, the `count` if there is one, and then groups of statistics."""
    cells = [tag(kind, name, 'class="name"') for name in names]
    if count is not None:
        cells.append(tag(kind, count))
    for first, *others in groups:
        cells.append(tag(kind, first, 'class="first"'))  # This class draws a rule between the groups.
        cells += [tag(kind, text) for text in others]
    return f"<tr>{''.join(cells)}</tr>"


def _summary_html(table: Table) -> str:
    """Return the summary of a part as one table, with four columns of statistics for each measure."""
    measures = "".join(tag("th", MEASURES[name], 'colspan="4" class="first"') for name in table.figures)
    head = f'<tr><th colspan="{len(table.axes) + 1}"></th>{measures}</tr>'
    head += _table_row("th", table.axes, "searches", [Statistics._fields] * len(table.figures))
    lines = zip(table.labels, table.searches, zip(*table.figures.values()))
    return html_table(head, (_table_row("td", *line) for line in lines))


def _value_text(value: Any) -> str:
    if isinstance(value, InputFile):
        return os.path.basename(value.path)
    return "yes" if value is True else as_words(value)


def _layer_text(layer: Layer) -> str:
    """Return the settings of a layer as text. An included recipe is replaced by the settings that it makes."""
    values = layer.get("include", {}) | layer
    return ", ".join(
        f"{name} {_value_text(value)}" for name, value in values.items() if name != "include" and value is not False
    )


def _settings_lines(part: Part) -> Iterator[tuple[str, str]]:
    """Yield a heading and a text for the shared settings of a part, for each axis of values, and for each variant."""
    yield f"{part.prefix}all cells", _layer_text(part.settings | {"redraw": part.redraw})
    for name, axis in part.axes.items():
        is_list_of_values = name != "include" and all(list(layer) == [name] for layer in axis.values())
        if is_list_of_values:
            values = [as_words(label) for label in list(axis)[:_MOST_LISTED]]
            if len(axis) > _MOST_LISTED:
                values.append("...")
            yield part.prefix + name, ", ".join(values)
        else:
            for label, layer in axis.items():
                yield f"{part.prefix}{name} {as_words(label)}", _layer_text(layer)


def report_html(
    experiment: Experiment, rows: Sequence[Row], figures: Sequence[tuple[str, Path]], manifest: dict[str, Any]
) -> str:
    """Return the whole page. `figures` holds the title and the PNG file of each figure."""
    page = [HEAD, tag("title", experiment.title), "</head><body>", tag("h1", experiment.title)]
    trial = " This is a trial, at a small size." if manifest["trial"] else ""
    page.append(tag("p", f"{len(rows):,} of {manifest['cells']:,} cells, {manifest['date']}.{trial}", 'class="quiet"'))
    page += _paragraphs(experiment.notes)
    for heading in ("failed", "skipped", "notices"):
        if manifest[heading]:
            items = "".join(tag("li", item) for item in manifest[heading])
            page += [tag("h2", heading.capitalize()), f'<ul class="{heading}">{items}</ul>']
    if figures:
        page += ["<h2>Figures</h2>", tag("p", _LEGEND, 'class="quiet"')]
    for title, path in figures:
        page.append(image(path.read_bytes(), title))
    for part in experiment.parts:
        table = summary_table(part, rows)
        if table.labels:
            page += [tag("h2", part.name or "Summary"), *_paragraphs(part.notes), _summary_html(table)]
    lines = [_table_row("td", line) for part in experiment.parts for line in _settings_lines(part)]
    lines += [_table_row("td", [name, label]) for name, label in manifest["own_code"].items()]
    page += ["<h2>Data and settings</h2>", f'<div class="settings">{html_table("", lines)}</div>']
    machines = manifest["machines"]
    facts = dict.fromkeys(fact for machine in machines for fact in machine)
    lines = [_table_row("td", [fact, *(machine.get(fact, "") for machine in machines)]) for fact in facts]
    return "\n".join([*page, "<h2>Versions and hardware</h2>", html_table("", lines), "</body></html>\n"])
