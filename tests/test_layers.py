"""The shape of the source, as docs/architecture.md describes it."""

import ast
import functools
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import kmtest
from kmtest.script.directives import SECTIONS
from kmtest.search.methods import METHODS

LAYERS = [
    "__main__",
    "cli",
    "experiment",
    "script",
    "estimator_functions",
    "mini_batch_estimator",
    "estimator",
    "api",
    "model",
    "output",
    "distributed",
    "search",
    "engines",
]
LAYERS += ["tree", "files", "data", "runtime", "errors"]
PACKAGE = Path(kmtest.__file__).parent
TEXTS = {path.relative_to(PACKAGE).as_posix(): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}


@functools.cache
def nodes_of(name):
    return list(ast.walk(ast.parse(TEXTS[name])))


def layer_of(name):
    return name.split("/")[0].removesuffix(".py")


def imports_of(name):
    for node in nodes_of(name):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            for alias in node.names:
                yield f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")


def importers_of(*packages):
    return {layer_of(name) for name in TEXTS for parts in imports_of(name) if parts[0] in packages}


def test_imports_point_down():
    imports = {
        (layer_of(name), parts[1])
        for name in TEXTS.keys() - {"__init__.py"}
        for parts in imports_of(name)
        if parts[0] == "kmtest" and parts[1:] not in ([], ["__version__"])
    }
    assert ("search", "engines") in imports
    assert not {pair for pair in imports if LAYERS.index(pair[0]) > LAYERS.index(pair[1])}


def test_only_the_runtime_imports_the_compiler():
    assert importers_of("numba", "llvmlite") == {"runtime"}


def test_dask_keeps_to_its_folder():
    assert importers_of("dask", "distributed") == {"distributed"}
    assert (
        len([name for name, text in TEXTS.items() if "dask" in text.lower() and layer_of(name) != "distributed"]) <= 8
    )


def test_only_engines_and_those_with_kernels_see_the_storage_of_points():
    uses = [(name, node) for name in TEXTS for node in nodes_of(name) if getattr(node, "attr", None) == "array"]
    seers = {name for name, node in uses if getattr(node.value, "id", "") not in ("np", "pyarrow")}
    assert {layer_of(name) for name in seers} == {"data", "tree", "engines", "search", "distributed"}
    assert all("/methods/" in name or "/seeding/" in name for name in seers if layer_of(name) == "search")


def test_a_methods_name_is_spelled_in_its_registry_alone():
    """Some of the words also name a move, a package, a column of the dump or an argument of scikit-learn's."""
    other_meanings = {
        "lloyd": ("search/", "estimators/kmeans_estimator.py", "estimators/functions.py"),
        "sklearn": ("estimators/kmeans_estimator.py", "files/bundled.py"),
        "bkmeans": ("experiment/machine.py",),
        "swap": ("search/methods/",),
        "best": ("output/", "experiment/"),
    }
    spelled = {
        (node.value, name)
        for name in TEXTS
        for node in nodes_of(name)
        if isinstance(node, ast.Constant) and node.value in METHODS
        if name == "search/methods/__init__.py" or not name.startswith(other_meanings.get(node.value, ()))
    }
    assert spelled == {(method, "search/methods/__init__.py") for method in METHODS}


def test_no_two_modules_share_a_name():
    counts = Counter(name.rpartition("/")[2] for name in TEXTS)
    assert [name for name, count in counts.items() if count > 1] == ["__init__.py"]


def test_the_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {folder for folder in folders if not (PACKAGE / folder).is_dir()} == {Path("release")}


@pytest.mark.parametrize("name", ["run", "cluster", "quantize"])
def test_no_setting_takes_the_name_of_another_flag_or_directive(name):
    flags = [flag for each in import_module(f"kmtest.cli.commands.{name}").command.params for flag in each.opts]
    directives = [directive.name for section in SECTIONS.values() for directive in section]
    assert (len(set(flags)), len(set(directives))) == (len(flags), len(directives))
