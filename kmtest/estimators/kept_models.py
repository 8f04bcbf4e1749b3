"""Keeps each estimator's `Model` between calls, so that its centers are prepared only once.

The models are kept here and not in the estimators, because scikit-learn requires that `predict` changes no attribute.
That also keeps them out of pickles and copies.
"""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any

from kmtest.assignment.rules import NEAREST, RowRule
from kmtest.data.metrics import METRICS
from kmtest.model import Model, plain_model

_models: dict[int, Model] = {}  # by the estimator's id, since a user's subclass may not be hashable


def rule_of(estimator: Any) -> RowRule:
    return getattr(estimator, "assignment_rule_", NEAREST)


def model_of(estimator: Any) -> Model:
    """Return the model of a fitted estimator, after following any change to its centers or its settings."""
    key = id(estimator)
    centers, missing, metric = estimator.cluster_centers_, estimator.missing, estimator.metric
    kept = _models.get(key)
    rule = rule_of(estimator)
    is_alike = kept is not None and kept.missing == missing and kept.metric == metric and kept.rule is rule
    if kept is not None and is_alike and kept.has_centers(centers):
        return kept
    model = replace(plain_model(centers, None, missing, METRICS.check("metric", metric)), rule=rule)
    if kept is None:
        weakref.finalize(estimator, _models.pop, key, None)
    _models[key] = model
    return model
