#!/usr/bin/env bash
# Builds a copy of the checkout with the lowest version of all that pyproject.toml declares, and
# runs the tests there. The arguments are pytest's.
set -euo pipefail
cd "$(dirname "$0")/../.."
mkdir -p build/lowest
rm -rf build/lowest/{ext,fastfuse,examples,tests,docs,.venv/built}
tar --exclude='*.so' -cf - ext fastfuse examples tests docs Makefile setup.py pyproject.toml *.md \
    LICENSE | tar -C build/lowest -xf -
cd build/lowest

grep -oE '"[[:alnum:]_-]+(\[[a-z,]+\])?>=[0-9.]+"' pyproject.toml |
    sed -E 's/"//g; s/\[.*\]//; s/>=/==/' | sort -u > pins
# Newer pips keep the first of these from the environment that builds the package.
PIP_CONSTRAINT=$PWD/pins PIP_BUILD_CONSTRAINT=$PWD/pins make VENV=.venv .venv/has-test
# Old releases warn of each other, which is no fault of ours.
.venv/bin/pytest -W ignore::DeprecationWarning "$@"
