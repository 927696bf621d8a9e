PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/demo
	$(BIN)/fracmodels verify head-and-neck

test: .venv/test
	$(BIN)/pytest -n 2

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[test,dask]"
	@# MAiNGO has no wheel for some platforms. Its one test is then reported as skipped.
	-$(BIN)/python -m pip install --quiet --only-binary :all: maingopy
	@touch $@

.venv/lint: .venv/test
	$(BIN)/python -m pip install --quiet --editable ".[lint]"
	@touch $@
