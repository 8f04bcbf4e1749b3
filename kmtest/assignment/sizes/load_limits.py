"""The limits on the clusters' loads, as numbers for given points, and the check that they can be met.

A cluster's load is the number of its rows, or their weight if they have weights.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.assignment.trimming import trimmed_weight
from kmtest.data.declarations import Options
from kmtest.data.points import Points
from kmtest.errors import InputError

ROUNDING = 1e-12  # Sums of weights that differ by less than this share count as equal.
_MOST_TERMS = 8


class LoadLimits(NamedTuple):
    """The least and the most load of each cluster. Under trimming, one more entry is for the rows that are left out."""

    least: np.ndarray
    most: np.ndarray

    def misses(self, loads: np.ndarray) -> np.ndarray:
        """Return by how much each load lies outside its limits."""
        misses = np.maximum(loads - self.most, self.least - loads)
        return np.where(misses > ROUNDING * loads.sum(axis=-1, keepdims=True), misses, 0)

    def can_hold(self, total: float) -> bool:
        fits = self.least.sum() * (1 - ROUNDING) <= total <= self.most.sum() * (1 + ROUNDING)
        return bool(fits and (self.least <= self.most).all())

    def scaled(self, factor: float, is_whole: bool) -> LoadLimits:
        """Return the limits for a sample with `factor` times the weight. Whole limits are rounded outwards."""
        least, most = self.least * factor, self.most * factor
        return LoadLimits(np.floor(least), np.ceil(most)) if is_whole else LoadLimits(least, most)


def _for_each_cluster(options: Options, name: str, k: int, default: float) -> np.ndarray:
    amounts = options.get(name, default)
    if isinstance(amounts, list) and len(amounts) != k:
        raise InputError(f"{name} has {len(amounts)} numbers for k = {k} clusters; give one number, or one for each")
    return np.full(k, amounts, np.float64)


def given_limits(options: Options, k: int) -> LoadLimits:
    """Return the limits of `min_size` and `max_size` as they were given."""
    return LoadLimits(_for_each_cluster(options, "min_size", k, 0), _for_each_cluster(options, "max_size", k, np.inf))


def _whole_limits(options: Options, k: int) -> LoadLimits:
    least, most = given_limits(options, k)
    return LoadLimits(np.ceil(least), np.floor(most))


def load_limits(options: Options, points: Points, k: int, factor: float, is_sample: bool) -> LoadLimits:
    """Return the limits that an engine keeps, for points with `factor` times the weight that the options speak of."""
    is_whole = not points.is_weighted
    left_out = trimmed_weight(points, options.get("trim", 0.0))
    total = points.total_weight - left_out
    if options.get("balanced"):
        least, most = LoadLimits(np.full(k, total / k), np.full(k, total / k)).scaled(1, is_whole)
    else:
        given = _whole_limits(options, k) if is_whole and not is_sample else given_limits(options, k)
        least, most = given.scaled(factor, is_whole)
        most = np.minimum(most, points.total_weight)
        if is_sample and is_whole and not least.sum() <= total <= most.sum():  # Its trimmed rows are rounded too.
            least, most = np.maximum(least - 1, 0), most + 1
    if "trim" not in options:
        return LoadLimits(least, most)
    return LoadLimits(np.append(least, left_out), np.append(most, left_out))


def amount_text(amount: float) -> str:
    return f"{amount:,.10g}"


def _sum_text(amounts: np.ndarray) -> str:
    total = amount_text(amounts.sum())
    if (amounts == amounts[0]).all():
        return f"{len(amounts):,} x {amount_text(amounts[0])} = {total}"
    return f"{' + '.join(map(amount_text, amounts))} = {total}" if len(amounts) <= _MOST_TERMS else f"in all {total}"


def check_limits(options: Options, points: Points, k: int) -> None:
    """Refuse limits that no assignment can meet, with the sum that shows it."""
    least, most = given_limits(options, k) if points.is_weighted else _whole_limits(options, k)
    total = points.total_weight - trimmed_weight(points, options.get("trim", 0.0))
    there_are = f"the rows weigh {amount_text(total)}" if points.is_weighted else f"there are {amount_text(total)} rows"
    if "trim" in options:
        there_are += " after trimming"
    if (least > most).any():
        number = int(np.argmax(least > most))
        whose = "" if (least > most).all() else f" for cluster {number}"
        raise InputError(
            f"min_size needs at least {amount_text(least[number])}{whose}, but max_size allows at most "
            f"{amount_text(most[number])}"
        )
    if most.sum() * (1 + ROUNDING) < total:
        raise InputError(f"max_size leaves room for {_sum_text(most)}, but {there_are}; raise max_size or k")
    if least.sum() * (1 - ROUNDING) > total:
        raise InputError(f"min_size needs {_sum_text(least)}, but {there_are}; lower min_size or k")
    if points.is_weighted and points.weight_range()[1] > max(most.max(), points.total_weight - total):
        raise InputError(
            f"one row weighs {amount_text(points.weight_range()[1])}, but max_size allows at most "
            f"{amount_text(most.max())}; raise max_size, or divide that row into several"
        )
    if np.count_nonzero(least) > points.n_weighted:
        raise InputError(
            f"min_size needs a row in {np.count_nonzero(least)} clusters, but only {points.n_weighted} have weight"
        )
