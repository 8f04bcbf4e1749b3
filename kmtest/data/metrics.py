"""The names of the metrics. This module does not import numpy, so that `kmtest help` is quick."""

from __future__ import annotations

from kmtest.data.value_kinds import Choice

EUCLIDEAN, COSINE = "euclidean", "cosine"
METRICS = Choice((EUCLIDEAN, COSINE))
