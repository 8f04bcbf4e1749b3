"""`--report`: one page that tells someone who did not run it what the clusters are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from kmtest import __version__
from kmtest.errors import printable
from kmtest.output.cluster_profiles import Difference, Profile, is_thin
from kmtest.output.html_page import HEAD, html_table, image, tag
from kmtest.output.result_summary import counted
from kmtest.output.unused_columns import Range

_STYLE = """<style>
body { max-width: 62rem } h3 { margin: 1.3rem 0 .3rem; font-size: 15px } table { font-size: 14px } a { color: inherit }
.dot { display: inline-block; width: .75em; height: .75em; border-radius: 50%; margin-right: .4em }
.bar { width: 11rem; min-width: 7rem } .bar div { height: .8em } .prose { white-space: normal; min-width: 14rem }
.both { background: linear-gradient(#999, #999) center / 1px 100% no-repeat }
</style>"""
_NOTABLE, _FAR, _LONGEST_BAR = 0.4, 1.0, 3.0  # In standard deviations of all rows.
_TELLING_SHARE, _TELLING_EXCESS = 0.5, 0.15  # A word's share of a cluster, and its excess over that of all rows.
_MOST_TRAITS, _MOST_SHOWN_COLUMNS = 3, 30
_PLAIN_COLOR = "#4878a8"


class PageFacts(NamedTuple):
    """What the page says besides the clusters' profiles."""

    name: str
    k: int
    rows: int
    column_names: list[str]  # Those of the whole file, already shortened.
    coordinates: list[str]
    is_standardized: bool
    is_cosine: bool
    about: list[tuple[str, str]]  # How the clusters were found.
    remarks: list[str]
    colors: list[str] | None  # The clusters' colours in the picture.
    picture: bytes | None
    curve: bytes | None
    choice: list[list[str]]  # A table of the values of k that were tried, with its header.


def _number(value: float) -> str:
    """Format a number. Four digits get no comma, as they may be a year."""
    return f"{value:,.0f}" if 9999.5 <= abs(value) < 1e15 else f"{value:.4g}"


def _range(found: Range) -> str:
    if found.mean is None:
        return f"from {found.least} to {found.greatest}"
    return f"mean {_number(found.mean)}, from {_number(found.least)} to {_number(found.greatest)}"


def _row(*cells: str) -> str:
    return f"<tr>{''.join(cells)}</tr>"


def _name(text: object, kind: str = "td") -> str:
    return tag(kind, printable(str(text), 80), 'class="name"')


def _bar(start: float, length: float, color: str, kind: str = "") -> str:
    style = f"margin-left: {start:.1%}; width: {length:.1%}; background: {color}"
    return f'<td class="bar {kind}"><div style="{style}"></div></td>'


def _trait(each: Difference) -> str:
    level = "high" if each.deviations > 0 else "low"
    if abs(each.deviations) > 2 * _FAR:
        return f"very {level} {each.name}"
    if abs(each.deviations) < _FAR:
        return f"rather {level} {each.name}"
    return f"{level} {each.name}"


def _traits(profile: Profile) -> str:
    """Describe a cluster in a few words."""
    sound = [each for each in profile.differences if not is_thin(each.values, profile.size)]
    traits = [_trait(each) for each in sound[:_MOST_TRAITS] if abs(each.deviations) >= _NOTABLE]
    if not traits:
        is_whole = len(sound) == len(profile.differences)
        traits = ["near the average in every column" + ("" if is_whole else " for which it has enough values")]
    telling = [
        (words[0].share - words[0].overall, f"{words[0].share:.0%} have {name} “{printable(words[0].text)}”")
        for name, words in profile.words.items()
        if words and words[0].share >= _TELLING_SHARE and words[0].share - words[0].overall >= _TELLING_EXCESS
    ]
    return "; ".join([", ".join(traits), *(text for _, text in sorted(telling, reverse=True)[:2])])


def _difference(each: Difference, size: int, color: str) -> str:
    length = min(abs(each.deviations) / _LONGEST_BAR, 1) / 2
    mean = _number(each.mean)
    if is_thin(each.values, size):
        mean += f" (rests on {counted(each.values, 'value')})"
    figures = (tag("td", text) for text in (mean, _number(each.overall), f"{each.deviations:+.2f}"))
    return _row(_name(each.name), *figures, _bar(0.5 if each.deviations > 0 else 0.5 - length, length, color, "both"))


def _section(profile: Profile, facts: PageFacts, color: str, total: int) -> list[str]:
    shares = f"{profile.size / total:.0%}"
    if profile.weight_share is not None:
        shares += f" of the rows, {profile.weight_share:.0%} of the weight"
    title = f"Cluster {profile.number}: {counted(profile.size, 'row')} ({shares})"
    head = _row(_name("column", "th"), *(tag("th", text) for text in ("mean here", "of all rows", "difference", "")))
    parts = [
        f'<h2 id="cluster-{profile.number}"><span class="dot" style="background: {color}"></span>{title}</h2>',
        tag("p", f"{_traits(profile)[0].upper()}{_traits(profile)[1:]}."),
        "<h3>What sets it apart</h3>",
        html_table(head, (_difference(each, profile.size, color) for each in profile.differences)),
    ]
    words = {name: some for name, some in profile.words.items() if some}
    if words:
        head = _row(_name("column", "th"), _name("value, its share here (and of all rows)", "th"))
        listed = {
            name: " · ".join(f"{printable(word.text)} {word.share:.0%} ({word.overall:.0%})" for word in some)
            for name, some in words.items()
        }
        rows = (_row(_name(name), tag("td", text, 'class="name prose"')) for name, text in listed.items())
        parts += ["<h3>Commonest values</h3>", html_table(head, rows)]
    if profile.ranges:
        head = _row(_name("column", "th"), _name("in this cluster's rows", "th"))
        rows = (
            _row(_name(name), tag("td", _range(each), 'class="name prose"')) for name, each in profile.ranges.items()
        )
        parts += ["<h3>Other numbers and dates</h3>", html_table(head, rows)]
    names = facts.column_names[:_MOST_SHOWN_COLUMNS]
    head = _row(tag("th", "row"), *(_name(name, "th") for name in names))
    rows = (_row(tag("td", number), *map(_name, cells[: len(names)])) for number, cells in profile.typical)
    return [*parts, "<h3>Rows nearest its center</h3>", html_table(head, rows)]


def cluster_page(profiles: Sequence[Profile], facts: PageFacts, clustered: int) -> str:
    """Return the page as HTML. `clustered` is the number of rows that have a cluster."""
    title = f"{counted(facts.k, 'cluster')} in {printable(facts.name, 120)}"
    listed = ", ".join(facts.coordinates[:_MOST_SHOWN_COLUMNS])
    if len(facts.coordinates) > _MOST_SHOWN_COLUMNS:
        listed += ", …"
    opening = f"{counted(clustered, 'row')} were grouped so that each is near its group's average in {listed}. "
    opening += (
        "Every column had the same weight, whatever its unit."
        if facts.is_standardized
        else "The columns counted in their own units, so those with larger numbers had more weight."
    )
    if clustered < facts.rows:
        opening += f" Without a cluster: {counted(facts.rows - clustered, 'row')}."
    colors = {each.number: facts.colors[each.number] if facts.colors else _PLAIN_COLOR for each in profiles}
    largest = max(each.size for each in profiles)
    is_weighted = profiles[0].weight_share is not None
    shares = ("share of rows", "share of weight") if is_weighted else ("share",)
    figures = (tag("th", text) for text in ("rows", *shares, "", "spread"))
    head = _row(_name("cluster", "th"), *figures, _name("in short", "th"))
    overview = (
        _row(
            f'<td class="name"><a href="#cluster-{each.number}">Cluster {each.number}</a></td>',
            *(tag("td", text) for text in (f"{each.size:,}", f"{each.size / clustered:.1%}")),
            tag("td", f"{each.weight_share:.1%}") if is_weighted else "",
            _bar(0, each.size / largest, colors[each.number]),
            tag("td", _number(each.spread)),
            tag("td", _traits(each), 'class="name prose"'),
        )
        for each in profiles
    )
    key = "Spread is the typical distance of a cluster's rows from its center. A difference, below, is in standard "
    key += "deviations of all rows."
    if is_weighted:
        key += (
            " In spreads, and in the means of the columns used, a row counts by its weight. Elsewhere it counts once."
        )
    if len(profiles) < facts.k:
        key += f" Only the {len(profiles)} largest clusters that have rows are shown."
    page = [HEAD, _STYLE, tag("title", title), "</head><body>", tag("h1", title), tag("p", opening)]
    page += [html_table(head, overview), tag("p", key, 'class="quiet"')]
    page += [image(facts.picture, "The rows, coloured by cluster")] if facts.picture else []
    for each in profiles:
        page += _section(each, facts, colors[each.number], clustered)
    if facts.choice:
        why = f"Of those tried, {facts.k} clusters are best separated: their silhouette, from −1 to 1, is highest."
        if facts.is_cosine:
            why += " It takes Euclidean distances between the rows at length 1."
        page += ["<h2>How many clusters?</h2>", tag("p", why)]
        page += [image(facts.curve, "Distortion and silhouette against k")] if facts.curve else []
        header, *rows = ([tag("td" if place else "th", cell) for cell in row] for place, row in enumerate(facts.choice))
        page.append(html_table(_row(*header), (_row(*row) for row in rows)))
    about = [*facts.about, ("program", f"kmtest {__version__}")]
    page += [
        "<h2>How this was made</h2>",
        html_table("", (_row(_name(name), tag("td", text, 'class="name prose"')) for name, text in about)),
    ]
    if facts.remarks:
        page.append(f"<ul>{''.join(tag('li', remark) for remark in facts.remarks)}</ul>")
    return "\n".join([*page, "</body></html>\n"])
