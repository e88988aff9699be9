# Everything is installed into .venv, so nothing outside this folder is touched.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python
# An editable install leaves our own source out of that, and each process would compile it anew
# wherever Python may not write its cache.
COMPILE := $(BIN)/python -m compileall -q frontrank $(addprefix frontrank/,config crawler ranker storage)

.PHONY: run quick test lint docs bench

## Run the demo, or with URL=… crawl that site.
run: .venv/.run
	$(BIN)/frontrank $(if $(URL),crawl '$(URL)',demo)

## Tests that need no server and no subprocess, less the simulated crawls.
QUICK := config formats crawler/lifecycle crawler/frontier crawler/test_urls.py \
	features/search/test_search_query.py features/study/test_compare.py apps/test_reading.py \
	$(patsubst %,crawler/parse/test_%.py,codings document_text documents page_parsing sitemap_parsing) \
	$(patsubst %,crawler/policy/test_%.py,policy) \
	$(patsubst %,ranker/test_%.py,comparison drift methods numbering pagerank structure)

quick: .venv/.dev
	$(BIN)/pytest -q -n auto --dist worksteal $(addprefix tests/,$(QUICK))

test: .venv/.dev
	tests/install-programs
	$(BIN)/pytest -q -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

## Write the reference pages from the code.
docs: .venv/.dev
	$(BIN)/python docs/generate_reference.py

## What is measured, and what it needs: docs/benchmarks.md
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "frontrank needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/.run: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable .
	$(COMPILE)
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable '.[all]' --group dev
	$(COMPILE)
	$(BIN)/python -c "from frontrank.ranker.solvers.kernels import loader; loader.load()"
	@touch $@

.venv/.bench: .venv/.dev
	$(INSTALL) --group bench
	@touch $@
