"""`--report`: one page that tells someone who did not run it what the clusters are, and how far to trust them.

It opens with the clusters. One table of clusters by columns follows, then the evidence, and then the details.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from kmtest import __version__
from kmtest.errors import printable
from kmtest.output.cluster_profiles import MOST_TRIMMED_ROWS, Profile, is_thin
from kmtest.output.cluster_sections import MOST_SHOWN_COLUMNS, cluster_section, headline
from kmtest.output.column_table import CoordinateMeans
from kmtest.output.evidence_text import NO_CLUSTERS, stability_word
from kmtest.output.html_page import HEAD, html_table, image, tag
from kmtest.output.own_terms import mean_text, number_text
from kmtest.output.page_parts import bar_cell, dot, name_cell, named_texts, prose_cell, row
from kmtest.output.result_summary import counted

_STYLE = """<style>
body { max-width: 68rem; print-color-adjust: exact; -webkit-print-color-adjust: exact }
h1 { line-height: 1.2 } h3 { margin: 1.3rem 0 .3rem; font-size: 15px } table { font-size: 14px } a { color: inherit }
.dot { display: inline-block; width: .75em; height: .75em; border-radius: 50%; margin-right: .4em }
.bar { width: 9rem; min-width: 4rem } .bar div { height: .8em } .prose { white-space: normal; min-width: 14rem }
.both { background: linear-gradient(#999, #999) center / 1px 100% no-repeat }
.notes { border-left: 4px solid #e0b040; background: #fdf8ea; padding: .5rem .8rem .5rem 1.8rem; font-size: 14px }
.texts li { overflow-wrap: anywhere }
.verdict { border-left: 4px solid #c44; background: #fcefef; padding: .5rem .8rem }
.grid td { white-space: normal; padding: 2px 7px } .grid tbody tr { background: none; border-bottom: 1px solid #eee }
.grid .name { position: sticky; left: 0; background: #fff; min-width: 7rem; max-width: 18rem; overflow-wrap: anywhere }
.grid .all { color: #666; border-right: 1px solid #ccc }
.grid.many table { font-size: 13px } .grid.many td { padding: 2px 5px } .grid.many .name { min-width: 10rem }
.grid:not(.many) .whole { white-space: nowrap } .choice th { white-space: normal; vertical-align: bottom }
@media screen and (max-width: 40rem) {
  .overview table, .overview tbody { display: block }
  .overview thead, .overview .bar, .overview .spread, .of-spread { display: none }
  .overview tr { display: flex; flex-wrap: wrap; padding: .4rem 0 } .overview .prose { flex-basis: 100% }
  .overview .name:first-child { font-weight: 600 } .overview .count::after { content: " rows" }
  .overview .load::before { content: "load " }
  .grid table { font-size: 12px } .grid td, .grid th { padding: 2px 4px }
  .grid .name, .grid.many .name { min-width: 6rem; max-width: 8rem } .prose { min-width: 10rem }
}
@media print {
  body { margin: 0; padding: 0; font-size: 12px } table, .notes { font-size: 10px } .wide { overflow: visible }
  th, td { white-space: normal; padding: 1px 4px } .name { overflow-wrap: anywhere } .prose { min-width: 0 }
  .grid.many td, .grid.many th { padding: 1px 2px } .grid .name, .grid.many .name { position: static; min-width: 5rem }
  .grid.many table { font-size: 8px } .overview a { white-space: nowrap }
  .rows.many { display: none } h2, h3 { break-after: avoid } tr, img { break-inside: avoid } img { max-height: 11cm }
}
</style>"""
_PLAIN_COLOR = "#4878a8"
_ABOVE, _BELOW = "230, 130, 40", "60, 130, 200"  # Orange and blue differ for most colour-blind readers too.
_FULL_COLOR_AT = 2.0  # In standard deviations.
_MOST_UNSORTED_COLUMNS, _MOST_TABLE_ROWS, _MOST_VALUES = 15, 200, 12
_CLUSTERS_IN_A_TABLE, _MOST_ROOMY_CLUSTERS = 17, 7  # A printed page has room for so many, and in normal type.
_MOST_PRINTED_COLUMNS = 12  # Wider rows of data do not fit on paper.


class PageFacts(NamedTuple):
    """What the page says besides the clusters' profiles."""

    name: str
    k: int
    rows: int
    column_names: list[str]  # Those of the whole file, already shortened.
    coordinates: list[str]
    preparation: list[str]  # Sentences on how the columns counted.
    table: list[CoordinateMeans]
    about: list[tuple[str, str]]  # How the clusters were found.
    remarks: list[str]
    colors: list[str] | None  # The clusters' colours in the picture.
    picture: bytes | None
    curve: bytes | None
    evidence: list[str]  # Sentences on how far to trust the clusters.
    figures: dict[str, str]  # The figures behind them.
    stability: list[float | None] | None
    has_clusters: bool | None
    choice: list[list[str]]  # A table of the values of k that were tried, with its header.
    rule: dict[str, str]  # What the size limits and the trimming were.
    loads: list[str] | None  # Each cluster's load, if limits bound its weight.
    limits: list[str] | None  # Each cluster's limits, if they differ.
    trimmed: list[tuple[int, float, list[str]]]  # The farthest trimmed rows: their numbers, distances and cells.


def _opening(facts: PageFacts, clustered: int) -> str:
    listed = ", ".join(facts.coordinates)
    if len(facts.coordinates) > MOST_SHOWN_COLUMNS // 2:
        listed = f"{len(facts.coordinates):,} columns"
    sentences = [f"{counted(clustered, 'row')} were grouped so that each is near its group's average in {listed}."]
    if clustered < facts.rows:
        sentences.append(f"Without a cluster: {counted(facts.rows - clustered, 'row')}.")
    return " ".join(sentences + facts.preparation)


def _overview(profiles: Sequence[Profile], facts: PageFacts, colors: dict[int, str], clustered: int) -> list[str]:
    """Return the table that has a line for each cluster, and its key."""
    largest = max(each.size for each in profiles)
    is_weighted = profiles[0].weight_share is not None
    shares = ("share of rows", "share of weight") if is_weighted else ("share",)
    under_limits = {name: texts for name, texts in (("load", facts.loads), ("limits", facts.limits)) if texts}
    head = [name_cell("cluster", "th"), *(tag("th", text) for text in ("rows", *shares, *under_limits, "", "spread"))]
    head += [name_cell("stability", "th")] if facts.stability else []
    rows = []
    for each in profiles:
        color = colors[each.number]
        cells = [f'<td class="name"><a href="#cluster-{each.number}">{dot(color)}Cluster {each.number}</a></td>']
        cells += [tag("td", f"{each.size:,}", 'class="count"'), tag("td", f"{each.size / clustered:.1%}")]
        if is_weighted:
            cells.append(tag("td", f"{each.weight_share:.1%}"))
        cells += [tag("td", texts[each.number], f'class="{name}"') for name, texts in under_limits.items()]
        cells += [bar_cell(0, each.size / largest, color), tag("td", number_text(each.spread), 'class="spread"')]
        if facts.stability:
            score = facts.stability[each.number]
            cells.append(name_cell(stability_word(score) + ("" if score is None else f" ({score:.2f})")))
        rows.append(row(*cells, prose_cell(headline(each))))
    key = ""
    if is_weighted:
        key += (
            " In spreads, and in the means of the columns used, a row counts by its weight. Elsewhere it counts once."
        )
    if len(profiles) < facts.k:
        key += f" Only the {len(profiles)} largest clusters that have rows are shown."
    spread = tag("span", "Spread is the typical distance of a cluster's rows from its center.", 'class="of-spread"')
    table = html_table(row(*head, name_cell("in short", "th")), rows)
    return [f'<div class="overview">{table}</div>', f'<p class="quiet">{spread}{key}</p>']


def _shown_coordinates(table: list[CoordinateMeans], numbers: list[int]) -> tuple[list[CoordinateMeans], str]:
    """Return the coordinates that the table shows, in its order, and sentences on any that it moves or leaves out."""
    by_column: dict[int, list[CoordinateMeans]] = {}
    for each in table:
        by_column.setdefault(each.column, []).append(each)
    groups, key = list(by_column.values()), ""
    if len(groups) > _MOST_UNSORTED_COLUMNS:
        groups.sort(key=lambda group: -max(abs(each.deviations[numbers]).mean() for each in group))
        key += " The columns in which the clusters differ most come first."
    if max(map(len, groups)) > _MOST_VALUES:
        key += f" Only the {_MOST_VALUES} commonest values of a category are shown."
    shown = [each for group in groups for each in sorted(group, key=lambda each: -each.overall)[:_MOST_VALUES]]
    if len(shown) > _MOST_TABLE_ROWS:
        key += f" The last {counted(len(shown) - _MOST_TABLE_ROWS, 'line')} are left out."
    return shown[:_MOST_TABLE_ROWS], key


def _mean_cell(each: CoordinateMeans, profile: Profile) -> str:
    count, deviation = int(each.counts[profile.number]), float(each.deviations[profile.number])
    if not count:
        return "<td>–</td>"
    text = _mean_in_table(each, float(each.means[profile.number]))
    if is_thin(count, profile.size):
        return tag("td", f"({text})", 'class="quiet"')
    strength = 0.6 * min(abs(deviation) / _FULL_COLOR_AT, 1)
    style = f'style="background: rgba({_ABOVE if deviation > 0 else _BELOW}, {strength:.2f})"'
    return tag("td", text, style if " " in text else f'class="whole" {style}')


def _mean_in_table(each: CoordinateMeans, mean: float) -> str:
    return f"{mean:.3f}°" if each.is_degrees else mean_text(mean, each.coding)


def _column_table(profiles: Sequence[Profile], facts: PageFacts, colors: dict[int, str]) -> list[str]:
    """Return the table of clusters by columns. Very many clusters are spread over several tables."""
    shown, more_key = _shown_coordinates(facts.table, [each.number for each in profiles])
    key = "Each cell is a cluster's mean, or the share of its rows that have a value. Orange is above that of all rows "
    key += "and blue is below: the stronger the colour, the greater the difference."
    if any(is_thin(each.counts[profile.number], profile.size) for each in shown for profile in profiles):
        key += " A mean in brackets is that of only a few values."
    parts = ["<h2>The clusters, column by column</h2>", tag("p", key + more_key, 'class="quiet"')]
    for first in range(0, len(profiles), _CLUSTERS_IN_A_TABLE):
        some = profiles[first : first + _CLUSTERS_IN_A_TABLE]
        head = [name_cell("column", "th"), '<th class="all">all rows</th>']
        head += [f"<th>{dot(colors[each.number])}{each.number}</th>" for each in some]
        rows = [
            row(
                name_cell(each.name if each.word is None else f"{each.name}: {printable(each.word, 40)}"),
                tag("td", _mean_in_table(each, each.overall), 'class="all whole"'),
                *(_mean_cell(each, profile) for profile in some),
            )
            for each in shown
        ]
        kind = "grid many" if len(some) > _MOST_ROOMY_CLUSTERS else "grid"
        parts.append(f'<div class="{kind}">{html_table(row(*head), rows)}</div>')
    return parts


def _evidence(facts: PageFacts) -> list[str]:
    parts = ["<h2>How far to trust it</h2>", *(tag("p", sentence) for sentence in facts.evidence)]
    if facts.choice:
        parts += [image(facts.curve, "Distortion and silhouette against k")] if facts.curve else []
        head = row(*(tag("th", name) for name in facts.choice[0]))
        rows = (row(*(tag("td", cell) for cell in cells)) for cells in facts.choice[1:])
        parts.append(f'<div class="choice">{html_table(head, rows)}</div>')
    return [*parts, f"<h3>The figures for {counted(facts.k, 'cluster')}</h3>", named_texts(facts.figures.items())]


def _trimmed_rows(facts: PageFacts, fits_on_paper: bool) -> list[str]:
    if not facts.trimmed:
        return []
    names = facts.column_names[:MOST_SHOWN_COLUMNS]
    head = row(tag("th", "row"), tag("th", "distance"), *(name_cell(name, "th") for name in names))
    rows = (
        row(tag("td", number), tag("td", number_text(distance)), *map(name_cell, cells[: len(names)]))
        for number, distance, cells in facts.trimmed
    )
    key = f"The farthest come first, and at most {MOST_TRIMMED_ROWS} are shown. In --table, all have the cluster -1."
    kind = "rows" if fits_on_paper else "rows many"
    return [
        "<h2>Rows left out</h2>",
        tag("p", key, 'class="quiet"'),
        f'<div class="{kind}">{html_table(head, rows)}</div>',
    ]


def cluster_page(profiles: Sequence[Profile], facts: PageFacts, clustered: int) -> str:
    """Return the page as HTML. `clustered` is the number of rows that have a cluster."""
    title = f"{counted(facts.k, 'cluster')} in {printable(facts.name, 120)}"
    colors = {each.number: facts.colors[each.number] if facts.colors else _PLAIN_COLOR for each in profiles}
    page = [HEAD, _STYLE, tag("title", title), "</head><body>", tag("h1", title), tag("p", _opening(facts, clustered))]
    if facts.has_clusters is False:
        page.append(tag("p", NO_CLUSTERS, 'class="verdict"'))
    page += [tag("p", f"{name.capitalize()}: {text}.") for name, text in facts.rule.items()]
    page += _overview(profiles, facts, colors, clustered)
    if facts.remarks:
        page.append(f'<ul class="notes">{"".join(tag("li", remark) for remark in facts.remarks)}</ul>')
    page += [image(facts.picture, "The rows, coloured by cluster")] if facts.picture else []
    page += _column_table(profiles, facts, colors) if facts.table else []
    page += _evidence(facts)
    fits_on_paper = len(facts.column_names) <= _MOST_PRINTED_COLUMNS
    for each in profiles:
        page += cluster_section(each, facts.column_names, colors[each.number], clustered, fits_on_paper)
    page += _trimmed_rows(facts, fits_on_paper)
    about = [
        *facts.about,
        ("a difference", "is in standard deviations of all rows"),
        ("program", f"kmtest {__version__}"),
    ]
    return "\n".join([*page, "<h2>How this was made</h2>", named_texts(about), "</body></html>\n"])
