"""`cluster_many`: many clusterings in one call, shared among the threads."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from kmtest.api.array_clustering import cluster_for_each_k, keywords_with_defaults
from kmtest.data.array_checks import is_sparse
from kmtest.data.value_kinds import Number
from kmtest.engines import EngineSettings
from kmtest.errors import InputError
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.threads import available_threads, run_tasks
from kmtest.search.events import Result
from kmtest.search.methods import KMEANS
from kmtest.search.seeds import chosen_seed
from kmtest.search.settings import Settings
from kmtest.search.small_problems import SmallProblems

_PROBLEMS_IN_A_TASK = 16


def cluster_many(arrays: Iterable[Any], k: Any, method: str = Settings.method, **settings: Any) -> list[Result]:
    """Cluster each of many data sets, and return their results in order. Each is what `cluster` gives for it alone.

    Args:
        arrays: The data sets, in any form that `cluster` takes, or one array with three axes.
        k: The number of centers, or one for each data set.
        method, settings: The keywords of `cluster`. `weights` has an entry for each data set, which may be None.

    Small arrays are far quicker under method="kmeans", with no other setting than `seed`, `max_stages` and `threads`.
    """
    if (
        not isinstance(arrays, Iterable)
        or is_sparse(arrays)
        or getattr(arrays, "ndim", 3) == 2
        or hasattr(arrays, "columns")
    ):
        raise InputError("cluster_many takes a list of data sets; for one data set, call cluster")
    problems = list(arrays)
    keywords = keywords_with_defaults(settings | {"method": method})
    ks = [Number(whole=True).check("k", each) for each in _one_for_each(k, problems, "k")]
    weights = _one_for_each(keywords["weights"], problems, "weights")
    threads = EngineSettings(threads=keywords["threads"]).threads or available_threads()
    keywords |= {"seed": chosen_seed(keywords["seed"]), "threads": max(threads // max(len(problems), 1), 1)}
    is_plain = method == KMEANS.name and settings.keys() <= {"seed", "max_stages", "threads"}
    most_stages = Settings(max_stages=keywords["max_stages"]).max_stages
    step = max(min(_PROBLEMS_IN_A_TASK, len(problems) // (4 * threads)), 1) if is_plain else 1
    draws: dict[Any, Any] = {}

    def solve(task: int) -> list[Result]:
        small = SmallProblems(keywords["seed"], most_stages, draws)
        results = []
        for number in range(task * step, min((task + 1) * step, len(problems))):
            result = small.solve(problems[number], ks[number]) if is_plain else None
            try:
                own = keywords | {"weights": weights[number]}
                results.append(result or cluster_for_each_k(problems[number], [ks[number]], own)[0])
            except InputError as error:
                raise InputError(f"data set {number + 1} (counting from 1): {error}") from None
        return results

    with interrupts_held():
        return [result for some in run_tasks(solve, -(-len(problems) // step), threads) for result in some]


def _one_for_each(value: Any, problems: list[Any], name: str) -> list[Any]:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if not isinstance(value, Iterable) or isinstance(value, str):
        return [value] * len(problems)
    values = list(value)
    if len(values) != len(problems):
        raise InputError(f"{name} has {len(values):,} entries for {len(problems):,} data sets")
    return values
