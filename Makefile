PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
PYTEST := $(BIN)/pytest --dist load --maxschedchunk 1

# The tests start dozens of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo quick test docs bench trials lint install pins

demo: install
	@$(BIN)/peakpool demo demo-pool

# No command, so no Prefect server, and no property tests, which would double the time.
quick: install
	$(PYTEST) --numprocesses 2 -m "not end_to_end and not hypothesis"

# Three workers on two cores, as one of them is often waiting for a server.
test: install
	$(PYTEST) --numprocesses 3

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
