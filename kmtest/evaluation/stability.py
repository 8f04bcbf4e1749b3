"""How well each cluster comes back in resamples, after Hennig, "Cluster-wise Assessment of Cluster Stability".

A resample is n rows drawn with replacement. It is searched afresh by `best`, so that an unlucky start is not taken for
an unstable cluster. A cluster's score is its Jaccard index with the most similar new cluster, on the rows that were
drawn.
"""

from __future__ import annotations

import numpy as np

from kmtest.assignment.rules import rule_for
from kmtest.data.metrics import COSINE, EUCLIDEAN
from kmtest.data.points import Points
from kmtest.evaluation.context import EvaluationContext
from kmtest.search.driver import run_search
from kmtest.search.events import Figures, Interrupted, Result
from kmtest.search.methods import BEST
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings

_EFFORT = 0.03  # This is enough to find clear groups, and so many searches must be quick.


def best_jaccard(old: np.ndarray, new: np.ndarray, k: int) -> np.ndarray:
    """Return each old cluster's greatest Jaccard index with a new one, or NaN if it has no rows. -1 is no cluster."""
    old_sizes, new_sizes = (np.bincount(labels + 1, minlength=k + 1)[1:] for labels in (old, new))
    in_both = (old >= 0) & (new >= 0)
    pairs, shared = np.unique(old[in_both].astype(np.int64) * k + new[in_both], return_counts=True)
    old_of_pair, new_of_pair = np.divmod(pairs, k)
    best = np.where(old_sizes > 0, 0.0, np.nan)
    np.maximum.at(best, old_of_pair, shared / (old_sizes[old_of_pair] + new_sizes[new_of_pair] - shared))
    return best


def stability(points: Points, result: Result, context: EvaluationContext) -> Figures:
    """Return each cluster's mean score over the resamples that have any of its rows, or None if none has."""
    if result.stop == "interrupted":
        return {"stability": None}
    rows, labels = context.excerpt, context.excerpt_labels_of(result)
    stream = seeded_stream(context.seed)
    random = stream.spawn()
    with_weight = rows.with_weight()
    metric = COSINE if rows.is_spherical else EUCLIDEAN
    sums, counts = np.zeros(result.k), np.zeros(result.k)
    for _ in range(context.options["stability"]):
        times = np.bincount(random.integers(len(with_weight), size=len(with_weight)), minlength=len(with_weight))
        drawn = with_weight[times > 0]
        if result.has_nearest_labels:
            resample = rows.some_with_weights(drawn, times[times > 0] * rows.weights_at(drawn))
            firsts = np.arange(len(drawn))
        else:  # A rule may part a row from its repeats.
            resample = rows.some(np.repeat(with_weight, times), keeps_weights=True)
            firsts = np.cumsum(times[times > 0]) - 1
        rule = rule_for(context.options).for_other_weights(resample.total_weight / rows.total_weight, is_sample=True)
        k = min(result.k, resample.n)
        settings = Settings(k, method=BEST.name, effort=_EFFORT, metric=metric, threads=context.threads)
        try:
            found = run_search(resample, settings, stream, None, (), rule)
        except Interrupted:  # It carries the resample's result, which is not the caller's.
            raise KeyboardInterrupt from None
        scores = best_jaccard(labels[drawn], found.labels[firsts], result.k)
        sums += np.nan_to_num(scores)
        counts += ~np.isnan(scores)
    return {"stability": [total / count if count else None for total, count in zip(sums.tolist(), counts.tolist())]}
