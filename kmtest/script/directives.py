"""The one table of directives. The parser, `kmtest help` and the reference page all read it.

A setting stores its argument. An action is carried out by the interpreter's method `do_<name>`, as is any side effect
of a setting.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from kmtest.data import limits as names
from kmtest.data.value_kinds import Choice, Kind, Number, Text, whole
from kmtest.files.bundled import BUNDLED
from kmtest.files.tables import read_settings as options
from kmtest.output import LEVELS
from kmtest.search import settings


class Directive(NamedTuple):
    name: str
    arguments: tuple[Kind, ...]
    help: str
    is_action: bool = False
    default: Any = None


_ALLOWED = names.ALLOWED | settings.ALLOWED
_FILE = Text("FILE", "a file name")
_WORD = Text("WORD", "a word")
_YES_NO = (Choice(("yes", "no"), "yes|no"),)
_FORMULA = (Number(),) * 4


def _action(name: str, help: str, *arguments: Kind) -> Directive:
    return Directive(name, arguments, help, is_action=True)


def _setting(name: str, default: Any, help: str, arguments: tuple[Kind, ...] = ()) -> Directive:
    return Directive(name, arguments or (_ALLOWED[name],), help, default=default)


def _of_search(name: str, help: str) -> Directive:
    return _setting(name, getattr(settings.Settings, name), help)


# fmt: off
SECTIONS: dict[str, tuple[Directive, ...]] = {
    "Generating data": (
        _action("gen_data_pts", "Draw `data_size` points from `distribution`."),
        _setting("distribution", "uniform", "What `gen_data_pts` and `gen_centers` draw from."),
        _setting("data_size", 100, "Points to generate. Once set, also the most that `read_data_pts` reads."),
        _setting("dim", 2, "Dimension. Once set, a file of bare numbers is read as a stream, this many to a point."),
        _setting("colors", 5, "Clusters of the three `clus_` distributions."),
        _action("new_clust", "Draw new clusters with the next points or centers. `dim` and `colors` do so too."),
        _setting("std_dev", 1.0, "Standard deviation of `gauss` and of clusters; the small one of `clus_ellipsoids`."),
        _setting("std_dev_lo", 1.0, "Least deviation on the long axes of `clus_ellipsoids`."),
        _setting("std_dev_hi", 1.0, "Greatest deviation on the long axes of `clus_ellipsoids`."),
        _setting("corr_coef", 0.05, "Correlation of neighbouring axes in `co_gauss` and `co_laplace`."),
        _setting("max_clus_dim", 1, "Most free or long axes of a cluster of `clus_orth_flats` or `clus_ellipsoids`."),
        _setting("seed", None, "A positive seed restarts the random stream at its next draw. Any other counts only "
                               "if nothing has been drawn yet."),
        _setting("rng", "linux", "The platform whose random numbers kmltest would have used. Set it before `seed`."),
    ),
    "Reading data": (
        _action("read_data_pts", "Read points from a text, gzip or `.npy` file.", _FILE),
        _setting("columns", None, "Columns to read, by name or number from 1, as in `x,y,4..6`. `*` is all.",
                 (Text("LIST", "a list of columns"),)),
        _setting("weights", None, "The column that holds the points' weights. `-` is none.",
                 (Text("COLUMN", "a column's name or number"),)),
        _setting("separator", "auto", "What stands between a file's columns.", (Choice(options.SEPARATORS),)),
        _setting("decimal", "auto", "A file's decimal mark.", (Choice(options.DECIMALS),)),
        _setting("header", "auto", "Whether a file's first row holds names.", (Choice(options.HEADERS),)),
        _setting("encoding", "auto", "A file's text encoding, such as `cp1251`.", (Text("NAME", "an encoding"),)),
        _action("read_image", "Read an image's pixels as points.", _FILE),
        _action("load_data", "Take a table or an image that is installed with scikit-learn (the first six) or "
                             "scikit-image.", Choice(BUNDLED)),
        _setting("image_block", 1, "Above 1, an image's points are blocks of this side from its grey version.",
                 (whole(1, 1000),)),
        _action("sample_data_pts", "Keep a random sample of this many points, in their order, if there are more.",
                whole(1)),
    ),
    "Start centers": (
        _setting("kcenters", 5, "The number of centers, k. A change discards start centers.", (_ALLOWED["k"],)),
        _of_search("init", "How a search gets centers when none are set, and at a restart of `lloyd`. Default: "
                           "`sample` for kmltest's four methods, else `kmeans++`. A change discards start centers."),
        _action("gen_centers", "Draw k start centers from `distribution`, sharing its clusters with the data."),
        _action("sample_centers", "Sample k start centers from the data."),
        _setting("replacement", "off", "Whether `sample_centers` may take a point twice.",
                 (Choice(("on", "off"), "on|off"),)),
        _action("read_centers", "Read start centers, and set `kcenters` to their number.", _FILE),
        _action("get_distortion", "Print the distortion of the current centers: the last search's result, or start "
                                  "centers set since."),
    ),
    "Searching": (
        _action("run_kmeans", "Search for k centers.", _ALLOWED["method"]),
        _setting("max_tot_stage", settings.DEFAULT_STAGE_FORMULA,
                 "With a b c p, at most a + (b·k + c·n)^p stages, or a if p is 0; 0 is no limit. Methods other than "
                 "kmltest's four have no limit until this is set.", _FORMULA),
        _setting("lloyd_max_tot_stage", None, "The same for `lloyd` alone, until `max_tot_stage` is set.", _FORMULA),
        _setting("swap_max_tot_stage", None, "The same for `swap` alone, until `max_tot_stage` is set.", _FORMULA),
        _of_search("time_limit", "Seconds after which a search ends with its best so far. 0 is no limit."),
        _of_search("empty_clusters", "What a Lloyd move does with a center that has no points: leave it, remove it, "
                                     "or move it to the point farthest from its center."),
        _of_search("effort", "Scales the work of `best`. It counts work, not time, so results repeat."),
        _of_search("lazy_eps", "`lazy` moves a point only if its center is more than 1 + X times as far as another."),
        _of_search("global_buckets", "The global methods try this many principal-axis bucket means; 0, every point."),
    ),
    "kmltest's four methods": (
        _of_search("damp_factor", "The share of the way to its points' mean that a center goes in a Lloyd stage."),
        _of_search("max_run_stage", "`lloyd`: most stages in a run."),
        _of_search("min_accum_rdl", "`lloyd`: a run must lose this share of the distortion, or a restart follows."),
        _of_search("max_swaps", "`swap`: swaps in a stage."),
        _setting("swap_max_run_stage", None, "`swap`: a stage ends after this many swaps, given as for "
                                             "`max_tot_stage`.", _FORMULA),
        _of_search("swap_min_run_gain", "`swap`: a stage ends once it has lost this share of the distortion."),
        _of_search("min_consec_rdl", "Both hybrids: a run ends when a Lloyd stage loses no more than this share."),
        _of_search("init_prob_accept", "`hybrid`: the chance, at first, of accepting a worse solution."),
        _of_search("temp_run_length", "`hybrid`: stages between two drops of the temperature."),
        _of_search("temp_reduc_fact", "`hybrid`: the factor of each drop."),
    ),
    "Engines": (
        _of_search("engine", "How nearest centers are found. Default: `classic` for kmltest's four methods, else "
                             "`auto`."),
        _of_search("threads", "Default: the CPUs that the process may use. Results do not depend on it."),
        _of_search("split_rule", "How the engines that have a tree build it."),
        _of_search("bucket_size", "Most points in a leaf. Default: 1 for `classic`, tuned for the rest."),
    ),
    "Output": (
        _setting("stats", "summary", "How much the report says, from least to most. `trace` is `step`.",
                 (Choice((*LEVELS, "trace"), "LEVEL"),)),
        _setting("precision", 4, "Significant digits in the report.", (whole(1, 17),)),
        _setting("title", None, "Names what follows, in the report and the dump.", (_WORD,)),
        _action("print", "Write a word to standard error.", _WORD),
        _setting("print_points", "no", "List points once they are generated or read.", _YES_NO),
        _setting("show_assignments", "no", "List each point's center after a search.", _YES_NO),
        _setting("validate", "no", "Check assignments by brute force. A mismatch is an error.", _YES_NO),
        _action("dump", "From here on, write every stage there: JSON Lines, or a table if it is named `*.csv`.", _FILE),
        _action("write_data_pts", "Write the points at full precision: text, `.csv` or `.npy` by extension.", _FILE),
        _action("write_centers", "Write the current centers likewise.", _FILE),
        _action("write_assignments", "Write each point's center among the current ones, one to a line.", _FILE),
    ),
    "Scripts": (
        _action("include", "Run another script, named relative to this one.", _FILE),
        _action("quit", "End the script at once."),
    ),
}
# fmt: on
ALIASES = {"print_assignments": "show_assignments", "temp_reduc_factor": "temp_reduc_fact"}
DIRECTIVES = {directive.name: directive for section in SECTIONS.values() for directive in section}
DIRECTIVES |= {alias: DIRECTIVES[name] for alias, name in ALIASES.items()}
