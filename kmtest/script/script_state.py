"""What a script has set and made so far."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np

from kmtest.data.declarations import Declared
from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import LocalPoints
from kmtest.errors import InputError, strict_error
from kmtest.output.kmltest.script_report import Report
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.script.directives import DIRECTIVES
from kmtest.script.host import Host
from kmtest.search.events import Listener, Result

Chosen = TypeVar("Chosen", bound=Declared)


class ScriptState(Listener, ABC):
    """The base of the interpreter. As a listener, it passes a search's warnings on with their place in the script.

    A method `do_<name>` runs before that setting's new value is stored in `given`, so it can still see the old one.
    """

    def __init__(self, host: Host, report: Report) -> None:
        self.host = host
        self.report = report
        self.given: dict[str, Any] = {}  # Only what the script or the command's flags have set.
        self.stream = Stream()
        self.sampler = Sampler(self.stream)
        self.new_clusters = False  # Whether the next points that are drawn get new clusters.
        self.prepared: PreparedRows | None = None  # The data, transformed. The metric is applied at each use.
        self.preparation_error: InputError | None = None  # Why the present options do not fit the data, if so.
        self.choices_as_read: dict[str, Any] = {}  # The choices of columns with which a file's data were read.
        self.truth: np.ndarray | None = None  # Each point's true class: text from a file, or else numbers.
        self.true_centers: np.ndarray | None = None  # Those of generated clusters, in the data's own units.
        self.start: np.ndarray | None = None  # The start centers, in the units of the search.
        self.current: Result | np.ndarray | None = None  # The last result, or start centers that were set since.

    @abstractmethod
    def place(self) -> str:
        """Return the name of the script and the line that is being run."""

    def warned(self, message: str) -> None:
        if self.host.strict:
            raise strict_error(message)
        self.host.flush()
        self.host.warn(f"{self.place()}: warning: {message}")

    def value(self, name: str) -> Any:
        """Return what the script has given for a setting, or else its default."""
        return self.given.get(name, DIRECTIVES[name].default)

    def _rows_for(self, directive: str) -> PreparedRows:
        """Return the data, or refuse a directive that needs them and comes too early."""
        if self.prepared is None:
            raise InputError(
                f"{directive} needs data: put gen_data_pts, read_data_pts, read_image or load_data before it"
            )
        if self.preparation_error is not None:
            raise self.preparation_error
        return self.prepared

    def _input_points_for(self, directive: str) -> LocalPoints:
        """Return the points in the data's own units."""
        points = self._rows_for(directive).input.points
        assert isinstance(points, LocalPoints)
        return points

    def _declared(self, settings: type[Chosen], **others: Any) -> Chosen:
        """Return a group of settings with the values that the script has given, and with `others`."""
        return settings(**{name: self.given[name] for name in settings.declared() if name in self.given} | others)
