"""Register users' own methods, load them from plug-in files, and send them to worker processes.

This module does not import numpy, so that the command line starts quickly.
"""

from __future__ import annotations

import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

from kmtest.data.point_kinds import IN_MEMORY
from kmtest.errors import InputError, describe_failure, printable
from kmtest.runtime.clock import stopped_clock
from kmtest.search.methods import METHODS, Method
from kmtest.search.print_redirection import print_to_stderr

_VALID_NAME = re.compile(r"[^\W\d_][\w.+-]{0,59}")
_MOST_FILE_BYTES = 2**24


class Plugin(NamedTuple):
    """A plug-in file with its content.

    The content is sent to the workers, so that they need no shared disk and run exactly the code that `label` names.
    """

    path: str
    source: bytes

    @property
    def label(self) -> str:
        """The name of the file and the checksum of its content."""
        return f"{printable(os.path.basename(self.path), 100)} sha256 {hashlib.sha256(self.source).hexdigest()}"

    def install(self, method: str | None = None) -> None:
        """Run the plug-in in this process, unless it has already registered `method` here."""
        with _lock:
            if method in _owned and _owned[method].plugin == self:
                return
            _run_file(self)


class Pickled(NamedTuple):
    """A method that a program registered without a plug-in file, pickled so that it can be sent to a worker."""

    label: str
    content: bytes

    def install(self, method: str) -> None:
        """Register the method in this process under the name `method`."""
        import pickle

        try:
            function, takes_missing_values = pickle.loads(self.content)
        except Exception as error:
            raise InputError(f"method {method} cannot be loaded in a worker: {describe_failure('', error)}") from None
        register_method(method, function, takes_gaps=takes_missing_values)


class _UserMethod(NamedTuple):
    """What a user has registered, and the plug-in that registered it, if there is one."""

    function: Callable[..., Any]
    takes_missing_values: bool
    plugin: Plugin | None


_owned: dict[str, _UserMethod] = {}  # the users' own methods, by name
_running: list[Plugin] = []  # the plug-ins that are being run; one may load another
_lock = threading.RLock()
is_command = False  # True if this process is a kmtest command, so that its standard output belongs to kmtest.


def protect_output() -> AbstractContextManager[None]:
    """Return a context in which whatever is printed cannot end up in a command's report or among its labels.

    Under the Python API it does nothing, because standard output then belongs to the user's program.
    """
    return print_to_stderr() if is_command else nullcontext()


def _source_file(function: Any) -> str:
    """Return the name of the file that defines a callable, or "" if that is unknown."""
    function = getattr(function, "func", function)  # This unwraps a `partial`.
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return code.co_filename if code else ""


def register_method(name: str, function: Callable[..., Any], *, takes_gaps: bool = False) -> None:
    """Register a function of your own as a method, so that it can be chosen wherever a built-in method can.

    Parameters
    ----------
    name : str
        The name of the method. If you have registered this name before, the new function replaces the old one.
    function : callable
        It is called as `function(points, start, weights, rng)`. It either returns the k x d centers, or yields them
        once for each stage.
    takes_gaps : bool
        If true, missing values reach the function as NaN. If false, they are filled in first.
    """
    if not isinstance(name, str) or not _VALID_NAME.fullmatch(name):
        rule = "a letter, followed by up to 59 letters, digits or the signs . + - _"
        raise InputError(f"a method's name must be {rule}; got '{printable(str(name))}'")
    if not callable(function):
        raise InputError(f"method {name} must be a function of points, start, weights and rng")
    with _lock:
        if name == "auto" or (name in METHODS and name not in _owned):
            raise InputError(f"kmtest already uses the name {name}; choose another name for your method")
        plugin = _running[-1] if _running else None
        file = plugin.path if plugin else _source_file(function)
        code = partial(_run_user_method, function=function, takes_missing_values=takes_gaps, file=file)
        METHODS.replace(Method(name, code, "A method of your own.", kinds=IN_MEMORY, shown=(), iterates=True))
        _owned[name] = _UserMethod(function, takes_gaps, plugin)


def _run_user_method(search: Any, function: Callable[..., Any], takes_missing_values: bool, file: str) -> Any:
    with stopped_clock():  # This import loads numpy, so it waits until a search needs it.
        from kmtest.search.methods.outside import run_user_function
    return run_user_function(search, function, takes_missing_values, protect_output, file)


def _run_file(plugin: Plugin) -> None:
    """Run a plug-in's source as a new module."""
    module = ModuleType(f"kmtest_plugin_{plugin.label[-12:]}")
    module.__file__ = plugin.path
    sys.modules[module.__name__] = module
    # The plug-in may import modules from its own folder. That comes last in the path, so that it hides no library.
    folder = os.path.dirname(plugin.path)
    if folder not in sys.path:
        sys.path.append(folder)
    _running.append(plugin)
    try:
        with protect_output():
            exec(compile(plugin.source, plugin.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        name = printable(os.path.basename(plugin.path), 200)
        raise InputError(f"the plug-in {name} failed: {describe_failure(plugin.path, error)}") from error
    finally:
        _running.pop()


def load_plugin(path: str | os.PathLike[str]) -> list[str]:
    """Run the Python file at `path`, as `--plugin` does, and return the names of the methods that it registers."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            plugin = Plugin(os.path.abspath(name), file.read(_MOST_FILE_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read the plug-in {printable(name, 300)}: {error.strerror}") from None
    if len(plugin.source) > _MOST_FILE_BYTES:
        raise InputError(f"the plug-in {printable(name, 300)} is larger than the limit of {_MOST_FILE_BYTES:,} bytes")
    plugin.install()
    return [method for method, own in _owned.items() if own.plugin == plugin]


def method_for_workers(method: str) -> Plugin | Pickled | None:
    """Return a user's method in a form that can be sent to a worker, or None if the method is built in.

    The form's `label` changes whenever the method's code does.
    """
    own = _owned.get(method)
    if own is None:
        return None
    if own.plugin is not None:
        return own.plugin
    import cloudpickle

    try:
        content = cloudpickle.dumps((own.function, own.takes_missing_values))
    except Exception as error:
        raise InputError(
            f"method {method} cannot be sent to a worker ({describe_failure('', error)}); make it a plug-in"
        ) from None
    digest = hashlib.sha256(content)
    # A function of a module is pickled by its name alone, so the checksum must cover its file too.
    with suppress(OSError), open(_source_file(own.function), "rb") as file:
        digest.update(file.read())
    return Pickled(f"{method} sha256 {digest.hexdigest()}", content)
