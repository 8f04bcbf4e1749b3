"""The settings of users' own code: their declarations, and how they become keywords and directives."""

from __future__ import annotations

import inspect
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

from kmtest.data.declarations import YES_OR_NO, Setting
from kmtest.data.value_kinds import Number, Text, whole
from kmtest.errors import InputError, printable
from kmtest.plugins.user_code import UserCode
from kmtest.script.directives import DIRECTIVES, directive_of
from kmtest.search.settings import OWN_SETTINGS, Settings

# Besides the directives and the keywords of the public functions, these flags, keys and columns have names of ours.
OTHER_NAMES = """
    input output version help json plugin block dither jobs check trial start repeats origin own
    part cell stage best repeat engine_used n stop distortion sse stages reclassified reclassified_later pairs
    pairs_per_stage pairs_later pair_saving pair_saving_later seconds build_seconds seconds_per_stage speedup
    seconds_per_stage_with_build isolation last_distortion excess nodes_per_stage last_nodes node_bound
""".split()  # noqa: SIM905


def check_name(role: str, name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_][\w.+-]{0,59}", name):
        rule = "a letter, followed by up to 59 letters, digits or the signs . + - _"
        raise InputError(
            f"{'an' if role == 'engine' else 'a'} {role}'s name must be {rule}; got '{printable(str(name))}'"
        )


def _our_names() -> set[str]:
    from kmtest.api.array_clustering import cluster
    from kmtest.api.image_quantizing import quantize
    from kmtest.api.table_clustering import cluster_file
    from kmtest.evaluation import figure_meanings

    keywords = [name for each in (cluster, cluster_file, quantize) for name in inspect.signature(each).parameters]
    return {*DIRECTIVES.keys() - OWN_SETTINGS, *Settings.declared(), *keywords, *figure_meanings(), *OTHER_NAMES}


def _declaration(owner: str, name: str, default: Any) -> Setting:
    help = f"A setting of {owner}."
    if isinstance(default, bool):
        return Setting(name, default, YES_OR_NO, help)
    if isinstance(default, str):
        return Setting(name, default, Text("WORD", "a word"), help)
    if not isinstance(default, numbers.Real):
        raise InputError(f"{owner}: the default of {name} must be a bool, an int, a float or a str")
    kind = whole(-(2**53), 2**53) if isinstance(default, numbers.Integral) else Number()
    return Setting(name, kind.check(f"{owner}: the default of {name}", default), kind, help)


def declare_settings(owner: str, defaults: Any, others: Iterable[UserCode]) -> dict[str, Setting]:
    """Check the settings of some code, and return their declarations. It may share a setting with `others`."""
    if not isinstance(defaults, Mapping):
        raise InputError(f"{owner}: settings must be a dictionary of names and defaults")
    ours = _our_names() if defaults else set()
    declared = {}
    for name, default in defaults.items():
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,59}", name):
            rule = "a small letter, followed by small letters, digits or _"
            raise InputError(f"{owner}: a setting's name must be {rule}; got '{printable(str(name))}'")
        if name in ours:
            raise InputError(f"{owner}: kmtest already uses the name {name}; choose another name for your setting")
        declared[name] = _declaration(owner, name, default)
        for other in others:
            if name in other.settings and other.settings[name].kind != declared[name].kind:
                raise InputError(f"{owner}: {other.title} has a setting {name} of another type; choose another name")
    return declared


def publish_settings(codes: Iterable[UserCode]) -> None:
    """Make the settings of all this code, and no others, known to Python's functions, scripts and flags."""
    for name in OWN_SETTINGS:
        del DIRECTIVES[name]
    OWN_SETTINGS.clear()
    OWN_SETTINGS.update({name: setting for code in codes for name, setting in code.settings.items()})
    DIRECTIVES.update({name: directive_of(setting) for name, setting in OWN_SETTINGS.items()})
