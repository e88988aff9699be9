# Everything is installed into .venv, so nothing outside this folder is touched.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python

.PHONY: run test lint bench

## Run the demo, or with URL=… crawl that site.
run: .venv/.run
	$(BIN)/frontrank $(if $(URL),crawl '$(URL)',demo)

test: .venv/.dev
	tests/install-programs
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

## What is measured, and what it needs: docs/performance.md
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "frontrank needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/.run: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable '.[all]' --group dev
	$(BIN)/python -m ranker.kernels
	@touch $@

.venv/.bench: .venv/.dev
	$(INSTALL) --group bench
	@touch $@
