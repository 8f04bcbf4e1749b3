"""What the page of `--report` says of each cluster: a headline, and a section with the details."""

from __future__ import annotations

from kmtest.data.codings import DATE, ORDINAL, TRUE_FALSE
from kmtest.errors import printable
from kmtest.output.cluster_profiles import Difference, Profile, is_thin
from kmtest.output.html_page import html_table, tag
from kmtest.output.own_terms import mean_text, number_text, place_text, share_text
from kmtest.output.page_parts import bar_cell, dot, name_cell, named_texts, row
from kmtest.output.result_summary import counted
from kmtest.output.unused_columns import Range

_NOTABLE, _FAR, _LONGEST_BAR = 0.4, 1.0, 3.0  # In standard deviations of all rows.
_TELLING_SHARE, _TELLING_EXCESS = 0.5, 0.15  # A word's share of a cluster, and its excess over that of all rows.
_MOST_TRAITS, _MOST_TELLING_WORDS = 3, 2
_LONGEST_TEXT = 400
MOST_SHOWN_COLUMNS = 30


def _trait(each: Difference) -> str:
    if each.coding.kind == TRUE_FALSE:
        return f"{each.name} true for {share_text(each.mean)}"
    if each.coding.kind == ORDINAL:
        return f"{each.name} about “{mean_text(each.mean, each.coding).rpartition(' ')[0]}”"
    levels = ("late", "early") if each.coding.kind == DATE else ("high", "low")
    level = levels[0] if each.deviations > 0 else levels[1]
    if abs(each.deviations) > 2 * _FAR:
        return f"very {level} {each.name}"
    if abs(each.deviations) < _FAR:
        return f"rather {level} {each.name}"
    return f"{level} {each.name}"


def headline(profile: Profile) -> str:
    """Describe a cluster in a few words."""
    if profile.description and profile.description.words:
        return ", ".join(map(printable, profile.description.words))
    sound = [each for each in profile.differences if not is_thin(each.values, profile.size)]
    traits = [_trait(each) for each in sound[:_MOST_TRAITS] if abs(each.deviations) >= _NOTABLE]
    telling = [
        (words[0].share - words[0].overall, f"{share_text(words[0].share)} have {name} “{printable(words[0].text)}”")
        for name, words in profile.words.items()
        if words and words[0].share >= _TELLING_SHARE and words[0].share - words[0].overall >= _TELLING_EXCESS
    ]
    parts = [f"around {place_text(*profile.place)}"] if profile.place else []
    if traits:
        parts.append(", ".join(traits))
    parts += [text for _, text in sorted(telling, reverse=True)[:_MOST_TELLING_WORDS]]
    if parts:
        return "; ".join(parts)
    if not profile.differences and not profile.words:
        return "see the rows nearest its center"
    is_whole = len(sound) == len(profile.differences)
    return "near the average in every column" + ("" if is_whole else " for which it has enough values")


def _range(found: Range) -> str:
    if found.mean is None:
        return f"from {found.least} to {found.greatest}"
    return f"mean {number_text(found.mean)}, from {number_text(found.least)} to {number_text(found.greatest)}"


def _difference(each: Difference, size: int, color: str) -> str:
    length = min(abs(each.deviations) / _LONGEST_BAR, 1) / 2
    mean = mean_text(each.mean, each.coding)
    if is_thin(each.values, size):
        mean += f" (rests on {counted(each.values, 'value')})"
    figures = (tag("td", text) for text in (mean, mean_text(each.overall, each.coding), f"{each.deviations:+.2f}"))
    start = 0.5 if each.deviations > 0 else 0.5 - length
    return row(name_cell(each.name), *figures, bar_cell(start, length, color, "both"))


def cluster_section(
    profile: Profile, column_names: list[str], color: str, total: int, fits_on_paper: bool
) -> list[str]:
    """Return the HTML of one cluster's details. `total` is the number of rows that have a cluster."""
    shares = f"{profile.size / total:.0%}"
    if profile.weight_share is not None:
        shares += f" of the rows, {profile.weight_share:.0%} of the weight"
    title = f"Cluster {profile.number}: {counted(profile.size, 'row')} ({shares})"
    words = headline(profile)
    parts = [f'<h2 id="cluster-{profile.number}">{dot(color)}{title}</h2>', tag("p", f"{words[0].upper()}{words[1:]}.")]
    column = name_cell("column", "th")
    if profile.description and profile.description.texts:
        texts = "".join(tag("li", printable(text, _LONGEST_TEXT)) for text in profile.description.texts)
        parts += ["<h3>Its most central texts</h3>", f'<ul class="texts">{texts}</ul>']
    if profile.differences:
        head = row(column, *(tag("th", text) for text in ("mean here", "of all rows", "difference", "")))
        rows = (_difference(each, profile.size, color) for each in profile.differences)
        parts += ["<h3>What sets it apart</h3>", html_table(head, rows)]
    listed = {
        name: " · ".join(f"{printable(word.text)} {word.share:.0%} ({word.overall:.0%})" for word in some)
        for name, some in profile.words.items()
        if some
    }
    if listed:
        head = row(column, name_cell("value, its share here (and of all rows)", "th"))
        parts += ["<h3>Commonest values</h3>", named_texts(listed.items(), head)]
    if profile.ranges:
        head = row(column, name_cell("in this cluster's rows", "th"))
        ranges = ((name, _range(each)) for name, each in profile.ranges.items())
        parts += ["<h3>Other numbers and dates</h3>", named_texts(ranges, head)]
    if not profile.typical:
        return parts
    names = column_names[:MOST_SHOWN_COLUMNS]
    head = row(tag("th", "row"), *(name_cell(name, "th") for name in names))
    rows = (row(tag("td", number), *map(name_cell, cells[: len(names)])) for number, cells in profile.typical)
    kind = "rows" if fits_on_paper else "rows many"
    return [*parts, f'<div class="{kind}"><h3>Rows nearest its center</h3>', html_table(head, rows), "</div>"]
