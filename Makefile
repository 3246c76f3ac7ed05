PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-package test-slow benchmark paper

demo: $(VENV)/.fast
	$(BIN)/mcdist run plane-rotator

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-package: $(VENV)/.test
	$(BIN)/python -m pytest -m "package and not slow"

test-slow: $(VENV)/.test
	$(BIN)/python -m pytest -m slow -rs

benchmark: $(VENV)/.bench
	$(BIN)/python scripts/benchmark.py

paper: $(VENV)/.fast
	$(BIN)/python scripts/reproduce_paper.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

EXTRAS_fast := fast
EXTRAS_bench := bench
EXTRAS_test := fast,plot,cluster,s3,test

$(VENV)/.fast $(VENV)/.bench $(VENV)/.test: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS_$*)]"
	touch $@
