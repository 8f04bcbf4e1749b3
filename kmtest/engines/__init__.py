"""Ways of finding nearest centers, behind the protocol in `base`. An engine's module loads only when it is used."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kmtest.data.dense import Dataset
    from kmtest.engines.support.protocol import Engine

# name -> module.Class
_CLASSES = {
    "classic": "classic.Classic",
    "brute": "brute.Brute",
    "kd-center": "kd_center.KdCenter",
    "filter": "filter.Filter",
    "blacklist": "blacklist.Blacklist",
    "compare": "compare.Compare",
    "sort": "sort.Sort",
    "elkan": "elkan.Elkan",
    "hamerly": "hamerly.Hamerly",
    "drake": "drake.Drake",
    "annular": "annular.Annular",
    "heap": "heap.Heap",
    "yinyang": "yinyang.Yinyang",
    "dask": "block_engine.Dask",
}
ENGINES = ("auto", *_CLASSES)
SPLIT_RULES = ("kd", "fair", "midpt", "sl_midpt", "sl_fair", "suggest", "bbd")
MOST_THREADS = 1024


@dataclass(frozen=True)
class EngineOptions:
    threads: int = 1
    split_rule: str = "suggest"
    bucket_size: int | None = None
    scheduler: str | None = None  # the address of a Dask cluster


def make_engine(name: str, data: Dataset, k: int, options: EngineOptions) -> Engine:
    """A new engine over `data`. `k` guides `auto` and the memory check; any number of centers may follow."""
    if name == "auto":
        from kmtest.engines.auto import choose_engine

        name = choose_engine(data, k, options)
    module, _, class_name = _CLASSES[name].partition(".")
    return getattr(import_module(f"kmtest.{'distributed' if name == 'dask' else 'engines'}.{module}"), class_name)(
        data, k, options
    )
