"""Compiles a kernel to an object file that can run without numba.

Normally numba optimises each helper and makes machine code of it, and then does so again inside each caller. Here all
functions stay as LLVM's intermediate code until the whole kernel is linked, which more than halves the time to compile.
This uses private parts of numba. If they change, this module fails, and kernels fall back on `dispatchers.ordinary`.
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
    """numba's code generator, for a target that need not be the processor it runs on."""

    def __init__(self, target: Target) -> None:
        self._target = target
        super().__init__("kmtest")

    def _get_host_cpu_name(self) -> str:
        return self._target.cpu

    def _get_host_cpu_features(self) -> str:
        return self._target.features

    def set_env(self, *_: Any) -> None:
        """Do nothing. numba keeps a function's Python objects alive here, but a kernel has none."""


class _UnoptimisedLibrary(codegen.CPUCodeLibrary):
    """A function together with the functions that it calls. It is neither optimised nor turned into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class _KernelLibrary(_UnoptimisedLibrary):
    """A complete kernel with its entry and all its helpers, which are optimised together."""

    def _optimize_final_module(self) -> None:
        module = self._final_module
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.name != self.name:
                # Then LLVM removes what is unused, and no two object files export the same name.
                value.linkage = "internal"
        codegen.CPUCodeLibrary._optimize_final_module(self)

    def emit_object_file(self) -> bytes:
        """Return the object file. Raise if its code would need anything that `loader.py` does not provide."""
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
    """Return the code generator for a target, and a set of dispatchers that leave their code unoptimised."""
    generator = _Codegen(target)

    class Pipeline(compiler.Compiler):
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.state.library = _UnoptimisedLibrary(generator, "part")

    # Kernels do not allocate, so they need no numba runtime (NRT). Our own entry replaces numba's wrappers.
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return generator, Dispatchers(pipeline_class=Pipeline, **options)


def object_code(kernel: Compiled, signature: Tuple, name: str, target: Target | None = None) -> bytes:
    """Compile a kernel for one signature, and return an object file whose only public function is its entry, `name`."""
    with global_compiler_lock:
        generator, dispatchers = _compilers(target or this_target())
        dispatcher = dispatchers.of(kernel)
        argument_types = tuple(map(numba_type, signature.items))
        dispatcher.compile(argument_types)
        compiled = dispatcher.overloads[argument_types]
        whole = _KernelLibrary(generator, name)
        whole.add_ir_module(entry_module(whole.create_ir_module(name), name, compiled, signature))
        whole.add_linking_library(compiled.library)
        return whole.emit_object_file()
