"""The shape of the source, as docs/architecture.md describes it."""

import ast
import functools
import graphlib
import re
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import kmtest
from kmtest.script.directives import SECTIONS
from kmtest.search.methods import METHODS

LAYERS = """
    __main__ cli experiment plugins script estimator mini_batch_estimator estimator_functions estimators api output
    options evaluation proof search model_reading model model_rows model_writing assignment engines backends preparation
    distributed tree files data runtime errors
""".split()  # noqa: SIM905
REGISTRIES = {
    *(f"{folder}/__init__.py" for folder in ("engines", "search/methods", "search/seeding")),
    *(f"{folder}/__init__.py" for folder in ("preparation", "assignment", "evaluation")),
    "search/methods/best/strategies.py",
    "files/tables/formats.py",
    "files/tables/labelled.py",
}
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


def file_of(parts):
    """The file that holds a dotted name of the package."""
    for length in range(len(parts), 0, -1):
        for name in ("/".join(parts[1:length]) + ".py", "/".join([*parts[1:length], "__init__.py"])):
            if name in TEXTS:
                return name
    raise AssertionError(parts)


def imported_files(name):
    """Those inside a function, and those only for type checking, count too."""
    return {file_of(parts) for parts in imports_of(name) if parts[0] == "kmtest"} - {"__init__.py"}


def addressed_files(name):
    """The files whose code a module names in a string, as the registries do."""
    strings = (node.value for node in nodes_of(name) if isinstance(node, ast.Constant) and isinstance(node.value, str))
    return {file_of(text.partition(":")[0].split(".")) for text in strings if re.fullmatch(r"kmtest[\w.]+:\w+", text)}


def test_dependencies_point_down():
    pairs = {
        (name, other)
        for name in TEXTS.keys() - {"__init__.py"}
        for other in imported_files(name) | addressed_files(name)
    }
    assert {("search/state.py", "model.py"), ("engines/__init__.py", "engines/brute.py")} <= pairs
    assert not {pair for pair in pairs if LAYERS.index(layer_of(pair[0])) > LAYERS.index(layer_of(pair[1]))}


def test_no_imports_go_in_a_circle():
    graph = {name: imported_files(name) for name in TEXTS.keys() - {"__init__.py"}}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_only_registries_name_code_in_strings():
    assert {name for name in TEXTS if addressed_files(name)} == REGISTRIES


def test_no_text_or_list_is_multiplied_by_a_condition():
    def is_text_or_list(node):
        return isinstance(node, (ast.JoinedStr, ast.List)) or isinstance(getattr(node, "value", None), (str, bytes))

    def is_condition(node):
        return isinstance(node, (ast.Compare, ast.BoolOp)) or isinstance(getattr(node, "op", None), ast.Not)

    for name in TEXTS:
        for node in nodes_of(name):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                assert not (is_text_or_list(node.left) and is_condition(node.right)), (name, node.lineno)


def test_only_the_runtime_imports_the_compiler():
    assert importers_of("numba", "llvmlite") == {"runtime"}


def test_dask_keeps_to_its_folder():
    assert importers_of("dask", "distributed") == {"distributed"}


def test_only_engines_and_those_with_kernels_see_the_storage_of_points():
    uses = [(name, node) for name in TEXTS for node in nodes_of(name) if getattr(node, "attr", None) == "array"]
    seers = {name for name, node in uses if not re.fullmatch(r"np|(py)?arrow|.*request", ast.unparse(node.value))}
    assert {layer_of(name) for name in seers} == {"data", "tree", "engines", "search", "distributed"}
    assert all("/methods/" in name or "/seeding/" in name for name in seers if layer_of(name) == "search")


def test_a_methods_name_is_spelled_in_its_registry_alone():
    """Some of the words also name a move, a package, a column of the dump or an argument of scikit-learn's."""
    other_meanings = {
        "lloyd": ("search/", "estimators/"),
        "sklearn": ("estimators/", "files/bundled.py"),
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
