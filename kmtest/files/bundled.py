"""Loads the example tables and images that are installed with scikit-learn and scikit-image. Nothing is downloaded."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from kmtest.data.declarations import Setting
from kmtest.data.value_kinds import whole
from kmtest.errors import import_extra

if TYPE_CHECKING:
    import numpy as np

_TABLES = ("iris", "wine", "breast_cancer", "digits")
_SKLEARN_IMAGES = ("china", "flower")
_SKIMAGE_IMAGES = ("astronaut", "chelsea", "coffee", "rocket", "hubble_deep_field", "camera", "brick", "grass", "coins")
BUNDLED = (*_TABLES, *_SKLEARN_IMAGES, *_SKIMAGE_IMAGES)
IMAGE_BLOCK = Setting(
    "image_block", 1, whole(1, 1000), "Above 1, an image's points are blocks of this side from its grey version."
)


@cache
def bundled_array(name: str) -> np.ndarray:
    """Return a table's features or an image's pixels. All callers share the array, so they must not change it."""
    if name in _SKIMAGE_IMAGES:
        return getattr(import_extra("skimage.data", "images", f"load_data {name}"), name)()
    datasets = import_extra("sklearn.datasets", "sklearn", f"load_data {name}")
    if name in _TABLES:
        return getattr(datasets, f"load_{name}")().data
    import_extra("PIL", "plot", f"load_data {name}")
    return datasets.load_sample_image(f"{name}.jpg")


def bundled_points(name: str, block: int = 1) -> np.ndarray:
    """Return a table's rows as points, or an image's pixels (its blocks, if `block` is above 1)."""
    if name in _TABLES:
        return bundled_array(name)
    from kmtest.files.images.pictures import image_points

    return image_points(bundled_array(name), block)


def bundled_classes(name: str) -> np.ndarray | None:
    """Return the true class of each row of a table, or None for an image."""
    if name not in _TABLES:
        return None
    return getattr(import_extra("sklearn.datasets", "sklearn", name), f"load_{name}")().target
