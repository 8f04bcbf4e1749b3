"""Size limits and trimming in words, for the summary, the page and `predict`."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.data.declarations import Options
from kmtest.search.events import Result

_OPTIONS = ("balanced", "min_size", "max_size", "trim")
_NEARLY_EQUAL = 0.8  # Loads are called equal only if the least is at least this share of the greatest.


def amount(value: float) -> str:
    """Format a load or a limit: with all its digits before the point, and six in all if it has fewer."""
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def _rule_values(result: Result) -> Options:
    return {} if result.has_nearest_labels else result.model.rule.values


def _range_text(least: float | None, most: float | None) -> str:
    if most is None:
        return f"at least {amount(least or 0)}"
    return f"from {amount(least)} to {amount(most)}" if least else f"at most {amount(most)}"


def limits_of_each_cluster(result: Result) -> list[str] | None:
    """Return each cluster's limits as text, if they were given one by one."""
    limits = [_rule_values(result).get(name) for name in ("min_size", "max_size")]
    if not any(isinstance(each, list) for each in limits):
        return None
    return list(map(_range_text, *(each if isinstance(each, list) else [each] * result.k for each in limits)))


def shown_loads(result: Result) -> np.ndarray | None:
    """Return the clusters' loads if limits bound them and they differ from the sizes."""
    if "prices" not in _rule_values(result) or result.loads is None or result.sizes is None:
        return None
    return None if np.array_equal(result.loads, result.sizes) else result.loads


def rule_lines(result: Result) -> dict[str, str]:
    """Return what the result's limits and its trimming were, by the word that stands before each."""
    values, lines = _rule_values(result), {}
    if "prices" in values and result.loads is not None:
        noun = "size" if shown_loads(result) is None else "load"
        if "balanced" in values:
            is_uneven = noun == "load" and result.loads.min() < _NEARLY_EQUAL * result.loads.max()
            limits = "equal loads as far as the heaviest rows allow" if is_uneven else f"equal {noun}s"
        elif limits_of_each_cluster(result):
            limits = f"each cluster's {noun} within its own limits"
        else:
            limits = f"a {noun} of {_range_text(values.get('min_size'), values.get('max_size'))}".replace(
                "of from", "from"
            )
        lowest, highest = amount(result.loads.min()), amount(result.loads.max())
        found = f"each {noun} is {lowest}" if lowest == highest else f"the {noun}s run from {lowest} to {highest}"
        lines["limits"] = f"{limits}; {found}"
    if "trim" in values:
        rows = "1 row" if result.trimmed == 1 else f"{result.trimmed:,} rows"
        lines["trimmed"] = f"{rows} left out (trim {values['trim']:g})"
        if "radius" in values and result.trimmed:
            lines["trimmed"] += f", at a distance beyond {values['radius']:.4g}"
    return lines


def rule_record(result: Result) -> dict[str, Any]:
    """Return the keys that size limits or trimming add to a result's record."""
    if result.has_nearest_labels:
        return {}
    values = _rule_values(result)
    loads = None if result.loads is None else result.loads.tolist()
    kept = {name: values[name] for name in (*_OPTIONS, "prices", "radius") if name in values}
    return {"loads": loads, "trimmed": result.trimmed, **kept}


def notes_on_limits(values: Options, loads: np.ndarray) -> list[str]:
    """Return a note if new rows have put more into a cluster than the model's search allowed."""
    over = np.flatnonzero(loads > np.multiply(values.get("max_size", np.inf), 1 + 1e-9))
    if not len(over):
        return []
    return [
        f"cluster {over[0]} gets a load of {amount(loads[over[0]])}, which is over max_size: new rows meet the model's "
        "borders, and not its limits. To keep the limits, cluster them again with --init and the old centers"
    ]
