"""Writes the script of one cell: its settings, its data, its start centers and its search, in that order."""

from __future__ import annotations

import zlib

from kmtest.experiment.directive_values import FILES, SOURCES, STARTS
from kmtest.options import ASSIGNMENT_OPTIONS
from kmtest.script.directives import SECTIONS
from kmtest.search.seeding import SAMPLE
from kmtest.search.settings import OWN_SETTINGS

# The directives that only set a value, without their aliases.
_SETTINGS = [each.name for section in SECTIONS.values() for each in section if not each.is_action]
# These directives change the problem that is solved, and not only the way in which it is solved.
PROBLEM_DIRECTIVES = {each.name for title in ("Generating data", "Reading data") for each in SECTIONS[title]}
PROBLEM_DIRECTIVES |= {"include", "kcenters", "metric", *(option.name for option in ASSIGNMENT_OPTIONS)}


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
    lines = [f"{name} {words[name]}" for name in (*_SETTINGS, *sorted(OWN_SETTINGS)) if name in words]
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


def problem_of(lines: list[str]) -> str:
    """Return the lines of a script that say which points are clustered. Costs compare only where these and k agree."""
    before_start = lines[: max(place for place, line in enumerate(lines) if line.startswith("seed "))]
    return "\n".join(line for line in before_start if line.split()[0] in PROBLEM_DIRECTIVES - {"kcenters"})
