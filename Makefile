PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The demo and the tests start many daemons, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint test-integration bench fuzz

install: $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/trustd demo

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# The programs come first: one of the Python packages is compiled against GMP.
test-integration: $(VENV)/.installed-test
	tests/install-programs.sh
	$(MAKE) $(VENV)/.installed-integration
	$(BIN)/pytest -q -m integration

bench: $(VENV)/.installed-test $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

fuzz: $(VENV)/.installed-fuzz
	for fuzzer in fuzz/*.py; do $(BIN)/python $$fuzzer -max_total_time=60 || exit 1; done

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("trustd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
