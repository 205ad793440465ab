#!/usr/bin/env bash
# Runs the portable kernels on emulated aarch64, and each path of this CPU, against known answers.
set -euo pipefail
cd "$(dirname "$0")/../.."
mkdir -p build
flags="-O3 -Wall -ffp-contract=off -fno-math-errno -Iext"
sources="tests/shipping/known_answers.c $(echo ext/simd/*.c)"

${CC:-cc} $flags $sources -lm -o build/known_answers
"$CROSS_CC" $flags -static $sources ext/bnb/search.c -lm -o build/known_answers.aarch64
echo "This CPU:"
build/known_answers
echo "aarch64:"
"$QEMU" build/known_answers.aarch64
