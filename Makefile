PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
NATIVE := $(shell find ext -type f) fastfuse/capi.pxd setup.py
CROSS_CC ?= aarch64-linux-gnu-gcc
QEMU ?= qemu-aarch64
RELEASE := d554e2a

.PHONY: demo test lint wheel sanitize aarch64 lowest slurm released bench compare accuracy figures clean

demo: $(VENV)/built
	$(BIN)/fastfuse simulate examples/network.toml

test: $(VENV)/has-test
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(wildcard ext/*/*.pyx ext/*/*.px[di] fastfuse/*.pxd examples/*.pyx)
	$(BIN)/mypy

wheel:
	PYTHON=$(PYTHON) tests/shipping/wheel.sh

sanitize: $(VENV)/has-test
	PYTHON=$(BIN)/python tests/shipping/sanitize.sh

aarch64:
	CROSS_CC=$(CROSS_CC) QEMU=$(QEMU) tests/shipping/aarch64.sh

lowest:
	PYTHON=$(PYTHON) tests/shipping/lowest.sh $(ARGS)

slurm: $(VENV)/has-test
	$(BIN)/pip install --quiet dask-jobqueue
	$(BIN)/pytest tests/shipping/slurm.py $(ARGS)

released: build/released/.venv/built

bench: $(VENV)/has-bench released
	-$(BIN)/pip install --quiet --only-binary :all: mkl_random
	$(BIN)/pytest bench --benchmark-quiet -m "not long" $(ARGS)

compare:
	$(PYTHON) bench/compare.py $(OLD) $(NEW)

accuracy: $(VENV)/has-bench
	$(BIN)/pytest bench -s -m long --save .benchmarks/accuracy/latest.json

figures: $(VENV)/has-plot
	$(BIN)/fastfuse figures --format svg --out build/figures
	cp build/figures/*.svg docs/figures

clean:
	rm -rf build dist *.egg-info fastfuse/*.so fastfuse/_ext/*.so $(VENV)/built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

listed = $(BIN)/python -c "import tomllib; \
  print(*tomllib.load(open('pyproject.toml', 'rb'))['project']$(1), sep='\n')"

# The requirements are fetched while the compiler runs.
$(VENV)/built: $(NATIVE) pyproject.toml | $(BIN)/python
	$(call listed,['dependencies']) > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt & \
	  $(BIN)/pip install --quiet --no-deps --editable .; built=$$?; wait $$! && exit $$built
	touch $@

# The last release, on the same NumPy, SciPy and Numba, for the benchmarks to race.
build/released/.venv/built: | $(VENV)/built
	mkdir -p build/released
	git archive $(RELEASE) | tar -x -C build/released
	$(BIN)/python -m pip freeze | grep -iE '^(numpy|scipy|numba|typer|rich)==' > build/released/pins
	PIP_CONSTRAINT=pins $(MAKE) -C build/released VENV=.venv PYTHON=$(PYTHON) .venv/built

# An extra's requirements are installed by name, which spares a second build.
$(VENV)/has-%: $(VENV)/built
	$(call listed,['optional-dependencies']['$*']) > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
