"""The Python face. Arrays are clustered here; the modules beside this one do what the commands do with files."""

from __future__ import annotations

import secrets
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kmtest.data.array_checks import column_names_of, in_order_of, rounding_warnings
from kmtest.data.extremes import with_workable_weights
from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.random_stream import Stream
from kmtest.data.generators.recipe import DATA_SIZE, RNG, SEED, Recipe
from kmtest.data.missing_rules import MISSING, MISSING_RULES
from kmtest.data.point_kinds import BLOCKS, DENSE, PointsKind, is_lazy
from kmtest.data.points import Points
from kmtest.engines import AUTO, ENGINES, REMOTE, EngineSettings, make_engine
from kmtest.errors import python_warning
from kmtest.preparation.usable_rows import RowMap, usable_points
from kmtest.runtime.registry import load_code
from kmtest.search.driver import check_k, checked_centers, resolve_settings, run_search
from kmtest.search.events import History, Listener, Result, Spread
from kmtest.search.methods import BEST
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Warnings(Listener):
    """Keeps what a search warns of, for the caller to raise."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warned(self, message: str) -> None:
        self.messages.append(message)


class ForUser(Spread):
    """Makes a result speak of the user's rows and columns."""

    def __init__(self, rows: RowMap | None, columns: list[str] | None, missing: str) -> None:
        super().__init__(rows)
        self._columns, self._missing = columns, missing

    def reached(self, result: Result) -> None:
        result.columns, result.missing = self._columns, self._missing

    def finished(self, result: Result) -> None:
        self.reached(result)
        super().finished(result)


def chosen_seed(seed: int | None) -> int:
    """None stands for a seed from the system."""
    return secrets.randbits(31) if seed is None else SEED.check(seed)


def seeded_stream(seed: int | None, rng: str = RNG.default) -> Stream:
    """The stream that a script starts with after `seed`."""
    return Stream(rng, chosen_seed(seed))


def cluster(
    points: Any,
    k: int,
    method: str = BEST.name,
    engine: str | None = AUTO.name,
    init: str | ArrayLike | None = PLUS_PLUS.name,
    seed: int | None = 1,
    weights: ArrayLike | None = None,
    max_stages: int | None = None,
    effort: float = 1,
    threads: int | None = None,
    *,
    rng: str = RNG.default,
    missing: str = MISSING.default,
    **settings: Any,
) -> Result:
    """Find k centers for n x d points (a 1-D array is one column).

    `init` names a seeding or holds k x d start centers. None for `engine` or `init` gives what a script would use:
    "classic" and "sample" for kmltest's four methods. Further `settings` bear their directives' names:
    `empty_clusters`, `time_limit`, `lazy_eps` and so on. Bad input raises `InputError`, a `ValueError`.

    `missing` is the rule for NaN: "error", "partial" or "drop". A row that gets no cluster has the label -1.

    float32 is used in place, and a SciPy sparse matrix stays sparse. With `metric="cosine"`, rows count by direction.

    A Dask array stays on the workers of the current client, or of `scheduler="tcp://..."`, and gets Dask labels.
    """
    seeding, start = (init, None) if init is None or isinstance(init, str) else (None, init)
    chosen = Settings.from_keywords(
        method=method,
        engine=engine,
        init=seeding,
        max_stages=max_stages,
        effort=effort,
        threads=threads,
        **settings,
    )
    heard, stream, columns, rows = Warnings(), seeded_stream(seed, rng), column_names_of(points), None
    start = start if start is None else in_order_of(columns, start)
    if not is_lazy(points):
        heard.messages += rounding_warnings(points)
        (points, rows), weights = usable_points(points, weights, missing, None, columns), None
    else:
        BLOCKS.check("missing", MISSING.check(missing), MISSING_RULES)
    kind = BLOCKS if rows is None else points.kind
    chosen = placed(chosen, kind)[0]
    with load_code(kind.from_values)(points, weights, chosen.scheduler) as data:
        check_k(k, data)
        heard.messages += data.warnings
        result = run_search(
            data, replace(chosen, k=k), stream, start, [History(), heard, ForUser(rows, columns, missing)]
        )
    for message in heard.messages:
        python_warning(message)
    return result


def placed(settings: Settings, kind: PointsKind) -> tuple[Settings, PointsKind]:
    """`planned`, where to name a scheduler is to ask for the engine that runs there."""
    if settings.scheduler is not None:
        engine = REMOTE.name if settings.engine in (None, AUTO.name) else settings.engine
        settings, kind = replace(settings, engine=engine), BLOCKS if kind is DENSE else kind
    return resolve_settings(settings, kind)


def assign(data: Points, centers: np.ndarray, engine: str, threads: int | None) -> tuple[Any, float]:
    """Each point's nearest center, and the weighted sum of squared distances to them."""
    engine = engine if ENGINES[engine].supports(data.kind) else AUTO.name  # one pass is not worth sending them out
    data, cost_unit = with_workable_weights(data)
    made = make_engine(engine, data, len(centers), EngineSettings(threads=threads))
    sse = made.evaluate(checked_centers(centers, len(centers), data)).sse
    return made.labels(), sse * cost_unit


def generate(
    distribution: str, n: int, dim: int = 2, seed: int | None = 1, *, rng: str = RNG.default, **recipe: float
) -> np.ndarray:
    """The n x dim points that `gen_data_pts` draws. `recipe` takes `colors`, `std_dev` and the other directives."""
    checked = Recipe.from_keywords(distribution=distribution, dim=dim, **recipe)
    return Sampler(seeded_stream(seed, rng)).draw(checked, int(DATA_SIZE.kind.check("n", n)))
