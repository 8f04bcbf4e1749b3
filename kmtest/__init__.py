"""A k-means testbed. The public names load on first use, so that `kmtest --help` never waits for numpy."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0"

if TYPE_CHECKING:
    from kmtest.api import cluster as cluster
    from kmtest.api import generate as generate
    from kmtest.api.evidence import choose_k as choose_k
    from kmtest.api.evidence import evaluate as evaluate
    from kmtest.api.image_quantizing import quantize as quantize
    from kmtest.api.many_problems import cluster_many as cluster_many
    from kmtest.api.proven_bounds import lower_bound as lower_bound
    from kmtest.api.table_clustering import cluster_file as cluster_file
    from kmtest.api.table_prediction import predict_file as predict_file
    from kmtest.errors import InputError as InputError
    from kmtest.errors import KmtestWarning as KmtestWarning
    from kmtest.estimators.functions import k_means as k_means
    from kmtest.estimators.functions import kmeans_plusplus as kmeans_plusplus
    from kmtest.estimators.kmeans_estimator import KMeans as KMeans
    from kmtest.estimators.mini_batch_kmeans import MiniBatchKMeans as MiniBatchKMeans
    from kmtest.experiment.batch import run_experiment as run_experiment
    from kmtest.files.tables.point_reading import read_points as read_points
    from kmtest.model import Model as Model
    from kmtest.model_reading import load_model as load_model
    from kmtest.output.dump import read_dump as read_dump
    from kmtest.plugins.plugin_files import load_plugin as load_plugin
    from kmtest.plugins.registration import register_engine as register_engine
    from kmtest.plugins.registration import register_method as register_method
    from kmtest.plugins.registration import register_seeding as register_seeding
    from kmtest.script.interpreter import run_script as run_script
    from kmtest.search.events import Result as Result

# The module that defines each public name.
_HOMES = {
    "cluster": "api.array_clustering",
    "generate": "api.array_clustering",
    "evaluate": "api.evidence",
    "choose_k": "api.evidence",
    "cluster_many": "api.many_problems",
    "lower_bound": "api.proven_bounds",
    "cluster_file": "api.table_clustering",
    "predict_file": "api.table_prediction",
    "Model": "model",
    "load_model": "model_reading",
    "quantize": "api.image_quantizing",
    "run_experiment": "experiment.batch",
    "read_points": "files.tables.point_reading",
    "InputError": "errors",
    "KmtestWarning": "errors",
    "KMeans": "estimators.kmeans_estimator",
    "MiniBatchKMeans": "estimators.mini_batch_kmeans",
    "k_means": "estimators.functions",
    "kmeans_plusplus": "estimators.functions",
    "read_dump": "output.dump",
    "run_script": "script.interpreter",
    "Result": "search.events",
    "register_method": "plugins.registration",
    "register_seeding": "plugins.registration",
    "register_engine": "plugins.registration",
    "load_plugin": "plugins.plugin_files",
}
# The estimators and their functions are left out, so that `from kmtest import *` works without scikit-learn.
__all__ = ["InputError", "KmtestWarning", "Result", "cluster", "generate", "read_dump", "read_points", "run_script"]
__all__ += ["Model", "cluster_file", "load_model", "predict_file", "quantize", "run_experiment"]
__all__ += ["choose_k", "cluster_many", "evaluate", "load_plugin"]
__all__ += ["lower_bound", "register_engine", "register_method", "register_seeding"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kmtest' has no attribute {name!r}")
    return getattr(import_module(f"kmtest.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
