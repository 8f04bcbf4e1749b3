"""The one table of directives. The parser, `kmtest help` and the reference page all read it.

A setting stores its argument. An action is carried out by the interpreter's method `do_<name>`, as is any side effect
of a setting. The settings of searches, of distributions and of reading come from their declarations.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from kmtest.data.declarations import YES_OR_NO, Setting
from kmtest.data.generators.recipe import DATA_SIZE, RNG, SEED, Recipe
from kmtest.data.value_kinds import Choice, Number, Text, ValueKind, whole
from kmtest.engines import EngineSettings
from kmtest.errors import nearest_name, printable
from kmtest.files.bundled import BUNDLED, IMAGE_BLOCK
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.options import ASSIGNMENT_OPTIONS, EVALUATION_OPTIONS, PREPARATION_OPTIONS
from kmtest.output import LEVELS
from kmtest.search.methods import METHODS
from kmtest.search.settings import DUMP_TOPIC, START_TOPIC, Settings


class Directive(NamedTuple):
    """One word of the script language, with the kinds of its arguments."""

    name: str
    arguments: tuple[ValueKind, ...]
    help: str
    is_action: bool = False
    default: Any = None
    unset: str = ""  # What a default of None means, for the help.
    repeats: bool = False  # Whether each use adds to a list.


_FILE = Text("FILE", "a file name")
_WORD = Text("WORD", "a word")
_YES_NO = (YES_OR_NO,)
_FORMULA = (Number(),) * 4


def _action(name: str, help: str, *arguments: ValueKind) -> Directive:
    return Directive(name, arguments, help, is_action=True)


def _setting(name: str, default: Any, help: str, arguments: tuple[ValueKind, ...]) -> Directive:
    """Declare a setting that only scripts have."""
    return Directive(name, arguments, help, default=default)


def directive_of(setting: Setting) -> Directive:
    """Return the directive of a declared setting."""
    help = setting.help + _IN_A_SCRIPT.get(setting.name, "")
    default = setting.default
    if isinstance(default, bool):
        default = "yes" if default else "no"
    return Directive(setting.name, (setting.kind,), help, False, default, setting.unset, setting.repeats)


def _declared(settings: Iterable[Setting], topic: str = "") -> Iterator[Directive]:
    """Yield the directives of the settings under a topic, each with any that `_FOLLOWING` puts after it."""
    for setting in (each for each in settings if each.topic == topic):
        if setting.directive:
            yield directive_of(setting)
        yield from _FOLLOWING.get(setting.name, ())


_DISCARDS = " A change discards start centers."
# What the help of a setting says of scripts alone.
_IN_A_SCRIPT = {"kcenters": _DISCARDS, "init": _DISCARDS, "columns": " `*` is all.", "sheet": " `-` is the default."}
_IN_A_SCRIPT |= dict.fromkeys(
    ("exclude", "truth", "weights", "array", "categories", "na", "log", "geo"), " `-` is none."
)
_IN_A_SCRIPT |= dict.fromkeys(("min_size", "max_size"), " `-` is none.")
_IN_A_SCRIPT["ordinal"] = " Write `_` for a blank in an answer. `-` takes all back."
_IN_A_SCRIPT["standardize"] = (
    " The report is then in those units; what is read, drawn, written or dumped is in the data's own."
)
_OF_ENGINES = EngineSettings.declared().values()
_OF_SEARCHES = [setting for setting in Settings.declared().values() if setting.name not in EngineSettings.declared()]
_FURTHER_TOPICS = dict.fromkeys(each.topic for each in _OF_SEARCHES if each.topic not in ("", START_TOPIC, DUMP_TOPIC))

# fmt: off
# What a script has beside a declared setting, or in its place.
_FOLLOWING = {
    "distribution": [directive_of(DATA_SIZE)],
    "colors": [
        _action("new_clust", "Draw new clusters with the next points or centers. `dim` and `colors` do so too."),
    ],
    "k": [directive_of(Settings.declared()["k"]._replace(name="kcenters"))],
    "method": [_action("run_kmeans", "Search for k centers.", Settings.declared()["method"].kind)],
    "max_stages": [
        _setting("max_tot_stage", (0.0, 0.0, 10.0, 1.0),
                 "With a b c p, at most a + (b·k + c·n)^p stages, or a if p is 0; 0 is no limit. Methods other than "
                 "kmltest's four have no limit until this is set.", _FORMULA),
        *(_setting(f"{name}_max_tot_stage", None, f"The same for `{name}` alone, until `max_tot_stage` is set.",
                   _FORMULA) for name, method in METHODS.items() if method.has_own_limit),
    ],
    "swap_limit": [
        _setting("swap_max_run_stage", None, "A stage of swaps ends after this many, given as for `max_tot_stage`.",
                 _FORMULA),
    ],
}

SECTIONS: dict[str, tuple[Directive, ...]] = {
    "Generating data": (
        _action("gen_data_pts", "Draw `data_size` points from `distribution`."),
        *_declared([*Recipe.declared().values(), SEED, RNG]),
    ),
    "Reading data": (
        _action("read_data_pts", "Read points from a table, an array or a sparse matrix.", _FILE),
        *_declared(ReadSettings.declared().values()),
        _action("read_image", "Read an image's pixels as points.", _FILE),
        _action("load_data", "Take a table or an image that is installed with scikit-learn (the first six) or "
                             "scikit-image.", Choice(BUNDLED)),
        directive_of(IMAGE_BLOCK),
        _action("sample_data_pts", "Keep a random sample of this many points, in their order, if there are more.",
                whole(1)),
        *_declared(PREPARATION_OPTIONS),
    ),
    START_TOPIC: (
        *_declared(_OF_SEARCHES, START_TOPIC),
        _action("gen_centers", "Draw k start centers from `distribution`, sharing its clusters with the data."),
        _action("sample_centers", "Sample k start centers from the data."),
        _setting("replacement", "off", "Whether `sample_centers` may take a point twice.",
                 (Choice(("on", "off"), "on|off"),)),
        _action("read_centers", "Read start centers, and set `kcenters` to their number.", _FILE),
        _action("get_distortion", "Print the distortion of the current centers: the last search's result, or start "
                                  "centers set since."),
    ),
    "Searching": tuple(_declared([*_OF_SEARCHES, *ASSIGNMENT_OPTIONS, *EVALUATION_OPTIONS])),
    **{topic: tuple(_declared(_OF_SEARCHES, topic)) for topic in _FURTHER_TOPICS},
    "Engines": tuple(_declared(_OF_ENGINES)),
    "Output": (
        _setting("stats", "summary", "How much the report says, from least to most. `trace` is `step`.",
                 (Choice((*LEVELS, "trace"), "LEVEL"),)),
        _setting("precision", 4, "Significant digits in the report.", (whole(1, 17),)),
        _setting("title", None, "Names what follows, in the report and the dump.", (_WORD,)),
        _action("print", "Write a word to standard error.", _WORD),
        _setting("print_points", "no", "List points once they are generated or read.", _YES_NO),
        _setting("show_assignments", "no", "List each point's center after a search.", _YES_NO),
        _setting("validate", "no", "Check assignments by brute force, and those of an engine of your own in every "
                                   "stage. A mismatch is an error.", _YES_NO),
        _action("dump", "From here on, write every stage there: JSON Lines, or a table if it is named `*.csv`.", _FILE),
        *_declared(_OF_SEARCHES, DUMP_TOPIC),
        _action("write_data_pts", "Write the points at full precision: text, `.csv` or `.npy` by extension.", _FILE),
        _action("write_centers", "Write the current centers likewise.", _FILE),
        _action("write_assignments", "Write each point's center among the current ones, one to a line.", _FILE),
    ),
    "Scripts": (
        _action("include", "Run another script, named relative to this one. kmtest's own `distributions/NAME.in` are "
                           "found from any folder.", _FILE),
        _action("quit", "End the script at once."),
    ),
}
# fmt: on
ALIASES = {"print_assignments": "show_assignments", "temp_reduc_factor": "temp_reduc_fact"}
DIRECTIVES = {directive.name: directive for section in SECTIONS.values() for directive in section}
DIRECTIVES |= {alias: DIRECTIVES[name] for alias, name in ALIASES.items()}


# Names that `kmtest cluster` has as flags, and that a script spells in kmltest's way or does not have.
_SPELLINGS = {
    "k": "kcenters",
    "method": "run_kmeans",
    "max_stages": "max_tot_stage",
    "labels": "write_assignments",
    "centers": "write_centers",
}
_HINTS = {flag: f"; did you mean '{directive}'?" for flag, directive in _SPELLINGS.items()}
_HINTS |= dict.fromkeys(("model", "write_model", "auto", "table", "report"), "; that is a job for `kmtest cluster`")


def unknown_directive(word: str, hint: str | None = None) -> str:
    """Return the message for an unknown word. `hint` takes the place of the suggestion of the nearest directive."""
    if hint is None:
        hint = _HINTS.get(word) or nearest_name(word, DIRECTIVES)
    return f"unknown directive '{printable(word)}' (`kmtest help` lists all){hint}"
