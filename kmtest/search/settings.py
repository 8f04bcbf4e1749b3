"""What a search may be told, and the names of the methods. Free of numpy, so that `kmtest help` is quick."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from typing import Any

from kmtest.data.value_kinds import LARGEST_INT, Choice, Kind, Number, whole
from kmtest.engines import ENGINES, MOST_THREADS, SPLIT_RULES
from kmtest.errors import InputError, one_of

# name -> module.function in this package
METHODS = {
    "lloyd": "lloyd.lloyd",
    "swap": "swap.swap",
    "hybrid": "hybrid.hybrid",
    "EZ-hybrid": "ez_hybrid.ez_hybrid",
    "kmeans": "kmeans.kmeans",
    "singlepnt": "singlepnt.singlepnt",
    "lazy": "lazy.lazy",
    "global": "global_kmeans.global_kmeans",
    "fast-global": "fast_global.fast_global",
    "best": "best.best.best",
}
KMLTEST_METHODS = ("lloyd", "swap", "hybrid", "EZ-hybrid")
# name -> module.function in the package `seeding`
SEEDINGS = {
    "sample": "sample_and_box.sample",
    "kmeans++": "plus_plus.kmeans_plus_plus",
    "box": "sample_and_box.box",
    "bradley-fayyad": "bradley_fayyad.bradley_fayyad",
    "kd-buckets": "buckets.kd_buckets",
    "kmeans-parallel": "kmeans_parallel.kmeans_parallel",
}
NO_LIMIT = LARGEST_INT
DEFAULT_STAGE_FORMULA = (0.0, 0.0, 10.0, 1.0)

ALLOWED: dict[str, Kind] = {
    "method": Choice(tuple(METHODS), "METHOD"),
    "k": whole(1),
    "engine": Choice(ENGINES),
    "init": Choice(tuple(SEEDINGS)),
    "max_stages": whole(0),
    "empty_clusters": Choice(("keep", "drop", "relocate")),
    "time_limit": Number(0),
    "tolerance": Number(0),
    "effort": Number(0, 1e6, above_low=True),
    "lazy_eps": Number(0, 1e6),
    "global_buckets": whole(0),
    "threads": whole(1, MOST_THREADS),
    "split_rule": Choice(SPLIT_RULES),
    "bucket_size": whole(1),
    "damp_factor": Number(0, 1, above_low=True),
    "max_run_stage": whole(0),
    "min_accum_rdl": Number(),
    "min_consec_rdl": Number(0),
    "max_swaps": whole(0),
    "swap_limit": whole(0),
    "swap_min_run_gain": Number(0),
    "init_prob_accept": Number(0, 1, below_high=True),
    "temp_run_length": whole(0),
    "temp_reduc_fact": Number(0),
}


@dataclass(frozen=True)
class Settings:
    """Most fields bear their directives' names. None stands for the method's own default."""

    k: int
    method: str = "best"
    engine: str | None = None
    init: str | None = None
    max_stages: int | None = None
    empty_clusters: str = "keep"
    time_limit: float | None = None
    tolerance: float = 0.0  # `kmeans` also ends once the centers' squared moves add up to less
    effort: float = 1.0
    lazy_eps: float = 0.05
    global_buckets: int = 0
    threads: int | None = None
    split_rule: str = "suggest"
    bucket_size: int | None = None
    scheduler: str | None = None
    damp_factor: float = 1.0
    max_run_stage: int = 100
    min_accum_rdl: float = 0.1
    min_consec_rdl: float = 0.1
    max_swaps: int = 1
    swap_limit: int | None = None  # what `swap_max_run_stage` comes to
    swap_min_run_gain: float | None = None
    init_prob_accept: float = 0.5
    temp_run_length: int = 20
    temp_reduc_fact: float = 0.75

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ALLOWED and not (value is None and field.default is None):
                object.__setattr__(self, field.name, ALLOWED[field.name].check(field.name, value))

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Settings:
        for name in keywords:
            one_of("setting", name, (field.name for field in fields(cls)))
        return cls(**keywords)


def stage_limit(formula: tuple[float, ...], k: int, n: int) -> int:
    """kmltest's a + (b k + c n)^p, where 0 means no limit."""
    a, b, c, power = formula
    try:
        value = a + math.pow(b * k + c * n, power) if power else a
    except OverflowError:
        return NO_LIMIT
    except ValueError:
        value = math.nan
    if not value >= 0:
        raise InputError(
            f"the stage limit {a:g} + ({b:g}*k + {c:g}*n)^{power:g} comes to {value:g} for k = {k} and n = {n}; "
            "it must be at least 0"
        )
    return int(min(value, NO_LIMIT)) if value else NO_LIMIT
