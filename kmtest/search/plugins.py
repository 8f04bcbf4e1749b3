"""Users' own methods: how they are registered, and how they reach other processes. Free of numpy."""

from __future__ import annotations

import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

from kmtest.data.point_kinds import IN_MEMORY
from kmtest.errors import InputError, failure_in, printable
from kmtest.runtime.registry import load_code
from kmtest.search.methods import METHODS, Method

_NAME = re.compile(r"[^\W\d_][\w.+-]{0,59}")
_LARGEST_FILE = 2**24


class Plugin(NamedTuple):
    """A file's text, so that a worker needs no shared disk, and runs the very code that was digested."""

    path: str
    source: bytes

    @property
    def label(self) -> str:
        return f"{printable(os.path.basename(self.path), 100)} sha256 {hashlib.sha256(self.source).hexdigest()}"

    def install(self, method: str | None = None) -> None:
        """Run it, unless it is where `method` comes from already."""
        with _lock:
            if method in _owned and _owned[method].plugin == self:
                return
            _run_file(self)


class Pickled(NamedTuple):
    """A method that a program has registered, on its way to a worker."""

    label: str
    content: bytes

    def install(self, method: str) -> None:
        import pickle

        try:
            function, takes_gaps = pickle.loads(self.content)
        except Exception as error:
            raise InputError(f"method {method} cannot be loaded in a worker: {failure_in('', error)}") from None
        register_method(method, function, takes_gaps=takes_gaps)


class _Own(NamedTuple):
    function: Callable[..., Any]
    takes_gaps: bool
    plugin: Plugin | None


_owned: dict[str, _Own] = {}
_running: list[Plugin] = []
_lock = threading.RLock()
is_command = False  # the process is kmtest's own, and so is its standard output


class _Forgiving:
    """Standard error, until it is closed or full. That is no fault of the code that prints."""

    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            with open(os.devnull, "w") as nowhere:
                for descriptor in (1, 2):
                    os.dup2(nowhere.fileno(), descriptor)
        return len(text)


@contextmanager
def prints_aside() -> Iterator[None]:
    """What users' code prints, or a program that it starts, must not land in a report or among labels."""
    with ExitStack() as stack:
        if is_command and sys.stdout and sys.stderr:
            sys.stdout.flush()
            stack.enter_context(redirect_stdout(aside := _Forgiving()))
            stack.enter_context(redirect_stderr(aside))
            stack.callback(os.close, saved := os.dup(1))
            stack.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        yield


def _file_of(function: Any) -> str:
    function = getattr(function, "func", function)  # of a `partial`
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return code.co_filename if code else ""


def register_method(name: str, function: Callable[..., Any], *, takes_gaps: bool = False) -> None:
    """Make `function(points, start, weights, rng)` a method. It returns k centers, or yields them once for each stage.

    Gaps reach it filled in, or with `takes_gaps` as NaN. To register a name of your own again replaces it.
    """
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        rule = "a letter, then up to 59 letters, digits and . + - _"
        raise InputError(f"a method's name is {rule}; got '{printable(str(name))}'")
    if not callable(function):
        raise InputError(f"method {name} must be a function of points, start, weights and rng")
    with _lock:
        if name == "auto" or (name in METHODS and name not in _owned):
            raise InputError(f"{name} is a name of kmtest's own; choose another")
        plugin = _running[-1] if _running else None
        file = plugin.path if plugin else _file_of(function)
        code = partial(_run_users, function=function, takes_gaps=takes_gaps, file=file)
        METHODS.replace(Method(name, code, "Your own.", kinds=IN_MEMORY, shown=(), iterates=True))
        _owned[name] = _Own(function, takes_gaps, plugin)


def _run_users(search: Any, **arguments: Any) -> Any:
    return load_code("kmtest.search.methods.outside:run_users")(search, **arguments)


def _run_file(plugin: Plugin) -> None:
    module = ModuleType(f"kmtest_plugin_{plugin.label[-12:]}")
    module.__file__, sys.modules[module.__name__] = plugin.path, module
    if (folder := os.path.dirname(plugin.path)) not in sys.path:
        sys.path.append(folder)  # for its helpers; last, so that a file there hides no library
    _running.append(plugin)
    try:
        with prints_aside():
            exec(compile(plugin.source, plugin.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        name = printable(os.path.basename(plugin.path), 200)
        raise InputError(f"the plug-in {name} failed: {failure_in(plugin.path, error)}") from error
    finally:
        _running.pop()


def load_plugin(path: str | os.PathLike[str]) -> list[str]:
    """Run a Python file, as `--plugin` does. Returns the names of the methods that it has registered."""
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            plugin = Plugin(os.path.abspath(name), file.read(_LARGEST_FILE + 1))
    except OSError as error:
        raise InputError(f"cannot read the plug-in {printable(name, 300)}: {error.strerror}") from None
    if len(plugin.source) > _LARGEST_FILE:
        raise InputError(f"the plug-in {printable(name, 300)} is past the limit of {_LARGEST_FILE:,} bytes")
    plugin.install()
    return [method for method, own in _owned.items() if own.plugin == plugin]


def travelling_form(method: str) -> Plugin | Pickled | None:
    """None for a method of kmtest's. The label changes when the code does."""
    if (own := _owned.get(method)) is None or own.plugin:
        return own and own.plugin
    import cloudpickle

    try:
        content = cloudpickle.dumps((own.function, own.takes_gaps))
    except Exception as error:
        raise InputError(
            f"method {method} cannot be sent to a worker ({failure_in('', error)}); make it a plug-in"
        ) from None
    digest = hashlib.sha256(content)
    with suppress(OSError), open(_file_of(own.function), "rb") as file:  # a module's function is pickled by name
        digest.update(file.read())
    return Pickled(f"{method} sha256 {digest.hexdigest()}", content)
