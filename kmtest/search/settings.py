"""The settings of a search. This module does not import numpy, so that `kmtest help` is quick."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from kmtest.data.declarations import YES_OR_NO, Setting, setting
from kmtest.data.metrics import EUCLIDEAN, METRICS
from kmtest.data.value_kinds import LARGEST_INT, Choice, Number, whole
from kmtest.engines import EngineSettings
from kmtest.errors import one_of
from kmtest.search.methods import BEST, METHODS
from kmtest.search.seeding import SEEDINGS

NO_LIMIT = LARGEST_INT
MOST_EFFORT = 1e6
START_TOPIC, DUMP_TOPIC = "Start centers", "Output"
OWN_SETTINGS: dict[str, Setting] = {}  # Those that users have registered with their own code.

_kmltests = partial(setting, topic="kmltest's four methods", rare=True)


@dataclass(frozen=True)
class Settings(EngineSettings):
    """Add fields, but never reorder them: the names of an experiment's stored cells depend on their order."""

    k: int = setting(5, whole(1), "The number of centers, k.", topic=START_TOPIC, directive=False, flag=False)
    method: str = setting(BEST.name, Choice(METHODS, "METHOD"), "How to search.", directive=False)
    init: str | None = setting(
        None,
        Choice(SEEDINGS),
        "How a search gets centers when none are given, and at a restart.",
        unset="`sample` for kmltest's four methods, else `kmeans++`",
        topic=START_TOPIC,
    )
    max_stages: int | None = setting(None, whole(0), "End a search after so many stages.", directive=False)
    time_limit: float | None = setting(
        None, Number(0), "Seconds after which a search ends with its best so far. 0 is no limit."
    )
    empty_clusters: str = setting(
        "keep",
        Choice(("keep", "drop", "relocate", "transfer")),
        "What a Lloyd move does with a center that has no points: leave it, remove it, or move it to the point "
        "farthest from its center. `transfer` also takes that point out of its old mean, as scikit-learn does.",
    )
    tolerance: float = setting(
        0.0,
        Number(0),
        "Lloyd's algorithm also ends once the centers' squared moves add up to less than this.",
        directive=False,
        flag=False,
    )
    effort: float = setting(
        1.0,
        Number(0, MOST_EFFORT, above_low=True),
        "Scales the work of `best`. It counts work, not time, so results repeat.",
    )
    lazy_eps: float = setting(
        0.05, Number(0, 1e6), "`lazy` moves a point only if its center is more than 1 + X times as far as another."
    )
    global_buckets: int = setting(
        0, whole(0), "The global methods try the means of this many principal-axis buckets. 0 tries every point."
    )

    damp_factor: float = _kmltests(
        1.0,
        Number(0, 1, above_low=True),
        "The share of the way to its points' mean that a center goes in a Lloyd stage.",
    )
    max_run_stage: int = _kmltests(100, whole(0), "Most stages in a run.")
    min_accum_rdl: float = _kmltests(
        0.1, Number(), "A run must lose this share of the distortion, or a restart follows."
    )
    max_swaps: int = _kmltests(1, whole(0), "Swaps in a stage.")
    swap_limit: int | None = _kmltests(
        None, whole(0), "The value of the formula `swap_max_run_stage`.", directive=False, flag=False
    )
    swap_min_run_gain: float | None = _kmltests(
        None, Number(0), "A stage of swaps ends once it has lost this share of the distortion."
    )
    min_consec_rdl: float = _kmltests(0.1, Number(0), "A run ends when a Lloyd stage loses no more than this share.")
    init_prob_accept: float = _kmltests(
        0.5, Number(0, 1, below_high=True), "The chance, at first, of accepting a worse solution."
    )
    temp_run_length: int = _kmltests(20, whole(0), "Stages between two drops of the temperature.")
    temp_reduc_fact: float = _kmltests(0.75, Number(0), "The factor of each drop.")

    batch_size: int = setting(1024, whole(1), "The points in a batch of `mini-batch`.")
    metric: str = setting(
        EUCLIDEAN, METRICS, "With `cosine`, rows count by direction alone, and a row of zeros gets no cluster."
    )
    order: str = setting(
        "found",
        Choice(("found", "size", "center", "unmatched")),
        "How clusters are numbered. `found`: like their start centers, if any were given. `size`: the largest first. "
        "`center`: by their coordinates. `unmatched`: as the search left them.",
    )
    best_plan: str = setting(
        "auto",
        Choice(("auto", "trials", "budget")),
        "With `trials`, `best` searches data of any size as it does small data. With `budget`, as it does large data.",
        rare=True,
    )
    validate: bool = setting(
        False, YES_OR_NO, "Hold an engine of your own to brute force in every stage.", directive=False, rare=True
    )
    dump_format: str = setting(
        "auto",
        Choice(("auto", "jsonl", "csv"), "auto|jsonl|csv"),
        "The format of a dump. With `auto`, it is CSV if its name ends in `.csv`.",
        topic=DUMP_TOPIC,
        flag=False,
    )
    dump_centers: bool = setting(
        False, YES_OR_NO, "Put the centers of each stage into the dump, for a replay.", topic=DUMP_TOPIC, flag=False
    )
    own: dict[str, Any] = field(default_factory=dict, hash=False)  # The values that are given for `OWN_SETTINGS`.

    @classmethod
    def keywords(cls) -> list[str]:
        """Return the names of all the settings of a search, with those of users' own code."""
        return [*cls.declared(), *OWN_SETTINGS]

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Settings:
        for name in keywords.keys() - cls.keywords():
            one_of("setting", name, cls.keywords())
        own = {name: each.check(keywords.pop(name)) for name, each in OWN_SETTINGS.items() if name in keywords}
        return cls(**keywords, own=own)

    def value(self, name: str) -> Any:
        """Return the value of any of the `keywords`."""
        return self.own.get(name, OWN_SETTINGS[name].default) if name in OWN_SETTINGS else getattr(self, name)
