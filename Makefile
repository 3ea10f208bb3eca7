PYTHON ?= python3
VENV ?= .venv
SLOW ?= slow
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-pymc test-lowest lint docs bench notebooks

demo: $(VENV)/installed
	$(BIN)/bayes-engine run models/airline/study.toml -o results

test: $(VENV)/installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/installed-test
	$(PYTEST) --dist worksteal -m "$(SLOW)"

# The slow tests that the versions of PyMC and ArviZ bear on most.
test-pymc: $(VENV)/installed-test
	$(PYTEST) --dist worksteal -m "pymc and $(SLOW)"

# The lowest versions that pyproject.toml declares. They are for Python 3.11.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	sed -nE 's/^(  |dask = \[)"([a-z0-9-]+)(\[[a-z]+\])?>=([0-9.]+).*/\2==\4/p' pyproject.toml > .venv-lowest/lowest.txt
	PIP_CONSTRAINT=.venv-lowest/lowest.txt $(MAKE) VENV=.venv-lowest test

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/check_docstrings.py

docs: $(VENV)/installed-docs
	rm -rf site docs/generated jupyter_execute
	$(BIN)/sphinx-build -q -W --keep-going -c docs -d site/.doctrees . site

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

notebooks: $(VENV)/installed-test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/execute.py

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("bayes_engine needs Python 3.11 or later: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -e .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
