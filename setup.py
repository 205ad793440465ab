"""Builds the extension modules, and ships examples/ in the package.

All other metadata is in pyproject.toml.
"""

import multiprocessing
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import Cython
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# No fast maths and no FMA but where asked for: every CPU must compute the same bits, and the
# interval arithmetic counts on each operation being rounded once.
FLAGS = ["-O3", "-g0", "-Wall", "-ffp-contract=off", "-fno-math-errno"]
GENERATED = Path("build/cython", Cython.__version__)
# Cython's code for memoryviews takes longer to compile than most modules, so all share one copy.
SHARED = "fastfuse._ext._cyutility"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def included(path: Path) -> set[Path]:
    """The headers of ext/ that a source reaches, so that a change rebuilds no more than it must."""
    text = path.read_text().replace("fastfuse._ext.paths cimport", 'extern from "simd/path.h"')
    names = re.findall(r'(?:#include|extern from|\ninclude) "([^<"]+)"', text)
    places = [folder / name for name in names for folder in (path.parent, Path("ext"))]
    direct = {Path(os.path.normpath(place)) for place in places if place.is_file()}
    return direct.union(*map(included, direct))


def extension(source: str) -> Extension:
    """The module of a .pyx file, with the C files beside it."""
    pyx = Path("ext", source)
    sources = [pyx, *sorted(pyx.parent.glob("*.c"))]
    return Extension(
        "fastfuse.capi" if pyx.stem == "capi" else f"fastfuse._ext.{pyx.stem}",
        list(map(str, sources)),
        include_dirs=["ext"],
        depends=sorted({str(header) for each in sources for header in included(each)}),
        extra_compile_args=FLAGS,
    )


def shared_module() -> Extension:
    """The module `SHARED`."""
    source = GENERATED / "_cyutility.c"
    if not source.exists():
        command = [sys.executable, "-m", "cython", "-3", f"--generate-shared={source}"]
        subprocess.run(command, check=True)
    return Extension(SHARED, [str(source)], extra_compile_args=["-O2", "-g0"])


class OnAllCores(build_ext):
    """Compiles the C files of all modules side by side, as many at once as there are cores."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile
        with ThreadPoolExecutor(int(self.parallel or CORES)) as pool:

            def side_by_side(sources: list[str], **options: Any) -> list[str]:
                objects = pool.map(lambda source: compile_files([source], **options), sources)
                return [each for (each,) in objects]

            self.compiler.compile = side_by_side
            # The kernels' instruction sets take longest, so they go first.
            self.extensions.sort(key=lambda module: -len(module.sources))
            self.parallel = len(self.extensions)
            super().build_extensions()


# Cython looks a .pxd up by its module's name, not by its folder in ext/.
declarations = GENERATED / "fastfuse" / "_ext"
declarations.mkdir(parents=True, exist_ok=True)
for declaration in Path("ext").glob("*/*.pxd"):
    shutil.copy2(declaration, declarations)

modules = cythonize(
    [extension(str(path.relative_to("ext"))) for path in sorted(Path("ext").glob("*/*.pyx"))],
    build_dir=str(GENERATED),
    include_path=[str(GENERATED), "."],
    shared_utility_qualified_name=SHARED,
    # Any other way to start a process would run this file again.
    nthreads=CORES if multiprocessing.get_start_method() == "fork" else 0,
    compiler_directives={
        "language_level": 3,
        "boundscheck": False,
        "wraparound": False,
        "cdivision": True,
        "annotation_typing": False,
    },
)

setup(
    packages=[*find_packages(include=["fastfuse*"]), "fastfuse.examples"],
    package_dir={"fastfuse": "fastfuse", "fastfuse.examples": "examples"},
    ext_modules=[*modules, shared_module()],
    cmdclass={"build_ext": OnAllCores},
)
