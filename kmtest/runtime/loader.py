"""Object files made into Python functions, with llvmlite alone."""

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

# All that a kernel may call. LLVM ends the process over a name that it cannot find, so they are looked for first.
PYTHON_FUNCTIONS = (
    *("PyType_IsSubtype", "PyObject_RichCompareBool", "PyObject_IsTrue", "Py_IncRef", "PyTuple_Size"),
    *("PyTuple_GetItem", "PyTuple_New", "PyTuple_SetItem", "PyLong_AsLongLong", "PyLong_FromLongLong"),
    *("PyFloat_AsDouble", "PyFloat_FromDouble", "PyBool_FromLong", "PyErr_Occurred", "PyErr_Clear", "PyErr_SetNone"),
    *("PyEval_SaveThread", "PyEval_RestoreThread"),
)
C_FUNCTIONS = ("memset", "memcpy", "memmove", "log", "sqrt", "sqrtf", "pow", "fma", "fmaf", "floor")

# Where an object has its type and an array its fields, in bytes.
TYPE, DATA, NDIM, SHAPE, STRIDES, DTYPE, FLAGS = 8, 16, 24, 32, 40, 56, 64
C_ORDER, ALIGNED, WRITABLE = 0x1, 0x100, 0x400


class KernelError(IndexError):
    """A kernel has raised an exception. Only a bounds check, under NUMBA_BOUNDSCHECK=1, is known to."""


# An entry's `self` is a tuple of these, and then of its arrays' dtypes.
CONSTANTS = (NotImplemented, None, KernelError, tuple, np.ndarray)
_FASTCALL = 0x80

lock = threading.RLock()  # held while a kernel is loaded or compiled
locks_held_at_fork: list[Any] = [lock]  # or the child would have a lock that nobody releases
_forking: list[Any] = []


def _before_fork() -> None:
    for each in locks_held_at_fork:  # the list may grow while we wait
        each.acquire()
        _forking.append(each)


def _after_fork() -> None:
    held, _forking[:] = _forking[::-1], []
    for each in held:
        each.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


def _forever(value: Any) -> Any:
    """Threads may still run a kernel while Python shuts down, so what it lives in is never freed."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(value))
    return value


def _arrays_are_as_expected() -> bool:
    probe = np.empty((2, 3))

    def word(address: int) -> int:
        return ctypes.c_ssize_t.from_address(address).value

    at = id(probe)
    pointers = [word(at + field) for field in (TYPE, DATA, DTYPE)]
    if pointers != [id(np.ndarray), probe.__array_interface__["data"][0], id(probe.dtype)]:
        return False
    counts = [ctypes.c_int.from_address(at + field).value for field in (NDIM, FLAGS)]
    return counts == [2, probe.flags.num] and (word(word(at + SHAPE)), word(word(at + STRIDES))) == (2, 24)


@cache
def _engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    for name in PYTHON_FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return _forever(engine)


@cache
def is_usable() -> bool:
    """Whether this Python, this numpy and this system can run our object files."""
    if sys.implementation.name != "cpython" or sys.maxsize < 2**63 - 1 or not _arrays_are_as_expected():
        return False
    try:
        _engine()
        llvm.check_jit_execution()
    except (OSError, RuntimeError, AttributeError):
        return False
    return all(map(llvm.address_of_symbol, C_FUNCTIONS))


def entry_of(name: str, code: bytes, signature: Tuple) -> Callable[..., Any]:
    """The function `name` of an object file, as a builtin that checks its arguments and releases the GIL."""
    engine = _engine()
    if not (address := engine.get_function_address(name)):
        engine.add_object_file(llvm.ObjectFileRef.from_data(_forever(code)))
        engine.finalize_object()
        address = engine.get_function_address(name)
    definition = _forever(_MethodDef(name.encode(), address, _FASTCALL, None))
    make = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    constants = (*CONSTANTS, *signature.dtypes())
    return make(("PyCFunction_NewEx", ctypes.pythonapi))(ctypes.addressof(definition), constants, None)
