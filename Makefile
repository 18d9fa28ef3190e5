PYTHON ?= python3
NEWEST_PYTHON ?= python3.14
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install install-dev demo lint docs test test-slow test-long test-cluster test-arm test-lowest test-newest bench peers study

install: .venv/installed

install-dev: .venv/installed-dev

.venv/installed: pyproject.toml constraints.txt
	@echo "Installing bandit-sweep into .venv"
	@$(PYTHON) -m venv .venv
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@echo "Installing the tools for tests and lints into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch $@

demo: install
	$(BIN)/sweep run examples/drift.toml --address local

lint: install-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install-dev
	$(BIN)/mkdocs build

test: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-slow: install-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m 'slow and not long'

test-long: install-dev
	$(BIN)/pytest -m long

test-cluster: install-dev
	$(BIN)/pytest -m cluster

.arm/python: tests/arm/install constraints.txt | .venv/installed
	tests/arm/install .arm $(BIN)/python

test-arm: install-dev .arm/python
	.arm/python -m pytest tests/lanes
	PYTHONPATH=tests $(BIN)/python -m arm.bits record .arm/x86-64
	.arm/python -m arm.bits compare .arm/x86-64
	.arm/python -m pytest tests/algorithms

.lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .lowest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([^"]*\)",.*/\1==\2/p' pyproject.toml >.lowest/floors.txt
	.lowest/bin/python -m pip install --quiet --disable-pip-version-check --requirement .lowest/floors.txt \
		--editable . hypothesis 'moto[s3]' openpyxl playwright psutil pytest
	@touch $@

# Some tests for each library
test-lowest: .lowest/installed
	.lowest/bin/pytest -k 'not installed_copy' tests/store/test_locks.py tests/store/test_s3.py tests/tracking \
		tests/cli/test_commands.py tests/analysis tests/report/test_page.py \
		tests/spec/test_validation.py tests/tables/test_sources.py

.newest/installed: pyproject.toml constraints.txt
	$(NEWEST_PYTHON) -m venv --clear .newest
	.newest/bin/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt \
		--editable . hypothesis pytest pytest-xdist
	@touch $@

# What depends on Python's version: ids, bits, and classes as plug-ins
test-newest: .newest/installed
	BANDIT_SWEEP_CACHE=.newest/cache .newest/bin/pytest --numprocesses 2 --dist loadfile \
		tests/releases tests/spec/test_classes.py tests/spec/test_values.py \
		-k 'not test_pins or recent_arm or thompson or game'

bench: install-dev
	$(BIN)/python -m benchmarks

peers:
	$(PYTHON) -m venv .peers
	.peers/bin/python -m pip install --quiet --requirement benchmarks/peers.txt

study: install
	$(BIN)/python -m study
