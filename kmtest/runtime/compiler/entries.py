"""Generates a kernel's entry: the machine code through which Python calls it, in CPython's METH_FASTCALL convention.

The entry checks every argument and converts it to a machine value. It returns NotImplemented at the first argument that
does not match the signature. Otherwise it calls the kernel without the GIL, and converts the result to a Python object.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from kmtest.runtime import loader
from kmtest.runtime.signatures import BOOL, FLOAT, INT, NONE, Array, Form, Tuple

_BYTE, _INT, _LONG, _DOUBLE, _VOID = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType(), ir.VoidType()
_POINTER = _BYTE.as_pointer()
_EQUAL = 2  # Py_EQ
_SCALAR_TYPES: dict[Form, Any] = {INT: types.int64, FLOAT: types.float64, BOOL: types.boolean, NONE: types.none}


def numba_type(form: Form) -> Any:
    """Return numba's type for an argument of this form."""
    if isinstance(form, Array):
        return types.Array(numba.from_dtype(form.dtype), form.ndim, "C", readonly=form.is_read_only)
    if isinstance(form, Tuple):
        return types.BaseTuple.from_types([numba_type(item) for item in form.items], form.named)
    return _SCALAR_TYPES[form]


def entry_module(module: Any, name: str, compiled: Any, signature: Tuple) -> Any:
    """Add the entry `name` of a kernel that numba has `compiled` to an LLVM module, and return the module."""
    function = ir.Function(module, ir.FunctionType(_POINTER, [_POINTER, _POINTER.as_pointer(), _LONG]), name)
    _EntryBuilder(function, compiled.target_context).emit(compiled.fndesc, signature)
    return module


class _EntryBuilder:
    """Writes the LLVM code of one entry. Each method emits instructions, which run later when Python calls it."""

    def __init__(self, function: Any, context: Any) -> None:
        self.context = context
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.constants, self.arguments, self.count = function.args  # See `loader.CONSTANTS` for the first.
        self.mismatch = function.append_basic_block()  # Every failed check jumps here.
        self.next_dtype = len(loader.CONSTANTS)  # the position of the next array's dtype among the constants

    def emit(self, kernel: Any, signature: Tuple) -> None:
        """Emit the whole entry."""
        builder = self.builder
        convention = self.context.call_conv
        self.tuple_type, self.array_type = self.constant(tuple), self.constant(np.ndarray)
        self.require(builder.icmp_signed("==", self.count, _LONG(len(signature.items))))
        values = [
            self.unpack(builder.load(builder.gep(self.arguments, [_LONG(place)])), form)
            for place, form in enumerate(signature.items)
        ]
        callee = self.context.declare_function(builder.module, kernel)
        thread = self.call("PyEval_SaveThread", _POINTER)
        status, result = convention.call_function(
            builder, callee, kernel.restype, kernel.argtypes, values, attrs=("noinline",)
        )
        self.call("PyEval_RestoreThread", _VOID, thread)
        with builder.if_then(status.is_error, likely=False):
            self.call("PyErr_SetNone", _VOID, self.constant(loader.KernelError))
            builder.ret(_POINTER(None))
        builder.ret(self.to_python_object(result, kernel.restype))

        builder.position_at_end(self.mismatch)
        self.call("PyErr_Clear", _VOID)
        builder.ret(self.new_reference(self.constant(NotImplemented)))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call a function of Python's C API, whose return type is `result`."""
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def item(self, of: Any, place: int) -> Any:
        """Get an item of a Python tuple, as a borrowed reference."""
        return self.call("PyTuple_GetItem", _POINTER, of, _LONG(place))

    def constant(self, value: Any) -> Any:
        """Get one of the Python objects in `loader.CONSTANTS`, as a borrowed reference."""
        return self.item(self.constants, loader.CONSTANTS.index(value))

    def new_reference(self, borrowed: Any) -> Any:
        self.call("Py_IncRef", _VOID, borrowed)
        return borrowed

    def field(self, of: Any, offset: int, kind: Any) -> Any:
        """Load a value of type `kind` from `offset` bytes after the pointer `of`."""
        return self.builder.load(self.builder.bitcast(self.builder.gep(of, [_LONG(offset)]), kind.as_pointer()))

    def require(self, condition: Any) -> None:
        """Make the entry return NotImplemented unless `condition` holds."""
        following = self.builder.append_basic_block()
        self.builder.cbranch(condition, following, self.mismatch)
        self.builder.position_at_end(following)

    def require_equal(self, a: Any, b: Any) -> None:
        self.require(self.builder.icmp_unsigned("==", a, b))

    def require_instance(self, value: Any, of: Any) -> None:
        self.require_equal(self.call("PyType_IsSubtype", _INT, self.field(value, loader.TYPE, _POINTER), of), _INT(1))

    def unpack(self, value: Any, form: Form) -> Any:
        """Check that a Python object has this form, and convert it to the value that the kernel takes."""
        if isinstance(form, Array):
            return self.unpack_array(value, form)
        if isinstance(form, Tuple):
            self.require_instance(value, self.tuple_type)
            self.require_equal(self.call("PyTuple_Size", _LONG, value), _LONG(len(form.items)))
            items = [self.unpack(self.item(value, place), item) for place, item in enumerate(form.items)]
            return self.context.make_tuple(self.builder, numba_type(form), items)
        if form is NONE:
            self.require_equal(value, self.constant(None))
            return self.context.get_dummy_value()
        if form is BOOL:
            number = self.builder.icmp_signed(">", self.call("PyObject_IsTrue", _INT, value), _INT(0))
        elif form is INT:
            number = self.call("PyLong_AsLongLong", _LONG, value)
        else:
            number = self.call("PyFloat_AsDouble", _DOUBLE, value)
        self.require_equal(self.call("PyErr_Occurred", _POINTER), _POINTER(None))
        return number

    def unpack_array(self, value: Any, form: Array) -> Any:
        """Check the dtype, axes and flags of a numpy array, and wrap its memory as an array of numba's."""
        builder, context = self.builder, self.context
        self.require_instance(value, self.array_type)
        dtypes = self.field(value, loader.DTYPE, _POINTER), self.item(self.constants, self.next_dtype)
        self.next_dtype += 1
        self.require_equal(self.call("PyObject_RichCompareBool", _INT, *dtypes, _INT(_EQUAL)), _INT(1))
        self.require_equal(self.field(value, loader.NDIM, _INT), _INT(form.ndim))
        flags = _INT(loader.C_ORDER | loader.ALIGNED | (0 if form.is_read_only else loader.WRITABLE))
        self.require_equal(builder.and_(self.field(value, loader.FLAGS, _INT), flags), flags)

        array = context.make_array(numba_type(form))(context, builder)
        shape, strides = (
            [self.field(self.field(value, offset, _POINTER), 8 * axis, _LONG) for axis in range(form.ndim)]
            for offset in (loader.SHAPE, loader.STRIDES)
        )
        data = self.field(value, loader.DATA, array.data.type)
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=form.dtype.itemsize, meminfo=None
        )
        return array._getvalue()

    def to_python_object(self, value: Any, kind: Any) -> Any:
        """Convert the kernel's result, whose numba type is `kind`, to a new Python object."""
        builder = self.builder
        if kind == types.none:
            return self.new_reference(self.constant(None))
        if isinstance(kind, types.BaseTuple):
            items = self.call("PyTuple_New", _POINTER, _LONG(len(kind)))
            with builder.if_then(cgutils.is_null(builder, items), likely=False):
                builder.ret(items)
            for place, item in enumerate(kind):
                converted = self.to_python_object(builder.extract_value(value, place), item)
                self.call("PyTuple_SetItem", _INT, items, _LONG(place), converted)
            return items
        if isinstance(kind, types.Float):
            return self.call("PyFloat_FromDouble", _POINTER, self.context.cast(builder, value, kind, types.float64))
        make = "PyBool_FromLong" if isinstance(kind, types.Boolean) else "PyLong_FromLongLong"
        return self.call(make, _POINTER, self.context.cast(builder, value, kind, types.int64))
