"""Adds the compiled kernels, the recipes and the experiments to a wheel. The rest of the build is in pyproject.toml."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

# The processor to compile the kernels for: "native" for this one, a level such as "x86-64-v3", or "no" for none.
PREBUILD = os.environ.get("KMTEST_PREBUILD") or "native"
if not re.fullmatch("native|no|generic|x86-64(-v[234])?", PREBUILD):
    raise SystemExit(f"KMTEST_PREBUILD is '{PREBUILD}'; it may be no, generic, x86-64-v2, x86-64-v3 or x86-64-v4")
SHIPPED = ("distributions/*.in", "experiments/*.yaml")  # These files are copied into the package, under copies/.
_COMPILE_SECONDS = 1200  # After this long, the build goes on without the remaining kernels.


class BuildWithKernels(build_py):
    """The step of setuptools that collects the package, extended by the shipped files and the compiled kernels."""

    def run(self) -> None:
        if self.editable_mode:
            super().run()
            return
        package = Path(self.build_lib, "kmtest").resolve()
        if package != Path("kmtest").resolve():
            shutil.rmtree(package, ignore_errors=True)  # Otherwise files from an earlier build would be shipped too.
        super().run()
        for pattern in SHIPPED:
            for file in Path().glob(pattern):
                (package / "copies" / file.parent).mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, package / "copies" / file)
        if PREBUILD != "no":
            self._compile_kernels(package)

    def _compile_kernels(self, package: Path) -> None:
        """Compile the kernels into the built copy of the package. A failure is only a warning."""
        # numba's switches for debugging, such as NUMBA_BOUNDSCHECK, must not affect a wheel.
        variables = {name: value for name, value in os.environ.items() if "NUMBA_" not in name or "_CPU_" in name}
        variables["PYTHONPATH"] = os.pathsep.join([str(package.parent), *filter(None, sys.path)])
        command = [sys.executable, "-B", "-m", "kmtest.runtime.build"]
        if PREBUILD != "native":
            command.append(PREBUILD)
        try:
            subprocess.run(command, cwd=package.parent, env=variables, check=True, timeout=_COMPILE_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            self.warn(f"the kernels were not all compiled ({error}); the rest will be on first use")


class WithMachineCode(Distribution):
    def has_ext_modules(self) -> bool:
        """Return True if the wheel holds machine code, so that it is tagged with its Python version and platform."""
        return PREBUILD != "no"


setup(cmdclass={"build_py": BuildWithKernels}, distclass=WithMachineCode)
