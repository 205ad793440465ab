"""Builds the extension modules, and ships examples/ in the package.

All other metadata is in pyproject.toml.
"""

import os
import re
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No fast maths and no FMA but where asked for: every CPU must compute the same bits, and the
# interval arithmetic counts on each operation being rounded once.
FLAGS = ["-O3", "-g0", "-Wall", "-ffp-contract=off", "-fno-math-errno"]
GENERATED = Path("build/cython")


def included(path: Path) -> set[Path]:
    """The headers of ext/ that a source reaches, so that a change rebuilds no more than it must."""
    text = path.read_text().replace("fastfuse._ext.paths cimport", 'extern from "simd/path.h"')
    names = re.findall(r'(?:#include|extern from) "([^<"]+)"', text)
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


# Cython looks a .pxd up by its module's name, not by its folder in ext/.
declarations = GENERATED / "fastfuse" / "_ext"
declarations.mkdir(parents=True, exist_ok=True)
shutil.copy2("ext/simd/paths.pxd", declarations)

setup(
    packages=[*find_packages(include=["fastfuse*"]), "fastfuse.examples"],
    package_dir={"fastfuse": "fastfuse", "fastfuse.examples": "examples"},
    ext_modules=cythonize(
        [extension(str(path.relative_to("ext"))) for path in sorted(Path("ext").glob("*/*.pyx"))],
        build_dir=str(GENERATED),
        include_path=[str(GENERATED), "."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "annotation_typing": False,
        },
    ),
)
