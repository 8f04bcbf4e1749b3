"""Loads a kernel's object file as a Python function. This needs only llvmlite, so numba is not imported."""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from kmtest.runtime.signatures import Tuple

# These are all the functions that an object file may call. LLVM ends the process if it cannot find a function, so we
# make sure beforehand that each of them is there.
PYTHON_FUNCTIONS = (
    *("PyType_IsSubtype", "PyObject_RichCompareBool", "PyObject_IsTrue", "Py_IncRef", "PyTuple_Size"),
    *("PyTuple_GetItem", "PyTuple_New", "PyTuple_SetItem", "PyLong_AsLongLong", "PyLong_FromLongLong"),
    *("PyFloat_AsDouble", "PyFloat_FromDouble", "PyBool_FromLong", "PyErr_Occurred", "PyErr_Clear", "PyErr_SetNone"),
    *("PyEval_SaveThread", "PyEval_RestoreThread"),
)
C_FUNCTIONS = ("memset", "memcpy", "memmove", "log", "sqrt", "sqrtf", "pow", "fma", "fmaf", "floor")

# These are offsets in bytes: of the type in any Python object, and then of the fields of a numpy array.
TYPE, DATA, NDIM, SHAPE, STRIDES, DTYPE, FLAGS = 8, 16, 24, 32, 40, 56, 64
C_ORDER, ALIGNED, WRITABLE = 0x1, 0x100, 0x400  # bits of an array's FLAGS


class KernelError(IndexError):
    """A kernel has raised an exception. The only known cause is a failed bounds check, under NUMBA_BOUNDSCHECK=1."""


# An entry needs these Python objects. It gets them in its `self`: a tuple of these, followed by its arrays' dtypes.
CONSTANTS = (NotImplemented, None, KernelError, tuple, np.ndarray)
_FASTCALL = 0x80  # CPython's METH_FASTCALL

lock = threading.RLock()  # It is held while a kernel is loaded or compiled.
# A fork first acquires these locks. If another thread held one, nobody in the child would ever release it.
locks_held_at_fork: list[Any] = [lock]
_acquired_for_fork: list[Any] = []


def _before_fork() -> None:
    for each in locks_held_at_fork:  # The list may grow while we wait, if another thread is importing the compiler.
        each.acquire()
        _acquired_for_fork.append(each)


def _after_fork() -> None:
    held = _acquired_for_fork[::-1]
    _acquired_for_fork.clear()
    for each in held:
        each.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)


class _MethodDef(ctypes.Structure):
    """CPython's PyMethodDef, which describes a builtin function."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


def _keep_forever(value: Any) -> Any:
    """Make sure that `value` is never freed, and return it. Threads may still run a kernel while Python shuts down."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
    return value


def _arrays_are_as_expected() -> bool:
    """Return whether numpy's arrays have their fields at the offsets from which an entry reads them."""
    probe = np.empty((2, 3))

    def word(address: int) -> int:
        return ctypes.c_ssize_t.from_address(address).value

    at = id(probe)
    pointers = [word(at + field) for field in (TYPE, DATA, DTYPE)]
    if pointers != [id(np.ndarray), probe.__array_interface__["data"][0], id(probe.dtype)]:
        return False
    counts = [ctypes.c_int.from_address(at + field).value for field in (NDIM, FLAGS)]
    if counts != [2, probe.flags.num]:
        return False
    return word(word(at + SHAPE)) == probe.shape[0] and word(word(at + STRIDES)) == probe.strides[0]


@cache
def _execution_engine() -> Any:
    """Return LLVM's execution engine, which links object files into this process."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    for name in PYTHON_FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    if sys.platform == "win32":
        # Several of Windows' libraries have a `log`, with different last bits. This one is Python's, and numba's.
        library = ctypes.CDLL("ucrtbase")
        for name in C_FUNCTIONS:
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
    return _keep_forever(engine)


@cache
def is_usable() -> bool:
    """Return whether this Python, this numpy and this system can run our object files."""
    if sys.implementation.name != "cpython" or sys.maxsize < 2**63 - 1 or not _arrays_are_as_expected():
        return False
    try:
        _execution_engine()
        llvm.check_jit_execution()
    except (OSError, RuntimeError, AttributeError):
        return False
    return all(map(llvm.address_of_symbol, C_FUNCTIONS))


def entry_of(name: str, code: bytes, signature: Tuple) -> Callable[..., Any]:
    """Load an object file, and return its entry `name` as a builtin that checks its arguments and releases the GIL."""
    engine = _execution_engine()
    address = engine.get_function_address(name)
    if not address:
        engine.add_object_file(llvm.ObjectFileRef.from_data(_keep_forever(code)))
        engine.finalize_object()
        address = engine.get_function_address(name)
    definition = _keep_forever(_MethodDef(name.encode(), address, _FASTCALL, None))
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    constants = (*CONSTANTS, *signature.dtypes())
    return make(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), constants, None)
