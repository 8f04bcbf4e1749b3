"""Checks a certificate for the semidefinite relaxation of Peng and Wei, and computes the spectral bound.

A clustering's cost is the inner product of two matrices: C, with C_ij = sqrt(w_i w_j) |x_i - x_j|² / 2, and a
projection Z of rank k that has no negative entry and keeps the vector sqrt(w). So any symmetric matrix below C gives a
lower cost, and its eigenvalues bound that from below for every such projection.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.array_checks import is_sparse
from kmtest.proof.check_axes import ROUNDING


def pair_costs(rows: Any, weights: np.ndarray) -> np.ndarray:
    """Return a matrix that is nowhere above C. `rows` may be sparse."""
    if is_sparse(rows):
        products = (rows @ rows.T).toarray()
    else:
        rows = rows - np.sort(rows[:: 1 + len(rows) // 15], axis=0)[min(len(rows) // 2, 3)]  # Any origin will do.
        products = rows @ rows.T
    halves = products.diagonal() * (0.5 - 2 * (rows.shape[1] + 8) * ROUNDING)
    costs = np.maximum(halves[:, None] + halves - products, 0.0)
    roots = np.sqrt(weights) * (1 - 4 * ROUNDING)
    costs *= np.outer(roots, roots)
    return costs


def check_matrix(costs: np.ndarray, weights: np.ndarray, certificate: np.ndarray, k: int) -> float:
    """Return a bound on the cost of k centers for the points of `pair_costs`. The certificate may be any matrix."""
    if len(costs) <= k or not np.isfinite(certificate).all():
        return 0.0
    matrix = np.minimum(costs, certificate)
    matrix = np.minimum(matrix, matrix.T)
    allowance = 8 * (k + 2) * (len(matrix) + 8) * ROUNDING * float(np.linalg.norm(matrix)) + 1e-140
    kept = np.sqrt(weights / weights.sum())
    image = matrix @ kept
    along = float(kept @ image)
    # This removes the kept direction from the rows and the columns, and leaves it with the eigenvalue 0.
    image -= along / 2 * kept
    matrix -= np.outer(kept, image)
    matrix -= np.outer(image, kept)
    lowest = np.linalg.eigvalsh(matrix)[: k - 1]
    return max(along + float(np.minimum(lowest, 0).sum()) - allowance, 0.0)


class Scatter:
    """The weighted sums of products of any rows, around an origin near their mean."""

    def __init__(self, origin: np.ndarray) -> None:
        self._origin = origin
        self._products, self._sums = np.zeros((len(origin), len(origin))), np.zeros(len(origin))
        self._weight, self.count = 0.0, 0

    def add(self, rows: np.ndarray, weights: np.ndarray) -> None:
        roots = np.sqrt(weights)
        scaled = (rows - self._origin) * roots[:, None]
        self._products += scaled.T @ scaled
        self._sums += roots @ scaled
        self._weight, self.count = self._weight + float(weights.sum()), self.count + len(rows)

    def around_mean(self) -> np.ndarray:
        return self._products - np.outer(self._sums, self._sums / (self._weight or 1))

    def spectral_bound(self, k: int) -> float:
        """k centers lie in a flat of k - 1 dimensions, and so cost at least the scatter beyond its principal axes."""
        dim = len(self._origin)
        allowance = 8 * (k + 2) * (self.count + dim * dim + 8) * ROUNDING * float(self._products.trace()) + 1e-270
        return max(float(np.linalg.eigvalsh(self.around_mean())[: max(dim - k + 1, 0)].sum()) - allowance, 0.0)
