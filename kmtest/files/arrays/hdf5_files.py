"""Reads an array of an HDF5 file, with h5py."""

from __future__ import annotations

from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np

from kmtest.errors import InputError, import_extra, reporting_damage
from kmtest.files.arrays.stored_array import PlainArray, StoredArray, chosen_array
from kmtest.files.source import Source, seekable


def _reporting_damage() -> AbstractContextManager[None]:
    return reporting_damage("the HDF5 file", OSError, ValueError, RuntimeError, KeyError, TypeError, OverflowError)


class _ChunkedArray(StoredArray):
    """A data set that only the library can read, such as a compressed one."""

    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset.shape or (), dataset.dtype)
        self._dataset = dataset

    def read(self, start: int, stop: int) -> np.ndarray:
        with _reporting_damage():
            return self._dataset[start:stop]


def hdf5_array(source: Source, name: str | None, stack: ExitStack) -> StoredArray:
    h5py = import_extra("h5py", "vectors", "reading HDF5")
    file = stack.enter_context(seekable(source))
    datasets = {}

    def collect(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            datasets[path] = item

    with _reporting_damage():
        stack.enter_context(h5py.File(file, "r", rdcc_nbytes=2**25)).visititems(collect)  # It follows no link.
        dataset = datasets[chosen_array(datasets, name and name.lstrip("/"))]
        if dataset.external or dataset.is_virtual:
            raise InputError("the array's values lie in other files; name those files instead")
        if dataset.dtype.hasobject:
            raise InputError("the array holds texts or rows of unequal length, but points are rows of numbers")
        stored = _ChunkedArray(dataset)
        offset = dataset.id.get_offset()
        if offset is None or dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype):
            return stored
        return PlainArray(file, offset, offset + dataset.id.get_storage_size(), stored.shape, stored.dtype)
