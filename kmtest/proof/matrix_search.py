"""Searches for the certificate of `check_matrix.py`, by the alternating direction method of multipliers (ADMM).

It alternates between matrices without negative entries, and matrices of trace k with eigenvalues from 0 to 1. The
second step needs only a few eigenvectors, which change little from one step to the next, and so are only refined.
"""

from __future__ import annotations

import numpy as np

from kmtest.runtime.clock import clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Singles2
from kmtest.runtime.simd import flat, maximum, minimum

_PENALTY = 1.0  # In units of a cluster's mean cost.
_RELAXATION = np.float32(1.6)
_SPARE_VECTORS = 12
_CAP = 3  # No pair counts for more than this multiple of the farthest pair within a cluster.
_ZERO = np.float32(0)


@kernel
def _update(state: Singles2, projection: Singles2, costs: Singles2) -> None:
    """Make one step, and overwrite `projection` with the matrix that is to be projected next.

    The positive part of `state` is the matrix without negative entries, and its negative part holds the multipliers.
    """
    states, values, all_costs = flat(state), flat(projection), flat(costs)
    for at in range(state.size):
        positive = maximum(states[at], _ZERO)
        states[at] = positive + _RELAXATION * (values[at] - positive) + minimum(states[at], _ZERO)
        values[at] = abs(states[at]) - all_costs[at]


def _shares(values: np.ndarray, total: int) -> np.ndarray:
    """Return the numbers from 0 to 1 with this sum that are nearest to `values`."""
    shifts = np.sort(np.concatenate([values, values - 1]))
    sums = np.clip(values - shifts[:, None], 0, 1).sum(axis=1)
    return np.clip(values - np.interp(total, sums[::-1], shifts[::-1]), 0, 1)


def _orthonormal(vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what the vectors have outside the span of the orthonormal `others`."""
    for _ in range(2):
        vectors = vectors - others @ (others.T @ vectors)
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-20)
        sizes, turn = np.linalg.eigh((vectors.T @ vectors).astype(np.float64))
        is_kept = sizes > 1e-5
        vectors = vectors @ (turn[:, is_kept] / np.sqrt(sizes[is_kept])).astype(np.float32)
    return vectors


def _refined(matrix: np.ndarray, vectors: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues, the highest first, and eigenvectors across `kept`, after one step of a Krylov method."""
    vectors = _orthonormal(vectors, kept)
    images = matrix @ vectors
    more = _orthonormal(images, np.hstack([kept, vectors]))
    basis = np.hstack([vectors, more])
    values, turn = np.linalg.eigh((basis.T @ np.hstack([images, matrix @ more])).astype(np.float64))
    return values[::-1], basis @ turn[:, ::-1].astype(np.float32)


class MatrixSearch:
    """The search for one group of points. `labels` are those of a good clustering, from which it starts."""

    def __init__(self, costs: np.ndarray, weights: np.ndarray, labels: np.ndarray, k: int) -> None:
        self._k = k
        roots = np.sqrt(weights)
        members = (labels[:, None] == np.unique(labels)) * roots[:, None]
        members /= np.linalg.norm(members, axis=0)
        projection = members @ members.T
        self.cost = float(np.vdot(projection, costs))  # That of the clustering.
        self._unit = _PENALTY * self.cost / k or 1.0
        # Far clusters would take all the digits of float32, and a lower cost for a pair keeps the bound true.
        products = np.outer(roots, roots)
        farthest = max((costs / products)[projection > 0].max(), self.cost / weights.min())
        self._costs = (np.minimum(costs, _CAP * farthest * products) / self._unit).astype(np.float32)
        self._state = projection.astype(np.float32)
        self._matrix = self._state - self._costs
        self._kept = (roots / np.linalg.norm(roots)).astype(np.float32)[:, None]
        spare = np.random.default_rng(0).normal(size=(len(costs), k + _SPARE_VECTORS))
        self._vectors = np.hstack([members[:, 1:], spare]).astype(np.float32)[:, : len(costs) - 1]

    def improve(self, steps: int, deadline: float) -> None:
        for _ in range(steps):
            check_interrupt()
            if clock() > deadline:
                return
            values, vectors = _refined(self._matrix, self._vectors, self._kept)
            shares = _shares(values, self._k - 1)
            rank = np.count_nonzero(shares)
            self._vectors = vectors[:, : rank + _SPARE_VECTORS]
            factor = np.hstack([self._kept, vectors[:, :rank] * np.sqrt(shares[:rank]).astype(np.float32)])
            np.matmul(factor, factor.T.copy(), out=self._matrix)
            _update(self._state, self._matrix, self._costs)

    def certificate(self) -> np.ndarray:
        return (self._costs + np.minimum(self._state, 0)).astype(np.float64) * self._unit
