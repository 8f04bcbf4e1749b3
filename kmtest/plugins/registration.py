"""Registers users' own methods, seedings and engines, with their settings."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from kmtest.data.point_kinds import IN_MEMORY
from kmtest.engines import AUTO, ENGINES, EngineRecord
from kmtest.errors import InputError, printable
from kmtest.plugins.own_settings import check_name, declare_settings, publish_settings
from kmtest.plugins.user_code import UserCode
from kmtest.runtime.clock import stopped_clock
from kmtest.search.methods import METHODS, Method
from kmtest.search.seeding import SEEDINGS, Seeding

_REGISTRIES: dict[str, Any] = {"method": METHODS, "seeding": SEEDINGS, "engine": ENGINES}
_CALLS = {
    "method": "a function of points, start, weights and rng",
    "seeding": "a function of points, k, weights and rng",
    "engine": "a class that is made from the points, and has a method assign",
}


class Registered(NamedTuple):
    """A user's code, and the plug-in file that registered it, if there is one."""

    code: UserCode
    plugin: Any


registered: dict[tuple[str, str], Registered] = {}  # By its role, such as "seeding", and its name.
running: list[Any] = []  # The plug-in files that are being run. One may load another.
lock = threading.RLock()


def register_method(
    name: str, function: Callable[..., Any], *, takes_gaps: bool = False, settings: Mapping[str, Any] | None = None
) -> None:
    """Register a function of your own as a method, so that it can be chosen wherever a built-in method can.

    Args:
        name: The name of the method. If you have registered this name before, the new function replaces the old one.
        function: It is called as `function(points, start, weights, rng, **settings)`. It either returns the k x d
            centers, or yields them once for each stage. If it has an argument `engine` without a default, it gets
            kmtest's own, with the methods `assign(centers)`, `move(centers)` and `count_pairs(number)`.
        takes_gaps: If true, missing values reach the function as NaN. If false, they are filled in first.
        settings: Its settings with their defaults. Each becomes a keyword, a directive, a flag and an axis of
            experiments, and has the type of its default: bool, int, float or str.
    """
    register("method", name, function, settings, takes_gaps)


def register_seeding(name: str, function: Callable[..., Any], *, settings: Mapping[str, Any] | None = None) -> None:
    """Register `function(points, k, weights, rng, **settings)`, which returns k x d centers, as a value of `init`.

    `name` and `settings` are as for `register_method`.
    """
    register("seeding", name, function, settings)


def register_engine(name: str, engine: Callable[..., Any], *, settings: Mapping[str, Any] | None = None) -> None:
    """Register a class as an engine. `engine(points, **settings).assign(centers)` returns `(labels, pairs)`.

    kmtest keeps the clusters' sums. `name` and `settings` are as for `register_method`.
    """
    register("engine", name, engine, settings)


def register(role: str, name: str, function: Any, settings: Any, takes_missing_values: bool = False) -> None:
    check_name(role, name)
    if not callable(function):
        raise InputError(f"{role} {name} must be {_CALLS[role]}")
    with lock:
        if name == AUTO.name or (name in _REGISTRIES[role] and (role, name) not in registered):
            raise InputError(f"kmtest already uses the name {name}; choose another name for your {role}")
        plugin = running[-1] if running else None
        others = [each.code for key, each in registered.items() if key != (role, name)]
        declared = declare_settings(f"{role} {name}", {} if settings is None else settings, others)
        code = UserCode(role, name, function, declared, plugin.path if plugin else "", takes_missing_values)
        for missing in code.settings_not_taken():
            raise InputError(f"{role} {name} has the setting {missing}, but takes no argument of that name")
        _REGISTRIES[role].replace(_record_of(code))
        registered[role, name] = Registered(code, plugin)
        publish_settings([*others, code])


def _record_of(code: UserCode) -> Any:
    summary = (inspect.getdoc(code.function) or "").partition("\n")[0]
    is_documented = summary and not isinstance(code.function, partial)
    help = printable(summary, 200) if is_documented else f"Your own {code.role}."
    run = partial(_run, code)
    if code.role == "method":
        return Method(code.name, run, help, kinds=IN_MEMORY, shown=tuple(code.settings), iterates=True)
    if code.role == "seeding":
        return Seeding(code.name, run, help, kinds=IN_MEMORY)
    return EngineRecord(code.name, run, help, is_users=True)


def _run(code: UserCode, *arguments: Any) -> Any:
    with stopped_clock():  # This import loads numpy, so it waits until a search needs it.
        from kmtest.plugins.adapters import ADAPTERS
    return ADAPTERS[code.role](code, *arguments)
