"""Writes the script of one cell: its settings, its data, its start centers and its search, in that order."""

from __future__ import annotations

import zlib

from kmtest.experiment.directive_values import FILES, SOURCES, STARTS
from kmtest.script.directives import DIRECTIVES
from kmtest.search.seeding import SAMPLE

# The directives that only set a value, without their aliases.
_SETTINGS = [name for name, entry in DIRECTIVES.items() if name == entry.name and not entry.is_action]


def _seed_line(base_seed: str, purpose: str, repeat: int) -> str:
    """Return a `seed` directive for this purpose and repeat. The seed is positive, so it restarts the random stream."""
    return f"seed {1 + zlib.crc32(f'{base_seed} {purpose} {repeat}'.encode()) % (2**31 - 1)}"


def script_lines(words: dict[str, str], repeat: int, redraw: str) -> list[str]:
    """Return the lines of a cell's script.

    `words` holds the text that follows each directive. `redraw` says what differs in the data from one repeat to the
    next: "nothing", the "points" around the same clusters, or "all".
    """
    # Each method has its own default seeding. One default for all makes them start from the same centers.
    words = {"init": SAMPLE.name} | words
    base_seed = words.pop("seed", "1")
    shared_seed = f"seed {base_seed}"
    repeat_seed = _seed_line(base_seed, "data", repeat)
    lines = [f"{name} {words[name]}" for name in _SETTINGS if name in words]
    source = next((name for name in SOURCES if name in words), None)
    if source:
        lines += [shared_seed if redraw == "nothing" else repeat_seed, f"{source} {words[source]}"]
    else:
        # A second `gen_data_pts` keeps the clusters of the first, and draws new points around them.
        seeds = {"nothing": [shared_seed], "points": [shared_seed, repeat_seed], "all": [repeat_seed]}[redraw]
        for seed in seeds:
            lines += [seed, "gen_data_pts"]
    if "sample_data_pts" in words:
        lines.append(f"sample_data_pts {words['sample_data_pts']}")
    lines.append(_seed_line(base_seed, "start", repeat))
    lines += [f"{name} {words[name]}" if name in FILES else name for name in STARTS if name in words]
    return [*lines, f"run_kmeans {words['run_kmeans']}"]
