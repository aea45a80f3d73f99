PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: demo quick test docs bench trials lint install pins

demo: install
	@$(BIN)/peakpool demo demo-pool

# The tests that need no Prefect server.
quick: install
	$(PYTEST) -m "not server"

test: install
	$(PYTEST)

docs: install
	$(BIN)/mkdocs build --strict

bench: install
	$(BIN)/python -m benchmarks.coalitions
	$(BIN)/python -m benchmarks.ingest
	$(BIN)/python -m benchmarks.answers

# Before a release: too slow for the tests, and the second needs a package index.
trials: install
	$(BIN)/python -m benchmarks.kills
	$(BIN)/python -m benchmarks.release

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy

install: $(INSTALLED)

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "peakpool needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	@touch $@

# Names and versions only, so that the pins work with any package mirror. Needs uv.
pins:
	uv pip compile pyproject.toml --extra dask --extra dev --universal --python-version 3.11 \
		--no-annotate --no-header --quiet --output-file requirements.txt
