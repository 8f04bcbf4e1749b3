"""Chooses the proofs that suit the data, shares the time among them, and keeps the best bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kmtest.data.point_kinds import INCOMPLETE, SPARSE
from kmtest.data.points import LocalPoints, Points
from kmtest.engines.one_pass import labels_by
from kmtest.errors import InputError
from kmtest.files.tables.read_settings import option
from kmtest.proof.by_matrices import bounds_by_matrices, group_size
from kmtest.proof.by_prices import CLOSE_ENOUGH, bounds_by_prices
from kmtest.proof.check_axes import ROUNDING, TurnedPoints, turn_points
from kmtest.proof.check_line import line_bound
from kmtest.proof.check_matrix import Scatter
from kmtest.proof.check_rows import ScaledRows, merge_equal_rows
from kmtest.runtime.clock import clock
from kmtest.runtime.interrupts import check_interrupt
from kmtest.search.driver import run_search
from kmtest.search.seeds import seeded_stream
from kmtest.search.settings import Settings
from kmtest.search.state import OutOfTime

# The data's effective dimension is the number of principal axes that hold all but this share of the cost.
_MINOR_SHARE = 0.03
_ONLY_PRICES_DIM, _MOST_PRICES_DIM = 4, 7  # Between these effective dimensions, both proofs are tried.
_MOST_AXES = 16
_VALUES_PER_SECOND = 2e6  # The proof by prices takes only so many values, as preparing them cannot be interrupted.
_SEARCHED_VALUES_PER_SECOND = 4e5  # Good centers are found on a sample of so many.
_MOST_SCATTER_DIM = 1500


class LowerBound(NamedTuple):
    """What `lower_bound` has proven.

    Attributes:
        value: No k centers have an SSE below this.
        method: The proof that gave it: "line", "prices", "semidefinite", "spectral", or "trivial" for the bound 0.
        seconds: The time that all proofs took.
    """

    value: float
    method: str
    seconds: float


def check_provable(data: Points) -> None:
    if data.kind is INCOMPLETE:
        raise InputError(
            "a lower bound needs complete rows, and these have missing values; "
            f"{option('missing', 'drop')} leaves those rows out"
        )
    if data.kind.is_remote:
        raise InputError("a lower bound needs all the points in one process, and not on Dask")


def prove(
    data: Points, k: int, hint: np.ndarray | None, seconds: float, threads: int
) -> tuple[LowerBound, float | None]:
    """Return the best bound that is found in time, or before Ctrl-C. `hint` may be good centers, or any others.

    It comes with the SSE of the centers that the proof has found for itself, if those were for all the points.
    """
    check_provable(data)
    assert isinstance(data, LocalPoints)
    began, best, method = clock(), 0.0, "trivial"
    rows = ScaledRows(data)
    prover = _Prover(data, rows, k, began + seconds, threads)
    if rows.n > k:
        with suppress(KeyboardInterrupt, OutOfTime), np.errstate(all="ignore"):
            for bound, name in prover.bounds(hint):
                if bound > best:
                    best, method = bound, name
                if best >= prover.cost * (1 - CLOSE_ENOUGH):
                    break
    own_sse = None if data.is_spherical or prover.cost == math.inf else rows.in_own_units(prover.cost)
    return LowerBound(rows.bound_in_own_units(best), method, clock() - began), own_sse


class _Prover:
    def __init__(self, data: LocalPoints, rows: ScaledRows, k: int, deadline: float, threads: int) -> None:
        self._data, self._rows, self._k, self._deadline, self._threads = data, rows, k, deadline, threads
        self.cost = math.inf  # That of good centers, once it is known for all the rows.

    def _after(self, share: float) -> float:
        """Return the time by which this share of the time that is left will have passed."""
        return clock() + share * (self._deadline - clock())

    def _check_time(self) -> None:
        check_interrupt()
        if clock() > self._deadline:
            raise OutOfTime

    def _some(self, values_per_second: float, least: int) -> np.ndarray:
        """Return as many rows as there is time for, in their order."""
        count = max(int(values_per_second * (self._deadline - clock() + 0.2) / (self._rows.dim + 2)), least)
        if count >= self._rows.n:
            return np.arange(self._rows.n)
        return np.flatnonzero(np.random.default_rng(0).random(self._rows.n) < count / self._rows.n)

    def bounds(self, hint: np.ndarray | None) -> Iterator[tuple[float, str]]:
        rows, k = self._rows, self._k
        if rows.dim == 1:
            some = self._some(4 * _VALUES_PER_SECOND, 0)
            yield self._on_line(rows.take(some)[:, 0], rows.weights[some]), "line"
            return
        scatter = self._scatter()
        spectral = 0.0 if scatter is None else scatter.spectral_bound(k)
        yield spectral, "spectral"
        if k == 1 and scatter is not None:
            return
        centers, cost = self._good_centers(hint)
        dimension = rows.dim
        if scatter is not None:
            variances, axes = np.linalg.eigh(scatter.around_mean() * (rows.n / scatter.count))
            variances += 4 * ROUNDING * variances[-1]  # A far row hides the minor axes, which must not be dropped.
            dimension = int(np.count_nonzero(np.cumsum(variances) > _MINOR_SHARE * cost))
        if dimension > _ONLY_PRICES_DIM or scatter is None:
            end = self._after(0.35 if dimension <= _MOST_PRICES_DIM and scatter else 1.0)
            yield from ((bound, "semidefinite") for bound in self._by_matrices(centers, spectral / cost, end))
        if dimension <= _MOST_PRICES_DIM and scatter is not None:
            count = min(max(np.count_nonzero(np.cumsum(variances) > CLOSE_ENOUGH / 4 * cost), 1), _MOST_AXES)
            yield from self._by_prices(rows.scaled(centers), axes[:, ::-1][:, :count])

    def _scatter(self) -> Scatter | None:
        """Return the scatter of as many rows as a part of the time allows, or None in very many dimensions."""
        rows, end = self._rows, self._after(0.5)
        if rows.dim > _MOST_SCATTER_DIM or 5e-10 * rows.dim**3 > end - clock() + 0.1:
            return None
        first = np.arange(0, rows.n, 1 + rows.n // 1000)
        scatter = Scatter(np.average(rows.take(first), 0, rows.weights[first]))
        step = 1 + 2**19 // rows.dim
        for start in np.random.default_rng(0).permutation(range(0, rows.n, step)).tolist():
            check_interrupt()
            scatter.add(rows.take(slice(start, start + step)), rows.weights[start : start + step])
            if clock() > end:
                break
        return scatter

    def _good_centers(self, hint: np.ndarray | None) -> tuple[np.ndarray, float]:
        """Return centers in the data's units, and an estimate of their cost in the rows' units."""
        self._check_time()
        rows = self._rows
        is_wide = self._data.kind is SPARSE
        some = self._some(_SEARCHED_VALUES_PER_SECOND * (rows.dim / 50 if is_wide else 1), 3 * self._k + 30)
        sample = self._data.some_with_weights(rows.of_rows(np.arange(self._data.n))[some], rows.weights[some])
        sample.is_spherical = False
        settings = Settings(self._k, threads=self._threads, time_limit=max(self._after(0.08) - clock(), 1e-3))
        if hint is not None and not (hint.shape == (self._k, rows.dim) and np.abs(hint).max() <= sample.magnitude):
            hint = None
        try:
            found = run_search(sample, settings, seeded_stream(1), hint)
        except InputError:  # The search refuses points whose squares underflow.
            raise OutOfTime from None
        cost = float(rows.scaled(rows.scaled(np.array(found.sse)))) * rows.n / len(some)
        if len(some) == rows.n:
            self.cost = cost
        if not cost:
            raise OutOfTime
        return found.centers, cost

    def _by_matrices(self, centers: np.ndarray, share_to_beat: float, end: float) -> Iterator[float]:
        rows = self._rows
        work_dim = min(rows.dim, 500) if self._data.kind is SPARSE else rows.dim
        size, reached = group_size(rows.n, work_dim, self._k, end - clock(), self._threads)
        if reached <= share_to_beat or size <= self._k:
            return
        some = np.arange(rows.n) if reached > 0.5 else np.arange(0, rows.n, int(0.5 / reached) + 1)
        labels = labels_by(centers, self._data.some(rows.of_rows(np.arange(self._data.n))[some]), self._threads)

        def take(members: np.ndarray) -> np.ndarray:
            return rows.take_as_stored(some[members])

        yield from bounds_by_matrices(take, rows.weights[some], labels, self._k, size, end, self._threads)

    def _turned(self, origin: np.ndarray, axes: np.ndarray) -> TurnedPoints:
        some = self._some(_VALUES_PER_SECOND * max(self._rows.dim / axes.shape[1] / 4, 1), 0)
        return turn_points(*merge_equal_rows(self._rows.take(some), self._rows.weights[some]), origin, axes)

    def _by_prices(self, centers: np.ndarray, axes: np.ndarray) -> Iterator[tuple[float, str]]:
        self._check_time()
        origin = np.sort(centers, axis=0)[len(centers) // 2]
        turned = self._turned(origin, axes)
        if len(turned.points) <= self._k:
            return
        if axes.shape[1] == 1:
            yield turned.bound_before_turning(self._on_line(turned.points[:, 0], turned.weights)), "line"
            return
        start = (centers - origin) @ axes
        for bound in bounds_by_prices(turned.points, turned.weights, start, self._deadline, self._threads):
            yield turned.bound_before_turning(bound), "prices"

    def _on_line(self, values: np.ndarray, weights: np.ndarray) -> float:
        return line_bound(values, weights, self._k, self._check_time, self._threads)
