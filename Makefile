PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RELEASES := $(shell cat tests/compatibility/releases.txt)
SMOKE := tests/test_smoke.py tests/protocol tests/api tests/client tests/cli tests/daemon/test_process.py \
	tests/net/nat/test_port_mapping.py

# The demo and the tests start many daemons, and each would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint test-versions test-compatibility test-integration bench fuzz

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

# The one warning that passes is the oldest matplotlib's use of pyparsing.
test-versions: .venv-oldest/.built .venv-newest/.built
	for venv in $(^D); do $$venv/bin/python --version && PYTHONWARNINGS=error::DeprecationWarning \
		$$venv/bin/pytest -q -n auto --maxprocesses 4 -m 'not integration' $(SMOKE) \
		-W error::DeprecationWarning -W ignore::pyparsing.PyparsingDeprecationWarning || exit 1; done

test-compatibility: $(VENV)/.installed-test $(RELEASES:%=.venv-release-%/.released)
	$(BIN)/pytest -q -n auto --maxprocesses 2 --dist loadfile -rfEs -m compatibility tests/compatibility

# The programs come first: one of the Python packages is compiled against GMP.
# The last line tries the floors of Dask and libtorrent, whose tests need namespaces.
test-integration: $(VENV)/.installed-test .venv-oldest/.built
	tests/install-programs.sh
	$(MAKE) $(VENV)/.installed-integration
	$(BIN)/pytest -q -m integration
	.venv-oldest/bin/pytest -q -m integration tests/testnet/experiments/test_scheduler.py \
		tests/integrations/test_programs.py -k 'lost_worker or (real_program and libtorrent)'

bench: $(VENV)/.installed-test $(VENV)/.installed-bench $(RELEASES:%=.venv-release-%/.released)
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

.venv-release-%/.released: | $(BIN)/python
	@git cat-file -e '$*^{commit}' || { echo "The release $* is not in this clone: git fetch --unshallow" >&2; exit 1; }
	$(BIN)/python -m venv --clear $(@D)
	git archive --prefix=trustd/ --output=$(@D)/source.tar.gz $*
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check $(@D)/source.tar.gz
	@touch $@

.venv-oldest/.built .venv-newest/.built: .venv-%/.built: pyproject.toml tests/environments.py | $(BIN)/python
	"$$($(BIN)/python tests/environments.py $*)" -m venv --clear $(@D)
	$(BIN)/python tests/environments.py floors > $(@D)/floors.txt
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check \
		$(if $(filter oldest,$*),--constraint $(@D)/floors.txt) --editable '.[test,plot,dask,libtorrent]'
	@touch $@
