"""What a user has registered."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from kmtest.data.declarations import Setting


class UserCode(NamedTuple):
    """A user's method, seeding or engine."""

    role: str  # "method", "seeding" or "engine"
    name: str
    function: Callable[..., Any]
    settings: Mapping[str, Setting]
    plugin_path: str
    takes_missing_values: bool

    @property
    def title(self) -> str:
        return f"{self.role} {self.name}"

    @property
    def source_file(self) -> str:
        """The name of the file that defines the code, or "" if that is unknown."""
        function = getattr(self.function, "func", self.function)  # This unwraps a `partial`.
        for each in (function, getattr(function, "assign", None), type(function).__call__):
            if code := getattr(each, "__code__", None):
                return code.co_filename
        return ""

    @property
    def file(self) -> str:
        """The file whose lines an error names."""
        return self.plugin_path or self.source_file

    @property
    def defaults(self) -> dict[str, Any]:
        return {name: setting.default for name, setting in self.settings.items()}

    def keywords(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values of its settings, when a user has `given` those of any plug-ins."""
        return {name: given.get(name, default) for name, default in self.defaults.items()}

    def _parameters(self) -> Mapping[str, inspect.Parameter] | None:
        try:
            return inspect.signature(self.function).parameters
        except (TypeError, ValueError):  # Compiled code may not say.
            return None

    def settings_not_taken(self) -> list[str]:
        parameters = self._parameters()
        if parameters is None or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
            return []
        return [name for name in self.settings if name not in parameters]

    @property
    def asks_for_engine(self) -> bool:
        parameter = (self._parameters() or {}).get("engine")
        return parameter is not None and parameter.default is parameter.empty
