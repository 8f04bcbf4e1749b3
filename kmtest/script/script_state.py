"""What a script has set and made so far."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np

from kmtest.data.declarations import Declared
from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import LocalPoints
from kmtest.data.scaling import Scaling
from kmtest.errors import InputError, strict_error
from kmtest.output.kmltest.script_report import Report
from kmtest.preparation.usable_rows import RowMap
from kmtest.script.directives import DIRECTIVES
from kmtest.script.host import Host
from kmtest.search.events import Listener, Result

Chosen = TypeVar("Chosen", bound=Declared)


class ScriptState(Listener, ABC):
    """`do_<name>` runs before a setting's new value is stored in `given`, so it can see the old one."""

    def __init__(self, host: Host, report: Report) -> None:
        self.host, self.report = host, report
        self.given: dict[str, Any] = {}  # only what the script or the options have set
        self.stream = Stream()
        self.sampler = Sampler(self.stream)
        self.new_clusters = False
        self.data: LocalPoints | None = None
        self.unscaled: LocalPoints | None = None  # the same, unless there is a scaling
        self.scaling: Scaling | None = None
        self.rows = RowMap(0)
        self.truth: np.ndarray | None = None  # each point's class: text from a file, or else numbers
        self.column_names: list[str] | None = None
        self.start: np.ndarray | None = None
        self.current: Result | np.ndarray | None = None  # the last result, or start centers set since

    @abstractmethod
    def place(self) -> str:
        """The script and line being run."""

    def warned(self, message: str) -> None:
        if self.host.strict:
            raise strict_error(message)
        self.host.flush()
        self.host.warn(f"{self.place()}: warning: {message}")

    def value(self, name: str) -> Any:
        return self.given.get(name, DIRECTIVES[name].default)

    def _data(self, directive: str) -> LocalPoints:
        if self.data is None:
            raise InputError(
                f"{directive} needs data: put gen_data_pts, read_data_pts, read_image or load_data before it"
            )
        return self.data

    def _declared(self, settings: type[Chosen], **others: Any) -> Chosen:
        """What the script has set of these settings."""
        return settings(**{name: self.given[name] for name in settings.declared() if name in self.given} | others)
