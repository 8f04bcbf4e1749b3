"""report.html: one file, with its figures inside it and no script."""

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
    "Points are means of the repeats; bars reach one deviation, or the extreme. Lines that coincide are drawn one "
    "inside the other. Against time, a line is the median of the repeats and its band their range; a marker is where "
    "the method ends."
)
_MOST_LISTED = 40  # values of an axis


def _paragraphs(text: str) -> list[str]:
    return [tag("p", paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def _line(kind: str, names: Iterable[object], count: object = None, fours: Iterable[Sequence[str]] = ()) -> str:
    cells = [tag(kind, name, 'class="name"') for name in names] + [tag(kind, count)] * (count is not None)
    cells += [tag(kind, cell, 'class="first"' * (not i)) for four in fours for i, cell in enumerate(four)]
    return f"<tr>{''.join(cells)}</tr>"


def _summary(table: Table) -> str:
    measures = "".join(tag("th", MEASURES[name], 'colspan="4" class="first"') for name in table.figures)
    head = f'<tr><th colspan="{len(table.axes) + 1}"></th>{measures}</tr>'
    head += _line("th", table.axes, "searches", [Statistics._fields] * len(table.figures))
    lines = zip(table.labels, table.searches, zip(*table.figures.values()))
    return html_table(head, (_line("td", *line) for line in lines))


def _shown(value: Any) -> str:
    return os.path.basename(value.path) if isinstance(value, InputFile) else "yes" if value is True else as_words(value)


def _words(layer: Layer) -> str:
    """With its recipe written out."""
    values = layer.get("include", {}) | layer
    return ", ".join(
        f"{name} {_shown(value)}" for name, value in values.items() if name != "include" and value is not False
    )


def _settings(part: Part) -> Iterator[tuple[str, str]]:
    prefix = f"{part.name}: " * bool(part.name)
    yield f"{prefix}all cells", _words(part.settings | {"redraw": part.redraw})
    for name, axis in part.axes.items():
        if name != "include" and all(list(layer) == [name] for layer in axis.values()):
            yield (
                prefix + name,
                ", ".join([*map(as_words, list(axis)[:_MOST_LISTED]), *["..."] * (len(axis) > _MOST_LISTED)]),
            )
        else:
            yield from ((f"{prefix}{name} {as_words(label)}", _words(layer)) for label, layer in axis.items())


def report_html(
    experiment: Experiment, rows: Sequence[Row], figures: Sequence[tuple[str, Path]], manifest: dict[str, Any]
) -> str:
    page = [HEAD, tag("title", experiment.title), "</head><body>", tag("h1", experiment.title)]
    trial = " This is a trial, at a small size." * manifest["trial"]
    page.append(tag("p", f"{len(rows):,} of {manifest['cells']:,} cells, {manifest['date']}.{trial}", 'class="quiet"'))
    page += _paragraphs(experiment.notes)
    for heading in ("failed", "skipped", "notices"):
        if manifest[heading]:
            items = "".join(tag("li", item) for item in manifest[heading])
            page += [tag("h2", heading.capitalize()), f'<ul class="{heading}">{items}</ul>']
    if figures:
        page += [
            "<h2>Figures</h2>",
            tag("p", _LEGEND, 'class="quiet"'),
        ]
    for title, path in figures:
        page.append(image(path.read_bytes(), title))
    for part in experiment.parts:
        if (table := summary_table(part, rows)).labels:
            page += [tag("h2", part.name or "Summary"), *_paragraphs(part.notes), _summary(table)]
    lines = [_line("td", line) for part in experiment.parts for line in _settings(part)]
    lines += [_line("td", [f"method {name}", label]) for name, label in manifest["own_methods"].items()]
    page += ["<h2>Data and settings</h2>", f'<div class="settings">{html_table("", lines)}</div>']
    machines = manifest["machines"]
    facts = dict.fromkeys(fact for machine in machines for fact in machine)
    lines = [_line("td", [fact, *(machine.get(fact, "") for machine in machines)]) for fact in facts]
    return "\n".join([*page, "<h2>Versions and hardware</h2>", html_table("", lines), "</body></html>\n"])
