# `make demo` and `make test` set up what they need in .venv.
PYTHON ?= python3
VENV ?= .venv
FLOORS ?= $(VENV)/floors

.PHONY: demo test lint floors

demo: $(VENV)/installed
	$(VENV)/bin/abcpass demo --out abcpass-demo --force

# The workers take all cores, so threads for linear algebra would only wait on each other.
test: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# The tests, with each dependency at the lowest version that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	sed -nE '/^dev = /q; s/.*"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --only-binary :all: --constraint $(FLOORS)/floors.txt --editable ".[dev]"
	$(FLOORS)/bin/python -m pytest $(TESTS)

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/installed
