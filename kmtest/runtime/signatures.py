"""Reads a kernel's signatures from its annotations, and defines the array types that those annotations use.

The annotations say exactly what a kernel takes, so no other list is needed to compile everything ahead of time. An
argument is an `int`, a `float`, a `bool`, one of the arrays below, or a named tuple of these. For a union such as
`int | None`, the kernel is compiled once for each alternative.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from itertools import product
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar, get_args

import numpy as np


class Form:
    """Describes what one argument of a kernel must be. Its `repr` is part of the kernel's cache key."""

    def variants(self) -> list[Form]:
        """Return the forms without any union that this form allows."""
        return [self]

    def fits(self, value: Any) -> bool:
        """Return whether `value` has this form."""
        raise NotImplementedError

    def dtypes(self) -> Iterator[np.dtype]:
        """Yield the dtype of each array in this form, in order."""
        return iter(())


class Scalar(Form):
    """A number, a bool or None."""

    def __init__(self, name: str, accepted: type | tuple[type, ...]) -> None:
        self.name, self._accepted = name, accepted

    def __repr__(self) -> str:
        return self.name

    def fits(self, value: Any) -> bool:
        return isinstance(value, self._accepted)


INT, FLOAT, BOOL = Scalar("int", Integral), Scalar("float", Real), Scalar("bool", (bool, np.bool_))
NONE = Scalar("None", type(None))
_SCALARS: dict[Any, Form] = {int: INT, float: FLOAT, bool: BOOL, type(None): NONE}


class Array(Form):
    """A numpy array that is aligned and in C order. It must also be writable, unless the kernel only reads it."""

    def __init__(self, dtype: Any, ndim: int, is_read_only: bool = False) -> None:
        self.dtype, self.ndim, self.is_read_only = np.dtype(dtype), ndim, is_read_only

    def __repr__(self) -> str:
        prefix = "read-only " if self.is_read_only else ""
        return f"{prefix}{self.dtype.descr}[{self.ndim}]"

    def fits(self, value: Any) -> bool:
        if not (isinstance(value, np.ndarray) and value.dtype == self.dtype and value.ndim == self.ndim):
            return False
        return value.flags.c_contiguous and value.flags.aligned and (self.is_read_only or value.flags.writeable)

    def dtypes(self) -> Iterator[np.dtype]:
        yield self.dtype


class Tuple(Form):
    """A tuple of forms. `named` is its class if it is a named tuple. A whole signature is a `Tuple` too."""

    def __init__(self, items: tuple[Form, ...], named: Any = None) -> None:
        self.items, self.named = items, named

    def __repr__(self) -> str:
        return f"{self.named._fields if self.named else ''}{self.items}"

    def variants(self) -> list[Form]:
        return [Tuple(items, self.named) for items in product(*(item.variants() for item in self.items))]

    def fits(self, value: Any) -> bool:
        if not isinstance(value, self.named or tuple) or len(value) != len(self.items):
            return False
        return all(item.fits(each) for item, each in zip(self.items, value))

    def dtypes(self) -> Iterator[np.dtype]:
        for item in self.items:
            yield from item.dtypes()


class Either(Form):
    """A union of forms. The kernel is compiled for each of them."""

    def __init__(self, *forms: Form) -> None:
        self.forms = forms

    def variants(self) -> list[Form]:
        return [variant for form in self.forms for variant in form.variants()]


# Floats are float64, Singles float32, Ints int32, Longs int64, Shorts uint16 and Bytes uint8.
# The digit is the number of axes.
Floats1 = Annotated[np.ndarray, Array("f8", 1)]
Floats2 = Annotated[np.ndarray, Array("f8", 2)]
Floats3 = Annotated[np.ndarray, Array("f8", 3)]
Singles1 = Annotated[np.ndarray, Array("f4", 1)]
Singles2 = Annotated[np.ndarray, Array("f4", 2)]
Singles3 = Annotated[np.ndarray, Array("f4", 3)]
Ints1 = Annotated[np.ndarray, Array("i4", 1)]
Ints2 = Annotated[np.ndarray, Array("i4", 2)]
Ints3 = Annotated[np.ndarray, Array("i4", 3)]
Longs1 = Annotated[np.ndarray, Array("i8", 1)]
Longs2 = Annotated[np.ndarray, Array("i8", 2)]
Bytes1 = Annotated[np.ndarray, Array("u1", 1)]
Shorts2 = Annotated[np.ndarray, Array("u2", 2)]
Bytes2 = Annotated[np.ndarray, Array("u1", 2)]
Bools1 = Annotated[np.ndarray, Array("?", 1)]

T = TypeVar("T")
# An argument that is marked with this also accepts a writable array, but the compiler refuses any write to it.
ReadOnly = Annotated[T, "read-only"]


def _form_of(annotation: Any, module: str) -> Form:
    """Return the form that an annotation describes. If it is a string, its names are looked up in `module`."""
    annotation = getattr(annotation, "__forward_arg__", annotation)
    if isinstance(annotation, str):
        annotation = eval(annotation, vars(sys.modules[module]))
    if marks := getattr(annotation, "__metadata__", None):
        form = marks[0]
        return Array(form.dtype, form.ndim, True) if "read-only" in marks[1:] else form
    if hasattr(annotation, "_fields"):
        fields = annotation.__annotations__.values()
        return Tuple(tuple(_form_of(field, annotation.__module__) for field in fields), annotation)
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if type(None) in get_args(annotation):
        return Either(*(_form_of(option, module) for option in get_args(annotation)))
    raise TypeError(f"a kernel in {module} takes {annotation}, which is not one of the forms in {__name__}")


def signatures_of(function: Callable[..., Any]) -> list[Any]:
    """Return every signature that a function's annotations allow, each as a `Tuple` of the arguments' forms."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]
    return Tuple(tuple(_form_of(function.__annotations__[name], function.__module__) for name in names)).variants()
