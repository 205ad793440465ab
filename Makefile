PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(shell find ext -type f) fastfuse/capi.pxd setup.py

.PHONY: demo test lint bench clean

demo: $(VENV)/built
	$(BIN)/fastfuse simulate examples/network.toml

test: $(VENV)/has-test
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(wildcard ext/*/*.pyx ext/*/*.pxd fastfuse/*.pxd examples/*.pyx)
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/pytest bench --benchmark-quiet $(ARGS)

clean:
	rm -rf build dist *.egg-info fastfuse/*.so fastfuse/_ext/*.so $(VENV)/built

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/built: $(NATIVE) pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# An extra's requirements are installed by name, which spares a second build.
$(VENV)/has-%: $(VENV)/built
	$(BIN)/python -c "import tomllib; extras = tomllib.load(open('pyproject.toml', 'rb')) \
	  ['project']['optional-dependencies']; print(*extras['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	touch $@
