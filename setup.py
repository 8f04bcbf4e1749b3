"""Puts the compiled kernels, the recipes and the experiments into a wheel. All else is in pyproject.toml."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

PREBUILD = os.environ.get("KMTEST_PREBUILD") or "native"  # or "no", or a level such as "x86-64-v3"
if not re.fullmatch("native|no|generic|x86-64(-v[234])?", PREBUILD):
    raise SystemExit(f"KMTEST_PREBUILD is '{PREBUILD}'; it may be no, generic, x86-64-v2, x86-64-v3 or x86-64-v4")
SHIPPED = ("distributions/*.in", "experiments/*.yaml")
_PATIENCE_SECONDS = 1200


class BuildWithKernels(build_py):
    def run(self) -> None:
        package = Path(self.build_lib, "kmtest").resolve()
        if not self.editable_mode and package != Path("kmtest").resolve():
            shutil.rmtree(package, ignore_errors=True)  # what an earlier build left would be shipped too
        super().run()
        for pattern in () if self.editable_mode else SHIPPED:
            for file in Path().glob(pattern):
                (package / "copies" / file.parent).mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, package / "copies" / file)
        if self.editable_mode or PREBUILD == "no":
            return
        # Switches for debugging, such as NUMBA_BOUNDSCHECK, are not for a wheel.
        variables = {name: value for name, value in os.environ.items() if "NUMBA_" not in name or "_CPU_" in name}
        variables["PYTHONPATH"] = os.pathsep.join([str(package.parent), *filter(None, sys.path)])
        command = [sys.executable, "-B", "-m", "kmtest.runtime.build", *[PREBUILD] * (PREBUILD != "native")]
        try:
            subprocess.run(command, cwd=package.parent, env=variables, check=True, timeout=_PATIENCE_SECONDS)
        except (OSError, subprocess.SubprocessError) as error:
            self.warn(f"the kernels were not all compiled ({error}); the rest will be on first use")


class WithMachineCode(Distribution):
    def has_ext_modules(self) -> bool:
        """This gives the wheel the tag of its Python and its platform."""
        return PREBUILD != "no"


setup(cmdclass={"build_py": BuildWithKernels}, distclass=WithMachineCode)
