"""The Python face: `cluster` and `generate`."""

from __future__ import annotations

import secrets
import warnings
from contextlib import nullcontext
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kmtest.data.dense import Dataset
from kmtest.data.generators.distributions import Recipe, Sampler
from kmtest.data.generators.random_stream import Stream
from kmtest.data.limits import ALLOWED
from kmtest.distributed import is_lazy
from kmtest.engines import EngineOptions, make_engine
from kmtest.errors import KmtestWarning, one_of
from kmtest.runtime.threads import available_threads
from kmtest.search.blockwise import block_settings, in_blocks
from kmtest.search.driver import check_k, checked_centers, run_search
from kmtest.search.events import History, Listener, Result
from kmtest.search.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Warnings(Listener):
    """Keeps what a search warns of, for the caller to raise."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warned(self, message: str) -> None:
        self.messages.append(message)


def seeded_stream(seed: int | None, rng: str = "linux") -> Stream:
    """The stream that a script starts with after `seed`. None stands for a seed from the system."""
    return Stream(rng, secrets.randbits(31) if seed is None else int(ALLOWED["seed"].check("seed", seed)))


def cluster(
    points: ArrayLike,
    k: int,
    method: str = "best",
    engine: str | None = "auto",
    init: str | ArrayLike | None = "kmeans++",
    seed: int | None = 1,
    weights: ArrayLike | None = None,
    max_stages: int | None = None,
    effort: float = 1,
    threads: int | None = None,
    *,
    rng: str = "linux",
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
        k=1,  # the real one is checked once n is known
        method=method,
        engine=engine,
        init=seeding,
        max_stages=max_stages,
        effort=effort,
        threads=threads,
        **settings,
    )
    if is_lazy(points) or chosen.scheduler is not None:
        chosen = block_settings(chosen)
    heard, stream = Warnings(), seeded_stream(seed, rng)
    opened = in_blocks(points, weights, chosen.scheduler) if is_lazy(points) else nullcontext(Dataset(points, weights))
    with opened as data:
        check_k(k, data)
        result = run_search(data, replace(chosen, k=k), stream, start, [History(), heard])
    for message in heard.messages:
        warnings.warn(message, KmtestWarning, stacklevel=2)
    return result


def assign(data: Dataset, centers: np.ndarray, engine: str, threads: int | None) -> tuple[np.ndarray, float]:
    """Each point's nearest center, and the weighted sum of squared distances to them."""
    if engine == "dask" and hasattr(data, "points"):  # one pass is not worth sending them out
        engine = "auto"
    made = make_engine(engine, data, len(centers), EngineOptions(threads or available_threads()))
    sse = made.evaluate(checked_centers(centers, len(centers), data)).sse
    return made.labels(), sse


def generate(
    distribution: str, n: int, dim: int = 2, seed: int | None = 1, *, rng: str = "linux", **recipe: float
) -> np.ndarray:
    """The n x dim points that `gen_data_pts` draws. `recipe` takes `colors`, `std_dev` and the other directives."""
    given: dict[str, Any] = {"distribution": distribution, "dim": dim, **recipe}
    for name in given:
        one_of("setting", name, (field.name for field in fields(Recipe)))
    checked: dict[str, Any] = {name: ALLOWED[name].check(name, value) for name, value in given.items()}
    return Sampler(seeded_stream(seed, rng)).draw(Recipe(**checked), int(ALLOWED["data_size"].check("n", n)))
