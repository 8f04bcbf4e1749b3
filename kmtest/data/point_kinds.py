"""The kinds of `Points`, who serves which, and the one check of that. Free of numpy, so that help is quick."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeVar

from kmtest.data.metrics import COSINE
from kmtest.errors import InputError
from kmtest.runtime.registry import Code, Registry, load_code


@dataclass(frozen=True, eq=False, repr=False)
class PointsKind:
    """The first four pieces of code give context managers, as points may hold on to more than memory."""

    described: str  # for a refusal, as is the next
    lacks: str
    from_values: Code = "kmtest.data.points:opened_here"  # (values or Points, weights, scheduler) -> Points
    from_files: Code = "kmtest.files.tables.reader:opened_files"  # (paths, ReadSettings, scheduler, keeps_cells)
    session: Code = "contextlib:nullcontext"  # (scheduler), held around many searches so that they share a set-up
    mapping: Code = "kmtest.data.point_kinds:mapping_here"  # (scheduler) -> context manager of a `map`
    labelled: Code = ""  # (lazy values, a function of rows, dim) -> lazy labels
    is_remote: bool = False
    refuses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of the values of a setting, or of outputs
    gauge: Code = (
        "kmtest.search.seeding.dense_seeding_distances:DenseSeedingDistances"  # (points, k, threads), for kmeans++
    )
    distances: Code = "kmtest.engines.support.distance:stored_distances"  # (stored, centers, labels, threads)

    def check(self, what: str, choice: str, known: Iterable[str]) -> None:
        """The one refusal of what cannot run on these points. It names what can."""
        served = [name for name in known if name not in self.refuses.get(what, ())]
        if choice not in served:
            raise InputError(
                f"{what} {choice} needs {self.lacks}; for {self.described}, choose {what} {', '.join(served)}"
            )


def mapping_here(scheduler: None) -> AbstractContextManager[Any]:
    return nullcontext(map)


def is_lazy(values: Any) -> bool:
    """Whether this is one of Dask's collections, or wraps one."""
    return hasattr(values, "__dask_graph__") and values.__dask_graph__() is not None


DENSE = PointsKind("points in memory", "points of another kind")
INCOMPLETE = PointsKind(
    "rows with gaps", "complete rows, which `missing` drop (--missing drop) gives", refuses={"metric": (COSINE,)}
)
BLOCKS = PointsKind(
    "data on Dask",
    "all the points in one process",
    from_values="kmtest.distributed.opening:opened_values",
    from_files="kmtest.distributed.opening:opened_files",
    session="kmtest.distributed.opening:shared_cluster",
    mapping="kmtest.distributed.block_prediction:mapping_on_workers",
    labelled="kmtest.distributed.block_prediction:lazy_labels",
    is_remote=True,
    refuses={"metric": (COSINE,), "missing": ("partial", "drop"), "output": ("--report",)},
)
SPARSE = PointsKind(
    "sparse points",
    "dense points",
    gauge="kmtest.search.seeding.sparse_seeding_distances:SparseSeedingDistances",
    distances="kmtest.engines.support.sparse_distance:sparse_distances",
)
IN_FULL_ROWS = (DENSE, INCOMPLETE)
IN_MEMORY = (*IN_FULL_ROWS, SPARSE)
EVERY_KIND = (*IN_MEMORY, BLOCKS)


@dataclass(frozen=True, eq=False, repr=False)  # each method left out saves start-up time
class Algorithm:
    """What the records of methods, seedings and engines share."""

    name: str
    code: Code
    help: str
    _: KW_ONLY
    kinds: tuple[PointsKind, ...] = (DENSE,)  # that `code` serves
    variants: Mapping[PointsKind, Code] = field(default_factory=dict)  # the same algorithm for further kinds
    fallbacks: Mapping[PointsKind, str] = field(default_factory=dict)  # the names of others that take its place

    def supports(self, kind: PointsKind) -> bool:
        return kind in self.kinds or kind in self.variants

    def load(self, kind: PointsKind) -> Any:
        return load_code(self.variants.get(kind, self.code))


Chosen = TypeVar("Chosen", bound=Algorithm)


def record_for_kind(registry: Registry[Chosen], name: str, kind: PointsKind) -> Chosen:
    """The record that runs under this name on this kind of points. A refusal names those that would."""
    record = registry[registry[name].fallbacks.get(kind, name)]
    if not record.supports(kind):
        kind.check(registry.what, name, [other.name for other in registry.values() if other.supports(kind)])
    return record
