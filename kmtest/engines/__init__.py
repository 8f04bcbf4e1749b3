"""Engines are ways of finding nearest centers, one to a file. This module has their registry and their settings."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from kmtest.data.declarations import Declared, setting
from kmtest.data.point_kinds import BLOCKS, DENSE, INCOMPLETE, SPARSE, Algorithm, PointsKind
from kmtest.data.value_kinds import Choice, Text, whole
from kmtest.runtime.registry import Registry


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EngineRecord(Algorithm):
    """The record of an engine. Its code is called with the points, k and the `EngineSettings`, and returns it."""

    sends_to: PointsKind | None = None  # The kind into which it first turns any points.
    is_exact: bool = True  # If not, its distortion can cancel, and the result's is summed again.
    is_users: bool = False  # Whether a user has registered it.
    when_slow: str = ""  # What a terminal is told during a long search.


ENGINES: Registry[EngineRecord] = Registry("engine")
_exact = partial(EngineRecord, variants={INCOMPLETE: "kmtest.engines.missing_values:MissingValuesEngine"})

# fmt: off
AUTO = ENGINES.add(_exact(
    "auto", "kmtest.engines.auto:auto_engine", "The quickest exact engine for the data.",
    fallbacks={BLOCKS: "dask", SPARSE: "sparse"},
))
CLASSIC = ENGINES.add(EngineRecord(
    "classic", "kmtest.engines.classic:Classic", "kmltest's tree walk, with its digits.", is_exact=False,
    when_slow="This is the classic engine, which keeps kmltest's digits. --engine auto would run the same search on "
              "the quickest exact engine; where distortions tie, its random path may differ.",
))
BRUTE = ENGINES.add(_exact("brute", "kmtest.engines.brute:Brute", "Every point against every center."))
ENGINES.add(_exact("kd-center", "kmtest.engines.kd_center:KdCenter", "A tree over the centers."))
FILTER = ENGINES.add(_exact("filter", "kmtest.engines.filter:Filter", "A tuned tree over the points."))
ENGINES.add(_exact("blacklist", "kmtest.engines.blacklist:Blacklist", "Pelleg and Moore's tree walk."))
ENGINES.add(_exact("compare", "kmtest.engines.compare:Compare", "Skips centers far from a point's own."))
ENGINES.add(_exact("sort", "kmtest.engines.sort:Sort", "Tries centers by their distance from a point's own."))
ENGINES.add(_exact("elkan", "kmtest.engines.elkan:Elkan", "A bound for each point and center."))
ENGINES.add(_exact("hamerly", "kmtest.engines.hamerly:Hamerly", "Two bounds for each point."))
ENGINES.add(_exact("drake", "kmtest.engines.drake:Drake", "Bounds for a point's few nearest centers."))
ENGINES.add(_exact("annular", "kmtest.engines.annular:Annular", "Two bounds, and centers in order of norm."))
ENGINES.add(_exact("heap", "kmtest.engines.heap:Heap", "Two bounds in one, kept in heaps."))
ENGINES.add(_exact("exponion", "kmtest.engines.exponion:Exponion", "Two bounds, and a ball around a point's center."))
ENGINES.add(_exact("shallot", "kmtest.engines.shallot:Shallot", "Two bounds, and a ball that shrinks."))
YINYANG = ENGINES.add(_exact("yinyang", "kmtest.engines.yinyang:Yinyang", "Tuned bounds for groups of centers."))
SKETCH = ENGINES.add(_exact(
    "sketch", "kmtest.engines.sketch_engine:SketchEngine", "Bytes and axes, for many dimensions.",
))
ENGINES.add(EngineRecord(
    "sparse", "kmtest.engines.sparse:Sparse", "For sparse points; on others it is the same as auto.",
    kinds=(SPARSE,), fallbacks={DENSE: AUTO.name, INCOMPLETE: AUTO.name},
))
REMOTE = ENGINES.add(EngineRecord(
    "dask", "kmtest.engines.block_engine:BlockEngine", "Blocks of points on the workers of a Dask cluster.",
    kinds=(BLOCKS,), sends_to=BLOCKS,
))
# fmt: on

SPLIT_RULES = ("kd", "fair", "midpt", "sl_midpt", "sl_fair", "suggest", "bbd")
_MOST_THREADS = 1024


@dataclass(frozen=True, kw_only=True)
class EngineSettings(Declared):
    engine: str | None = setting(
        None,
        Choice(ENGINES),
        "How nearest centers are found.",
        unset="`classic` for kmltest's four methods, else `auto`",
    )
    threads: int | None = setting(
        None,
        whole(1, _MOST_THREADS),
        "How many threads share the work. Results do not depend on it.",
        unset="the CPUs that the process may use, within `OMP_NUM_THREADS` and `NUMBA_NUM_THREADS`",
    )
    split_rule: str = setting("suggest", Choice(SPLIT_RULES), "How the engines that have a tree build it.", rare=True)
    bucket_size: int | None = setting(
        None, whole(1), "Most points in a leaf.", unset="1 for `classic`, tuned for the rest", rare=True
    )
    # This is not a directive, as a script does not choose where its code runs.
    scheduler: str | None = setting(
        None,
        Text("ADDRESS", "an address"),
        "The cluster for engine dask, which it implies.",
        unset="a local one",
        directive=False,
    )
