"""The figures of rows that a model labels a block at a time."""

from __future__ import annotations

import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np

from kmtest.api.block_labelling import LabelledBlock
from kmtest.errors import InputError
from kmtest.evaluation.agreement import Agreement
from kmtest.files.tables.cell_readers import KnownCategories
from kmtest.model import Model


class PredictionFigures:
    """Adds up the figures of `--json`. The blocks' sums are added as fractions, which cannot overflow."""

    def __init__(self, model: Model) -> None:
        self.sizes = np.zeros(len(model.searched_centers) + 1, np.int64)  # The first counts the rows with the label -1.
        self.far_rows = 0  # Among those with a cluster.
        self.trimmed = 0
        self.loads, self.costs = np.zeros((2, len(model.searched_centers)))
        self._extents = model.extents
        self._layouts: list[Any] = []  # That of each file.
        self._sse = Fraction()
        self._weight = Fraction()
        self._agreement = Agreement()

    @property
    def unlabelled(self) -> int:
        return int(self.sizes[0])

    @property
    def far_share(self) -> float | None:
        """The share of the rows that are trimmed or lie beyond their cluster's radius, if the model has radii."""
        measured = int(self.sizes[1:].sum()) + self.trimmed
        return (self.far_rows + self.trimmed) / measured if self._extents and measured else None

    @property
    def unseen_share(self) -> float:
        """At least this share of the rows has a value that the model never saw, and so cannot be measured there."""
        by_column = (
            [reader.unseen_cells for reader in layout.readers.values() if isinstance(reader, KnownCategories)]
            for layout in self._layouts
        )
        return sum(max(counts, default=0) for counts in by_column) / int(self.sizes.sum())

    def add(self, block: LabelledBlock) -> None:
        if block.rows.layout is not None and block.rows.layout not in self._layouts[-1:]:
            self._layouts.append(block.rows.layout)
        if self._extents:
            is_far = self._extents.is_far(block.labels, np.sqrt(block.distances))
            self.far_rows += int((is_far & (block.labels >= 0)).sum())
        self.trimmed += int(((block.labels < 0) & ~np.isnan(block.distances)).sum())
        if block.rows.classes is not None:
            self._agreement.add(block.rows.classes, block.labels)
        weights = np.where(block.labels < 0, 0.0, 1.0 if block.rows.weights is None else block.rows.weights)
        self.loads += np.bincount(block.labels + 1, weights, len(self.sizes))[1:]
        with np.errstate(over="ignore"):
            self.costs += np.bincount(block.labels + 1, weights * np.nan_to_num(block.distances), len(self.sizes))[1:]
        self.sizes += np.bincount(block.labels + 1, minlength=len(self.sizes))
        unit = math.ldexp(0.5, math.frexp(weights.max())[1])  # Without it, the products of tiny weights underflow.
        self._sse += Fraction(min(np.nansum(weights / unit * block.distances), sys.float_info.max)) * Fraction(unit)
        self._weight += Fraction(weights.sum())

    def record(self, model: Model, has_classes: bool) -> dict[str, Any]:
        record = {
            "record": "predict",
            "n": int(self.sizes.sum()),
            "k": len(self.sizes) - 1,
            "columns": model.known.names,
            "sizes": self.sizes[1:].tolist(),
            "unlabelled": self.unlabelled,
            "sse": _as_float(self._sse),
            "distortion": _as_float(self._sse / self._weight) if self._weight else None,
            "standardized": model.scaling is not None,
            "far_share": self.far_share,
            "shares": (self.sizes[1:] / max(self.sizes[1:].sum(), 1)).tolist(),
            "model_shares": model.extents.shares.tolist() if model.extents else None,
        }
        if not model.gives_nearest:
            record |= {"loads": self.loads.tolist(), "trimmed": self.trimmed}
        return record | self._agreement.scores() if has_classes else record


def _as_float(total: Fraction) -> float:
    if total > sys.float_info.max:
        raise InputError("the weighted sum of squared distances overflows; scale the data or the weights down")
    return float(total)
