PYTHON ?= python3
VENV ?= .venv
DIST ?= dist
BIN := $(VENV)/bin
# Dependencies are byte-compiled on first use, and must stay so.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-wheel test-other-systems lint

demo: $(VENV)/.core
	$(BIN)/kmtest directives/01-first-run.in

test: $(VENV)/.dev
	$(BIN)/kmtest compile
	$(BIN)/python -m pytest -q -n 2 --dist loadgroup

test-wheel: $(VENV)/.dev
	rm -rf $(DIST)
	$(BIN)/python -m build --outdir $(DIST) > /dev/null
	KMTEST_WHEEL=$$(realpath $(DIST)/*.whl) $(BIN)/python -m pytest -q -n 2 tests/test_wheel.py

test-other-systems: $(VENV)/.core
	VENV=$(VENV) .ci/other-systems aarch64
	VENV=$(VENV) .ci/other-systems windows

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@
