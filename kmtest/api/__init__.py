"""The Python face. Arrays are clustered here; the modules beside this one do what the commands do with files."""

from __future__ import annotations

import secrets
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.random_stream import Stream
from kmtest.data.generators.recipe import DATA_SIZE, RNG, SEED, Recipe
from kmtest.data.point_kinds import PointsKind, kind_for
from kmtest.data.points import Points
from kmtest.engines import AUTO, ENGINES, REMOTE, EngineSettings, make_engine
from kmtest.errors import KmtestWarning
from kmtest.runtime.registry import loaded
from kmtest.search.driver import check_k, checked_centers, planned, run_search
from kmtest.search.events import History, Listener, Result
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


def seeded_stream(seed: int | None, rng: str = RNG.default) -> Stream:
    """The stream that a script starts with after `seed`. None stands for a seed from the system."""
    return Stream(rng, secrets.randbits(31) if seed is None else SEED.check(seed))


def cluster(
    points: ArrayLike,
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
    **settings: Any,
) -> Result:
    """Find k centers for n x d points (a 1-D array is one column).

    `init` names a seeding or holds k x d start centers. None for `engine` or `init` gives what a script would use:
    "classic" and "sample" for kmltest's four methods. Further `settings` bear their directives' names:
    `empty_clusters`, `time_limit`, `lazy_eps` and so on. Bad input raises `InputError`, a `ValueError`.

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
    chosen = placed(chosen, kind_for(points))[0]
    heard, stream = Warnings(), seeded_stream(seed, rng)
    with loaded(kind_for(points).from_values)(points, weights, chosen.scheduler) as data:
        check_k(k, data)
        result = run_search(data, replace(chosen, k=k), stream, start, [History(), heard])
    for message in heard.messages:
        warnings.warn(message, KmtestWarning, stacklevel=2)
    return result


def placed(settings: Settings, kind: PointsKind) -> tuple[Settings, PointsKind]:
    """`planned`, where to name a scheduler is to ask for the engine that runs there."""
    return planned(settings, kind if settings.scheduler is None else REMOTE.kinds[0])


def assign(data: Points, centers: np.ndarray, engine: str, threads: int | None) -> tuple[Any, float]:
    """Each point's nearest center, and the weighted sum of squared distances to them."""
    engine = engine if ENGINES[engine].serves(data.kind) else AUTO.name  # one pass is not worth sending them out
    made = make_engine(engine, data, len(centers), EngineSettings(threads=threads))
    sse = made.evaluate(checked_centers(centers, len(centers), data)).sse
    return made.labels(), sse


def generate(
    distribution: str, n: int, dim: int = 2, seed: int | None = 1, *, rng: str = RNG.default, **recipe: float
) -> np.ndarray:
    """The n x dim points that `gen_data_pts` draws. `recipe` takes `colors`, `std_dev` and the other directives."""
    checked = Recipe.from_keywords(distribution=distribution, dim=dim, **recipe)
    return Sampler(seeded_stream(seed, rng)).draw(checked, int(DATA_SIZE.kind.check("n", n)))
