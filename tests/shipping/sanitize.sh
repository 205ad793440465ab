#!/usr/bin/env bash
# Runs the tests of the native code under AddressSanitizer and UBSan. It needs GCC.
set -euo pipefail
cd "$(dirname "$0")/../.."
rm -rf build/sanitize
mkdir -p build/sanitize
tar --exclude='*.so' -cf - ext fastfuse examples tests docs setup.py pyproject.toml README.md LICENSE |
    tar -C build/sanitize -xf -
cd build/sanitize

# Python's own flags would define signed overflow, and hide it.
export CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-wrapv"
"$PYTHON" setup.py --quiet build_ext --inplace --parallel 2

# The interpreter is not built with the runtime, and keeps much memory until it exits.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
export LD_PRELOAD ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc
"$PYTHON" -c "import fastfuse; assert 'sanitize' in fastfuse.__file__"
"$PYTHON" -m pytest --capture sys --numprocesses 2 -k "not (numba or ctrl_c or time_limit)" \
    tests/{kernels,numerics,laws,simulation,analysis,allocation,recordings}
