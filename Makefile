PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

OLDEST := pyomo==6.9.1 numpy==1.26.* scipy==1.13.* highspy==1.13.* numba==0.60.*
FRAMEWORKS := calliope==0.7.0 fine==2.7.1 gridx-egret==0.6.2 mpi-sppy==0.14.0 oemof.solph==0.6.5
PIP := -m pip install --quiet --disable-pip-version-check

.PHONY: demo docs test test-oldest test-frameworks lint

demo: $(INSTALLED)
	$(BIN)/python examples/capacity_expansion.py 4380 --compare

docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-oldest: .venv-oldest/.installed
	.venv-oldest/bin/python -m pytest tests/plugin/test_drop_in.py tests/plugin/test_persistent.py \
		tests/plugin/reading tests/plugin/options

test-frameworks: .venv-frameworks/.installed .venv-pypsa/.installed
	.venv-frameworks/bin/python -m pytest tests/plugin/test_frameworks.py
	.venv-pypsa/bin/python -m pytest tests/plugin/test_linopy.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(INSTALLED): pyproject.toml pyomo_bundle/pyomo_bundle.pth
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable '.[dev]'
	touch $@

.venv-oldest/.installed: pyproject.toml Makefile
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python $(PIP) --no-compile --editable . pytest $(OLDEST)
	touch $@

.venv-frameworks/.installed: pyproject.toml Makefile
	python3.12 -m venv .venv-frameworks
	.venv-frameworks/bin/python $(PIP) --editable . pytest $(FRAMEWORKS)
	touch $@

# PyPSA needs a later xarray than Calliope allows.
.venv-pypsa/.installed: pyproject.toml Makefile
	$(PYTHON) -m venv .venv-pypsa
	.venv-pypsa/bin/python $(PIP) --editable '.[linopy]' pytest pypsa==1.4.0
	touch $@
