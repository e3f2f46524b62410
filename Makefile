# The active Python environment is used if it has DOLFINx; otherwise .venv is created.
BIN := $(shell .ci/environment --locate)
PYTHON := $(BIN)/python
export PATH := $(BIN):$(PATH)

.PHONY: demo test paper bench lint setup

demo: setup
	$(PYTHON) demos/cube.py
	$(PYTHON) demos/kirsch.py
	$(PYTHON) demos/plate_with_hole.py

test: setup
	$(PYTHON) -m pytest -q -n 2 --dist loadgroup

paper: setup
	$(PYTHON) -m beltrami_fenicsx.studies.paper

bench:
	@.ci/environment bench
	$(PYTHON) -m benchmarks

lint: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

setup:
	@.ci/environment
