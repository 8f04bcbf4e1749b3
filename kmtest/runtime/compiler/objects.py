"""A kernel as an object file that needs nothing of numba's.

Left to itself, numba optimises each helper and makes machine code of it, and again of each caller. Here its functions
stay LLVM's text until a kernel has them all, which more than halves the time. That takes private parts of numba: if
they change, this module fails, and kernels go through `dispatchers.ordinary`.
"""

from __future__ import annotations

from functools import cache
from typing import Any

from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock

from kmtest.runtime.compiler.dispatchers import Dispatchers
from kmtest.runtime.compiler.entries import entry_module, numba_type
from kmtest.runtime.fingerprints import Compiled
from kmtest.runtime.loader import C_FUNCTIONS, PYTHON_FUNCTIONS
from kmtest.runtime.signatures import Tuple
from kmtest.runtime.target import Target, this_target


class _Codegen(codegen.JITCPUCodegen):
    def __init__(self, target: Target) -> None:
        self._target = target
        super().__init__("kmtest")

    def _get_host_cpu_name(self) -> str:
        return self._target.cpu

    def _get_host_cpu_features(self) -> str:
        return self._target.features

    def set_env(self, *_: Any) -> None:
        """No kernel has Python objects to keep."""


class _Part(codegen.CPUCodeLibrary):
    """A function with its callees, not yet optimised."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class _Whole(_Part):
    def _optimize_final_module(self) -> None:
        module = self._final_module
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != self.name:
                value.linkage = "internal"  # so that what is unused goes, and no two objects share a name
        codegen.CPUCodeLibrary._optimize_final_module(self)

    def emitted(self) -> bytes:
        self.finalize()
        self._finalize_dynamic_globals()
        module = self._final_module
        needed = {value.name for value in (*module.functions, *module.global_variables) if value.is_declaration}
        foreign = {name for name in needed if not name.startswith("llvm.")} - {*PYTHON_FUNCTIONS, *C_FUNCTIONS}
        if foreign or self._dynamic_globals:
            raise ValueError(f"{self.name} needs numba at run time: {sorted(foreign) or 'it holds an address'}")
        return self._codegen._tm.emit_object(module)


@cache
def _compilers(target: Target) -> tuple[_Codegen, Dispatchers]:
    generator = _Codegen(target)

    class Pipeline(compiler.Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = _Part(generator, "part")

    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return generator, Dispatchers(pipeline_class=Pipeline, **options)


def object_code(kernel: Compiled, signature: Tuple, name: str, target: Target | None = None) -> bytes:
    """An object file whose only public function, `name`, is the kernel's entry from Python."""
    with global_compiler_lock:
        generator, dispatchers = _compilers(target or this_target())
        dispatcher, argument_types = dispatchers.of(kernel), tuple(map(numba_type, signature.items))
        dispatcher.compile(argument_types)
        compiled = dispatcher.overloads[argument_types]
        whole = _Whole(generator, name)
        whole.add_ir_module(entry_module(whole.create_ir_module(name), name, compiled, signature))
        whole.add_linking_library(compiled.library)
        return whole.emitted()
