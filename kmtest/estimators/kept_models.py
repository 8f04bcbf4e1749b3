"""Keeps each estimator's `Model` between calls, so that its centers are prepared only once.

The models are kept here and not in the estimators, because scikit-learn requires that `predict` changes no attribute.
That also keeps them out of pickles and copies.
"""

from __future__ import annotations

import weakref
from typing import Any

from kmtest.data.metrics import METRICS
from kmtest.model import Model, plain_model

_models: dict[int, Model] = {}  # by the estimator's id, since a user's subclass may not be hashable


def model_of(estimator: Any) -> Model:
    """Return the model of a fitted estimator, after following any change to its centers or its settings."""
    key = id(estimator)
    centers, missing, metric = estimator.cluster_centers_, estimator.missing, estimator.metric
    kept = _models.get(key)
    if kept is not None and kept.missing == missing and kept.metric == metric and kept.has_centers(centers):
        return kept
    model = plain_model(centers, None, missing, METRICS.check("metric", metric))
    if kept is None:
        weakref.finalize(estimator, _models.pop, key, None)
    _models[key] = model
    return model
