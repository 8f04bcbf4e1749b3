"""The evidence for a result and for its k, as sentences and table cells that the summary and the page share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from kmtest.data.metrics import COSINE
from kmtest.evaluation import EVALUATIONS, SILHOUETTE
from kmtest.evaluation.choice_of_k import choices_of_criteria
from kmtest.search.events import Figures, Result

DOUBTFUL, STABLE = 0.6, 0.75  # Hennig's thresholds for a cluster's stability.
_WEAK_SILHOUETTE = 0.25
_MOST_LISTED = 12
_WEAK_GAP, _NOTABLE_SAVING = 0.05, 0.001
_WEAK_PROOF = (
    "Here the proof is weak, which does not mean that the result is poor. It needs more seconds, and on large data in "
    "many dimensions it stays weak."
)
_NAMES = {"calinski_harabasz": "Calinski-Harabasz", "davies_bouldin": "Davies-Bouldin", "bic": "BIC"}
_FORMATS = {"explained": ".3f", "silhouette": ".3f", "calinski_harabasz": ".6g", "davies_bouldin": ".3f", "bic": ".7g"}
NO_CLUSTERS = (
    "The data show no distinct clusters: they cluster no better than a single cloud of their shape. "
    "Any k only cuts that cloud into parts."
)
IN_THE_RANGE_TABLE = (*_FORMATS, "has_clusters")


def _figure_text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, list):
        listed = ["-" if each is None else f"{each:.2f}" for each in value[:_MOST_LISTED]]
        return " ".join(listed) + (" ..." if len(value) > _MOST_LISTED else "")
    if isinstance(value, float) and 0 < abs(value) < 0.001:
        return f"{value:.2g}"
    if isinstance(value, float):
        return f"{value:.4f}" if abs(value) < 100 else f"{value:.6g}"
    return str(value)


def described_figures(figures: Figures) -> dict[str, str]:
    """Return each figure of an evaluation as text, with its meaning."""
    described = {}
    for record in EVALUATIONS.values():
        for name, meaning in record.figures.items():
            if name in figures:
                explanation = f"{meaning}; {record.scale}" if record.scale else meaning
                described[name] = f"{_figure_text(figures[name])} ({explanation})"
    return described


def stability_word(score: float | None) -> str:
    if score is None:
        return "unknown"
    score = round(score, 2)  # The word must fit the figure as it is shown.
    if score < DOUBTFUL:
        return "doubtful"
    return "stable" if score >= STABLE else "fairly stable"


def _clusters_are(numbers: list[int]) -> str:
    if len(numbers) == 1:
        return f"Cluster {numbers[0]} is"
    if len(numbers) > _MOST_LISTED:
        return f"{len(numbers):,} clusters are"
    return f"Clusters {', '.join(map(str, numbers[:-1]))} and {numbers[-1]} are"


def stability_sentences(result: Result) -> list[str]:
    """Say which clusters would survive another sample, if that was measured."""
    words = [stability_word(score) for score in result.figures.get("stability") or ()]
    if not words:
        return []
    if set(words) == {"stable"}:
        return ["Every cluster is stable: it comes back when the rows are resampled."]
    endings = {
        "doubtful": "doubtful: another sample would probably give other clusters there.",
        "fairly stable": "only fairly stable.",
    }
    numbers = {word: [number for number, each in enumerate(words) if each == word] for word in endings}
    return [f"{_clusters_are(numbers[word])} {ending}" for word, ending in endings.items() if numbers[word]]


def proof_sentences(result: Result) -> list[str]:
    """Say how near the optimum the result is proven to be, if a proof was asked for."""
    if "lower_bound" not in result.figures:
        return []
    gap = result.figures["proven_within"]
    if gap is not None and gap < 0:
        return ["The lower bound is above the result's cost. That is a bug in kmtest: do not trust the proof."]
    if gap == 0:
        return ["The result is optimal."]
    sentences = ["The result could not be proven to be near the optimum."]
    if gap is not None and gap < 1:
        percent = max(100 * gap, 0.001)
        digits = max(1 - math.floor(math.log10(percent)), 0) if percent >= 0.01 else 3
        shown = math.ceil(percent * 10**digits) / 10**digits  # A claim is rounded up.
        sentences = [f"The result is proven within {shown:g}% of the optimum."]
    lowest = min(result.sse, result.figures["proof_sse"] or math.inf)
    saving = 1 - lowest / result.sse
    if saving > _NOTABLE_SAVING and result.has_nearest_labels:
        sentences.append(f"The proof came across centers that cost {saving:.1%} less, so a longer search would pay.")
    elif saving > _NOTABLE_SAVING:
        sentences.append(f"The bound ignores the size limits, without which the cost can be {saving:.1%} less.")
    if lowest > (1 + _WEAK_GAP) * result.figures["lower_bound"]:
        sentences.append("Ctrl-C has cut the proof short." if result.stop == "interrupted" else _WEAK_PROOF)
    return [" ".join(sentences)]


def _cell(value: Any, form: str) -> str:
    return "-" if value is None else format(value, form)


def range_table(results: Sequence[Result], chosen: int) -> list[list[str]]:
    """Return the cells of the table of a range of k, with its header."""
    has_stability = "stability" in results[chosen].figures
    rows = [["k", "sse", "distortion", *_FORMATS, *(["least stability"] if has_stability else []), "seconds", ""]]
    for place, result in enumerate(results):
        cells = [str(result.k), f"{result.sse:.6g}", f"{result.distortion:.6g}"]
        cells += [_cell(result.figures.get(name), form) for name, form in _FORMATS.items()]
        if has_stability:
            scores = [score for score in result.figures.get("stability") or () if score is not None]
            cells.append(_cell(min(scores, default=None), ".2f"))
        remarks = ["suggested"] if place == chosen else []
        if result.stop not in ("converged", "finished", "effort"):
            remarks.append(result.stop.replace("_", " "))
        rows.append([*cells, f"{result.seconds:.2f}", ", ".join(remarks)])
    return rows


def criterion_name(name: str) -> str:
    return _NAMES.get(name, name)


def range_sentences(results: Sequence[Result], chosen: int, sample: int | None = None) -> list[str]:
    """Say which k is suggested, and how far the evidence supports it. `sample` is the silhouettes' sample, if any."""
    suggested = results[chosen]
    best = suggested.figures.get(SILHOUETTE.name)
    if best is None:
        return [f"Suggested k = {suggested.k}: no k gave two clusters to compare."]
    sampled = f" on a sample of {sample:,} points" if sample else ""
    sentences = [f"Suggested k = {suggested.k}: it has the highest silhouette{sampled}."]
    if suggested.metric == COSINE:
        sentences.append("The silhouettes take Euclidean distances between the rows at length 1, not cosine distances.")
    choices = choices_of_criteria(results)
    listed = ", ".join(f"{criterion_name(name)} {k}" for name, k in choices.items())
    verdict = "They agree." if len(set(choices.values())) == 1 else "They do not agree."
    if len(choices) > 1:  # After Ctrl-C there may be only the silhouette.
        sentences.append(f"Each criterion's choice: {listed}. {verdict}")
    if suggested.figures.get("has_clusters") is False:
        return [*sentences, NO_CLUSTERS]
    if best < _WEAK_SILHOUETTE:
        sentences.append("Even the highest silhouette is low: the clusters overlap, or many columns are only noise.")
    if chosen == len(results) - 1:
        sentences.append("The suggestion is the largest k tried, so a larger one may do better.")
    return sentences
