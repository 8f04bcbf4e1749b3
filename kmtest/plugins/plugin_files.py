"""Runs plug-in files, and packs users' code so that worker processes can register it too."""

from __future__ import annotations

import hashlib
import os
import sys
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

from kmtest.errors import InputError, describe_failure, printable
from kmtest.plugins import registration
from kmtest.search.print_redirection import protect_output

_MOST_FILE_BYTES = 2**24
Key = tuple[str, str]  # The role and the name of a user's code, such as ("seeding", "spaced").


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

    def registered_keys(self) -> list[Key]:
        return [key for key, each in registration.registered.items() if each.plugin == self]

    def install(self, key: Key | None = None) -> None:
        """Run the plug-in in this process, unless it has already registered `key` here."""
        with registration.lock:
            if key not in self.registered_keys():
                _run_file(self)


class Pickled(NamedTuple):
    """Code that a program registered without a plug-in file, pickled so that it can be sent to a worker."""

    label: str
    content: bytes
    defaults: dict[str, Any]

    def install(self, key: Key) -> None:
        """Register the code in this process."""
        import pickle

        try:
            function, takes_missing_values = pickle.loads(self.content)
        except Exception as error:
            raise InputError(f"{' '.join(key)} cannot be loaded in a worker: {describe_failure('', error)}") from None
        registration.register(*key, function, self.defaults, takes_missing_values)


def _run_file(plugin: Plugin) -> None:
    """Run a plug-in's source as a new module."""
    module = ModuleType(f"kmtest_plugin_{plugin.label[-12:]}")
    module.__file__ = plugin.path
    sys.modules[module.__name__] = module
    # The plug-in may import modules from its own folder. That comes last in the path, so that it hides no library.
    folder = os.path.dirname(plugin.path)
    if folder not in sys.path:
        sys.path.append(folder)
    registration.running.append(plugin)
    try:
        with protect_output():
            exec(compile(plugin.source, plugin.path, "exec", dont_inherit=True), vars(module))
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        name = printable(os.path.basename(plugin.path), 200)
        raise InputError(f"the plug-in {name} failed: {describe_failure(plugin.path, error)}") from error
    finally:
        registration.running.pop()


def load_plugin(path: str | os.PathLike[str]) -> list[str]:
    """Run the Python file at `path`, as `--plugin` does, and return the names that it registers."""
    return [name for _, name in run_plugin_file(path)]


def run_plugin_file(path: str | os.PathLike[str]) -> list[Key]:
    name = os.fspath(path)
    try:
        with open(name, "rb") as file:
            plugin = Plugin(os.path.abspath(name), file.read(_MOST_FILE_BYTES + 1))
    except OSError as error:
        raise InputError(f"cannot read the plug-in {printable(name, 300)}: {error.strerror}") from None
    if len(plugin.source) > _MOST_FILE_BYTES:
        raise InputError(f"the plug-in {printable(name, 300)} is larger than the limit of {_MOST_FILE_BYTES:,} bytes")
    plugin.install()
    return plugin.registered_keys()


def keys_needed(values: dict[str, Any]) -> list[Key]:
    """Return the users' code that a script with these directives names, or whose settings it gives."""
    named = [("method", values.get("run_kmeans")), ("seeding", values.get("init")), ("engine", values.get("engine"))]
    return [key for key, each in registration.registered.items() if key in named or each.code.settings.keys() & values]


def packed_for_workers(key: Key) -> Plugin | Pickled:
    """Return a user's code in a form that can be sent to a worker. Its `label` changes whenever the code does."""
    code, plugin = registration.registered[key]
    if plugin is not None:
        return plugin
    import cloudpickle

    try:
        content = cloudpickle.dumps((code.function, code.takes_missing_values))
    except Exception as error:
        raise InputError(
            f"{code.title} cannot be sent to a worker ({describe_failure('', error)}); make it a plug-in"
        ) from None
    digest = hashlib.sha256(content + (repr(code.defaults).encode() if code.defaults else b""))
    # A function of a module is pickled by its name alone, so the checksum must cover its file too.
    with suppress(OSError), open(code.source_file, "rb") as file:
        digest.update(file.read())
    return Pickled(f"{code.name} sha256 {digest.hexdigest()}", content, code.defaults)
