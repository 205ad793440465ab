"""Builds the extension modules, and ships examples/ in the package.

All other metadata is in pyproject.toml.
"""

import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# No fast maths and no FMA but where asked for: every CPU must compute the same bits, and the
# interval arithmetic counts on each operation being rounded once.
FLAGS = ["-O3", "-g0", "-Wall", "-ffp-contract=off", "-fno-math-errno"]
HEADERS = sorted(str(path) for path in Path("ext").rglob("*.h"))
GENERATED = Path("build/cython")


def extension(source: str) -> Extension:
    """The module of a .pyx file, with the C files beside it."""
    pyx = Path("ext", source)
    return Extension(
        "fastfuse.capi" if pyx.stem == "capi" else f"fastfuse._ext.{pyx.stem}",
        [str(pyx), *sorted(str(path) for path in pyx.parent.glob("*.c"))],
        include_dirs=["ext"],
        depends=HEADERS,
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
