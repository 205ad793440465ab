#!/usr/bin/env bash
# Builds the sdist and a wheel from it into dist/, and runs the wheel far from the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# A copy of the sources alone, so that another build may run in the checkout.
mkdir "$work/source"
tar -C "$root" --exclude='./.*' --exclude=./build --exclude=./dist --exclude='*.egg-info' \
    --exclude='*.so' --exclude=__pycache__ -cf - . | tar -C "$work/source" -xf -
cd "$work"
"${PYTHON:-python3}" -m venv env
env/bin/pip install --quiet build
env/bin/python -m build --outdir dist source > build.log 2>&1 || { cat build.log; exit 1; }
rm -rf source
env/bin/pip install --quiet --no-compile dist/*.whl

env/bin/fastfuse example demo
env/bin/fastfuse simulate demo/network.toml --seed 1
env/bin/fastfuse design demo/network.toml --budget 5 > /dev/null
test "$(env/bin/python demo/numba_kernels.py)" = 700
for file in py.typed capi.pxd; do
    test -f env/lib/python*/site-packages/fastfuse/$file
done
mkdir -p "$root/dist"
cp dist/* "$root/dist"
echo "The wheel works: $(ls dist/*.whl)"
