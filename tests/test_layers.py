import ast
from pathlib import Path

import kmtest

LAYERS = ["__main__", "cli", "experiment", "script", "estimator", "api", "output", "distributed", "search"]
LAYERS += ["engines", "tree", "files", "data", "runtime", "errors"]
PACKAGE = Path(kmtest.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "kmtest" and parts[1:] not in ([], ["__version__"]):
                    yield parts[1]


def test_imports_point_down():
    imports = {
        (path.relative_to(PACKAGE).parts[0].removesuffix(".py"), target)
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "__init__.py"
        for target in imported_layers(path)
    }
    assert ("search", "engines") in imports
    assert {pair for pair in imports if LAYERS.index(pair[0]) > LAYERS.index(pair[1])} == {("search", "distributed")}
