"""report.html: one file, with its figures inside it and no script."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from kmtest.experiment.measures import MEASURES
from kmtest.experiment.result_rows import Row, Statistics
from kmtest.experiment.spec import Experiment
from kmtest.experiment.summary_tables import Table, summary_table
from kmtest.output.html_page import HEAD, html_table, image, tag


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
            '<p class="quiet">Points are means of the repeats; bars reach one deviation, or the extreme.</p>',
        ]
    for title, path in figures:
        page.append(image(path.read_bytes(), title))
    for part in experiment.parts:
        if (table := summary_table(part, rows)).labels:
            page += [tag("h2", part.name or "Summary"), *_paragraphs(part.notes), _summary(table)]
    machines = manifest["machines"]
    facts = dict.fromkeys(fact for machine in machines for fact in machine)
    lines = (_line("td", [fact, *(machine.get(fact, "") for machine in machines)]) for fact in facts)
    return "\n".join([*page, "<h2>Versions and hardware</h2>", html_table("", lines), "</body></html>\n"])
