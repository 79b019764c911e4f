PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test lint check-installs

demo: .venv/demo-ready
	$(BIN)/python -m evaluation demo

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-installs: .venv/test-ready
	bash .ci/check-installs

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/demo-ready: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv ..."
	$(PIP) --editable ".[plot]"
	@touch $@

.venv/test-ready: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv, with every extra ..."
	$(PIP) --editable ".[dev]"
	@touch $@
