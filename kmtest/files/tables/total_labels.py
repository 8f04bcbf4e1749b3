"""Recognizes the words with which tables label a total, in several languages.

The fast parsers look only for short stems of these words, and pass the lines that have one on to a closer check.
"""

from __future__ import annotations

import re

# Each of these patterns finds a word in lower-case text. They begin with plain letters, which makes the search fast.
_OTHER_STEMS = ("итог", "всего", "计", "計")  # Russian, Chinese and Japanese
_ASCII_WORDS = (r"tota(?:ls?|le|al|les)(?![a-z])", r"sum(?:me|a)?(?![a-z])", r"somme(?![a-z])", "gesamt", "ergebnis")
_WORDS = [re.compile(word) for word in (*_ASCII_WORDS, *_OTHER_STEMS)]
# The compiled parser compares four bytes at a time, so each stem and each ending has exactly four letters.
ASCII_STEMS = ("tota", "esam", "ebni")
ASCII_ENDINGS = ("umme", "suma", "omme")  # these count only at the end of a word, as does "sum"
_ANY_WORD = re.compile("|".join(word.pattern for word in _WORDS))
_LONG_TEXT = 200  # from this many characters on, one search for each word is faster than a single search for all

# The words with which the label of a total may begin, and those with which it may end.
_FIRST_WORD = r"(?:grand |sub[- ]?|sous[- ])?tota(?:ls?|le|al|les)|sum|(?:zwischen)?summe|suma|somme|(?:ins)?gesamt\w*"
_LAST_WORD = r"(?:sub)?totals?|sum|summe|ergebnis|итог"
_TOTAL = re.compile(
    rf"(?i)\W*(?:{_FIRST_WORD}|итого|всего|[合小总總][计計]|σ)(?![^\W_])"
    rf"|.*[ _(-](?:{_LAST_WORD})[\W\d_]*$"
    r"|(?:all|overall)\W*$"
)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt")
_STATISTIC = re.compile(
    r"(?i)(?:mean|average|avg|median|min|max|minimum|maximum|count|sd|st(?:andar)?d\.? ?(?:dev\w*)?)\W*"
)


def has_a_stem(text: str) -> bool:
    """Return whether a text contains a stem of a word for a total. The text may be cells with no separator between."""
    text = text.lower()
    return any(stem in text for stem in (*ASCII_STEMS, *ASCII_ENDINGS, "sum", *_OTHER_STEMS))


def may_hold_a_total(text: str) -> bool:
    """Return whether a line, or a text of many lines, contains a word for a total anywhere. This is a fast test."""
    text = text.lower()
    if len(text) < _LONG_TEXT:
        return bool(_ANY_WORD.search(text))
    return any(word.search(text) for word in _WORDS)


def is_total(label: str) -> bool:
    """Return whether a label begins or ends with a word for a total. This is not proof: it may be a company's name."""
    return bool(_TOTAL.match(label))


def is_summary(label: str) -> bool:
    """Return whether a label is nothing but a word for a total or a mean."""
    return label.lower().rstrip(":") in _SUMMARIES


def is_statistic(label: str) -> bool:
    """Return whether a label is the name of a statistic, such as `mean`, `max` or `std dev`."""
    return bool(_STATISTIC.fullmatch(label))
