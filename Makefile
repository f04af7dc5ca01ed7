PYTHON ?= python3
VENV ?= .venv
KILLS ?= 1000
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Tests start rarewatch hundreds of times, so its bytecode is worth caching.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pytest

.PHONY: demo install test test-fast lint test-wheel test-lowest test-engines test-container fault-run bench dist constraints

demo: $(VENV)/.has-postgres,mysql
	$(BIN)/rarewatch demo $(ARGS)

install: $(VENV)/.has-postgres,mysql

test: $(VENV)/.has-test
	$(PYTEST) --numprocesses 4 --dist worksteal $(ARGS)

test-fast: $(VENV)/.has-test
	RAREWATCH_NO_SERVERS=1 $(PYTEST) --numprocesses 4 --dist worksteal -q -rfE --ignore tests/daemon --ignore tests/deploy $(ARGS)

lint: $(VENV)/.has-test,lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-wheel: $(VENV)/.has-test
	$(PYTEST) -m wheel

test-lowest: $(VENV)/.has-test,lint
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct --editable '.[test]'
	PATH="$(abspath .venv-lowest/bin):$$PATH" python -m pytest --numprocesses 4 --dist worksteal $(ARGS)

test-engines: $(VENV)/.has-test,test-engines
	$(PYTEST) -m engines

test-container: $(VENV)/.has-test
	$(PYTEST) -m container

# The two kinds of state run side by side. `make fault-run KILLS=60` is a short run.
fault-run: $(VENV)/.has-test
	RAREWATCH_FAULT_KILLS=$(KILLS) $(PYTEST) --numprocesses 2 -raP tests/daemon/test_fault_run.py

# Run it on an idle machine. query-exporter has an environment of its own, for its own dependencies.
bench: $(VENV)/.has-bench .venv-peer/bin/query-exporter
	@status=0; \
	for benchmark in released state_size soak "compare --query-exporter .venv-peer/bin/query-exporter" \
		incident databases readings intervals backfill; do \
		echo "== $$benchmark"; $(BIN)/python -u -m benchmarks.$$benchmark || status=1; \
	done; exit $$status

dist: $(VENV)/.has-test
	$(BIN)/python -m build

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rarewatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { echo "On Debian and Ubuntu, install python3-venv and try again." >&2; exit 1; }

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing rarewatch[$*] into $(VENV) ..."
	@$(PIP) --editable '.[$*]'
	@touch $@

.venv-peer/bin/query-exporter:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/pip install --quiet query-exporter==5.0.2 'psycopg[binary]'

# Pins the newest versions that work on every supported Python.
constraints: $(VENV)/.has-test,lint
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --all-extras --no-annotate \
		--custom-compile-command 'make constraints' --output-file constraints.txt pyproject.toml
