"""The kinds of points, and the check of which algorithm supports which kind.

This module does not import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from kmtest.data.metrics import COSINE
from kmtest.errors import InputError
from kmtest.runtime.registry import Code, Registry, load_code


@dataclass(frozen=True, eq=False, repr=False)
class PointsKind:
    """One way of storing points."""

    described: str  # How error messages name this kind of data.
    lacks: str  # How they name what an algorithm needs, if it does not support this kind.
    is_remote: bool = False  # Whether the points are in other processes.
    refuses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # For a setting, the values that cannot work.

    def check(self, what: str, choice: str, known: Iterable[str]) -> None:
        """Refuse a choice that cannot run on this kind of points, and name those of `known` that can."""
        supported = [name for name in known if name not in self.refuses.get(what, ())]
        if choice not in supported:
            raise InputError(
                f"{what} {choice} needs {self.lacks}; for {self.described}, choose {what} {', '.join(supported)}"
            )


def is_lazy(values: Any) -> bool:
    """Return whether `values` is one of Dask's collections, or wraps one."""
    return hasattr(values, "__dask_graph__") and values.__dask_graph__() is not None


DENSE = PointsKind("points in memory", "points of another kind")
INCOMPLETE = PointsKind(
    "rows with missing values",
    "complete rows, which `missing` drop (--missing drop) gives",
    refuses={"metric": (COSINE,)},
)
BLOCKS = PointsKind(
    "data on Dask",
    "all the points in one process",
    is_remote=True,
    refuses={"missing": ("partial", "drop", "zero"), "output": ("--report",)},
)
SPARSE = PointsKind("sparse points", "dense points")
IN_FULL_ROWS = (DENSE, INCOMPLETE)
IN_MEMORY = (*IN_FULL_ROWS, SPARSE)
EVERY_KIND = (*IN_MEMORY, BLOCKS)


@dataclass(frozen=True, eq=False, repr=False)  # Each method that is not generated saves start-up time.
class Algorithm:
    """What the records of methods, seedings and engines have in common."""

    name: str
    code: Code
    help: str
    _: KW_ONLY
    kinds: tuple[PointsKind, ...] = (DENSE,)  # The kinds that `code` supports.
    variants: Mapping[PointsKind, Code] = field(default_factory=dict)  # The same algorithm's code for further kinds.
    fallbacks: Mapping[PointsKind, str] = field(default_factory=dict)  # Other algorithms that run in its place.

    def supports(self, kind: PointsKind) -> bool:
        return kind in self.kinds or kind in self.variants

    def load(self, kind: PointsKind) -> Any:
        """Import and return the algorithm's code for this kind of points."""
        return load_code(self.variants.get(kind, self.code))


Chosen = TypeVar("Chosen", bound=Algorithm)


def record_for_kind(registry: Registry[Chosen], name: str, kind: PointsKind) -> Chosen:
    """Return the record that runs under this name on this kind of points, or refuse and name those that would run."""
    record = registry[registry[name].fallbacks.get(kind, name)]
    if not record.supports(kind):
        kind.check(registry.what, name, [other.name for other in registry.values() if other.supports(kind)])
    return record
