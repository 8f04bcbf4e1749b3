"""report.html: one file, with its figures inside it and no script."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from kmtest.experiment.measures import MEASURES
from kmtest.experiment.result_rows import Row, Statistics
from kmtest.experiment.spec import Experiment
from kmtest.experiment.summary_tables import Table, summary_table

_HEAD = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 84rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
p { max-width: 48rem } .quiet { color: #666 } .failed { color: #a11 }
img { display: block; max-width: 100%; margin: 1.5rem 0 }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 2px 9px; text-align: right; white-space: nowrap } .name { text-align: left }
thead { border-bottom: 1px solid #888 } th[colspan] { text-align: center }
tbody tr:nth-child(even) { background: #f4f5f7 } .first { border-left: 1px solid #ccc }
</style>"""


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{' ' * bool(attributes)}{attributes}>{escape(str(text))}</{name}>"


def _paragraphs(text: str) -> list[str]:
    return [_tag("p", paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def _line(tag: str, names: Iterable[object], count: object = None, fours: Iterable[Sequence[str]] = ()) -> str:
    cells = [_tag(tag, name, 'class="name"') for name in names] + [_tag(tag, count)] * (count is not None)
    cells += [_tag(tag, cell, 'class="first"' * (not i)) for four in fours for i, cell in enumerate(four)]
    return f"<tr>{''.join(cells)}</tr>"


def _table(head: str, body: Iterable[str]) -> str:
    return f'<div class="wide"><table><thead>{head}</thead><tbody>\n' + "\n".join(body) + "</tbody></table></div>"


def _summary(table: Table) -> str:
    measures = "".join(_tag("th", MEASURES[name], 'colspan="4" class="first"') for name in table.figures)
    head = f'<tr><th colspan="{len(table.axes) + 1}"></th>{measures}</tr>'
    head += _line("th", table.axes, "searches", [Statistics._fields] * len(table.figures))
    lines = zip(table.labels, table.searches, zip(*table.figures.values()))
    return _table(head, (_line("td", *line) for line in lines))


def report_html(
    experiment: Experiment, rows: Sequence[Row], figures: Sequence[tuple[str, Path]], manifest: dict[str, Any]
) -> str:
    page = [_HEAD, _tag("title", experiment.title), "</head><body>", _tag("h1", experiment.title)]
    trial = " This is a trial, at a small size." * manifest["trial"]
    page.append(_tag("p", f"{len(rows):,} of {manifest['cells']:,} cells, {manifest['date']}.{trial}", 'class="quiet"'))
    page += _paragraphs(experiment.notes)
    for heading in ("failed", "skipped", "notices"):
        if manifest[heading]:
            items = "".join(_tag("li", item) for item in manifest[heading])
            page += [_tag("h2", heading.capitalize()), f'<ul class="{heading}">{items}</ul>']
    if figures:
        page += [
            "<h2>Figures</h2>",
            '<p class="quiet">Points are means of the repeats; bars reach one deviation, or the extreme.</p>',
        ]
    for title, path in figures:
        page.append(
            f'<img alt="{escape(title)}" src="data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}">'
        )
    for part in experiment.parts:
        if (table := summary_table(part, rows)).labels:
            page += [_tag("h2", part.name or "Summary"), *_paragraphs(part.notes), _summary(table)]
    machines = manifest["machines"]
    facts = dict.fromkeys(fact for machine in machines for fact in machine)
    lines = (_line("td", [fact, *(machine.get(fact, "") for machine in machines)]) for fact in facts)
    return "\n".join([*page, "<h2>Versions and hardware</h2>", _table("", lines), "</body></html>\n"])
