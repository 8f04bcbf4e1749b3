"""The words with which tables label a total. The compiled parser looks only for their stems, which is quick."""

from __future__ import annotations

import re

# Each finds a word in lower-case text. They begin with plain letters, for which a search is quick.
_OTHER_STEMS = ("итог", "всего", "计", "計")
_ASCII_WORDS = (r"tota(?:ls?|le|al|les)(?![a-z])", r"sum(?:me|a)?(?![a-z])", r"somme(?![a-z])", "gesamt", "ergebnis")
_WORDS = [re.compile(word) for word in (*_ASCII_WORDS, *_OTHER_STEMS)]
ASCII_STEMS = ("tota", "esam", "ebni")  # of four letters, like the next
ASCII_ENDINGS = ("umme", "suma", "omme")  # These count only at the end of a word, as does "sum".
_ANY_WORD = re.compile("|".join(word.pattern for word in _WORDS))
_LONG_TEXT = 200  # from here on, a search for each word alone is quicker than one for all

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
    """A quick test of cells that follow each other without a separator."""
    text = text.lower()
    return any(stem in text for stem in (*ASCII_STEMS, *ASCII_ENDINGS, "sum", *_OTHER_STEMS))


def may_hold_a_total(text: str) -> bool:
    """A quick test of a whole line, or of many."""
    text = text.lower()
    if len(text) < _LONG_TEXT:
        return bool(_ANY_WORD.search(text))
    return any(word.search(text) for word in _WORDS)


def is_total(label: str) -> bool:
    """Whether a label begins or ends with a word for a total. A company may be called so too."""
    return bool(_TOTAL.match(label))


def is_summary(label: str) -> bool:
    """Whether a label is nothing but a word for a total or a mean."""
    return label.lower().rstrip(":") in _SUMMARIES


def is_statistic(label: str) -> bool:
    return bool(_STATISTIC.fullmatch(label))
