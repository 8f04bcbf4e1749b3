"""Describes clusters of texts by their distinctive words, and by the texts nearest to their centers."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_WORDS, _MOST_TEXTS = 8, 3
_TEXTS_PER_CLUSTER, _MOST_COUNTED_TEXTS = 2000, 100_000  # Words are counted in so many texts, spread evenly.
_LONGEST_TEXT = 5000  # Of a longer text, only this many characters count.
_CANDIDATES = 50  # The most central texts are looked for among so many, since many may be the same.
# Chinese, Japanese and Thai have no blanks between words, so pairs of their characters stand for words.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_MARKS = "\u0300-\u036f\u0900-\u0963\u0966-\u0dff"  # Accents and Indic vowels are part of a word, but not of \w.
# These patterns are slow to compile, so that is left to their first use.
_WORD = rf"[^\W\d_{_UNSPACED}](?:[^\W_{_UNSPACED}]|[{_MARKS}])+"
_PAIR = rf"(?=([{_UNSPACED}]{{2}}))"


class Description(NamedTuple):
    """What one cluster is about."""

    words: list[str]  # The most distinctive comes first.
    texts: list[str]  # The most central comes first.


def _words_in(text: str) -> set[str]:
    text = text[:_LONGEST_TEXT].lower()
    return {*re.findall(_WORD, text), *(() if text.isascii() else re.findall(_PAIR, text))}


def _distinctive_words(texts: Sequence[str], members: list[np.ndarray]) -> list[list[str]]:
    """Return each cluster's words. With p and q a word's shares of its texts and of all, the score is p log(p / q)."""
    most = max(min(_TEXTS_PER_CLUSTER, _MOST_COUNTED_TEXTS // len(members)), _CANDIDATES)
    total = sum(map(len, members))
    counted = [rows[:: 1 + len(rows) // most].tolist() for rows in members]
    counts = [Counter(word for row in rows for word in _words_in(texts[row])) for rows in counted]
    overall: dict[str, float] = {}
    for rows, some, own in zip(members, counted, counts):
        for word, count in own.items():
            overall[word] = overall.get(word, 0.0) + count / len(some) * len(rows) / total
    words = []
    for some, own in zip(counted, counts):
        shares = {word: count / len(some) for word, count in own.items() if count > 1 or len(some) < 4}
        scores = {word: share * math.log(share / overall[word]) for word, share in shares.items()}
        is_only_cluster = len(some) == sum(map(len, counted))
        ranked = sorted(shares, key=lambda word: (-round(scores[word], 12), -shares[word], word))[:_MOST_WORDS]
        words.append([word for word in ranked if scores[word] > 1e-12 or is_only_cluster])
    return words


def describe_texts(texts: Sequence[str], labels: np.ndarray, distances: np.ndarray, k: int) -> list[Description]:
    """Return each cluster's description, given each row's text, cluster and distance."""
    order = np.argsort(labels, kind="stable")
    members = np.split(order, np.searchsorted(labels[order], range(k)))[1:]
    descriptions = []
    for rows, words in zip(members, _distinctive_words(texts, members)):
        nearest = rows[np.argsort(distances[rows], kind="stable")[:_CANDIDATES]].tolist()
        central = [text for text in dict.fromkeys(" ".join(texts[row].split()) for row in nearest) if text]
        descriptions.append(Description(words, central[:_MOST_TEXTS]))
    return descriptions


def describe_columns_of(centers: np.ndarray, loads: np.ndarray, vocabulary: Sequence[str]) -> list[Description]:
    """Return each cluster's description: the words of the columns in which its center most exceeds that of all."""
    overall = loads / loads.sum() @ centers if np.count_nonzero(loads) > 1 else 0
    descriptions = []
    for center, load in zip(centers, loads):
        excess = center - overall
        some = np.sort(np.argpartition(-excess, min(_MOST_WORDS, len(excess) - 1))[:_MOST_WORDS])
        ranked = some[np.argsort(-excess[some], kind="stable")].tolist()
        descriptions.append(Description([vocabulary[column] for column in ranked if excess[column] > 0 and load], []))
    return descriptions
