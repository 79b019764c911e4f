PYTHON ?= python3
BIN := .venv/bin
# Few of the installed modules are ever imported, so each is compiled at its first use, and kept.
PIP := $(BIN)/pip install --quiet --no-compile --constraint constraints.txt
unexport PYTHONDONTWRITEBYTECODE
CHECK_VERSION := import sys; sys.exit(sys.version_info < (3, 11) and \
	"seclm-torch needs Python 3.11 or later, not %d.%d. Name another, as in: make demo PYTHON=python3.11" \
	% sys.version_info[:2])

.PHONY: demo test lint manual check-installs check-lowest check-recipes usable-venv

demo: .venv/demo-ready
	$(BIN)/python -m evaluation demo

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: .venv/manual-ready
	$(BIN)/python -m manual
	@echo "Open site/index.html. For its search, run: $(BIN)/python -m http.server --bind 127.0.0.1 --directory site"

check-installs: .venv/test-ready
	bash .ci/check-installs

check-lowest:
	PYTHON="$(PYTHON)" bash .ci/check-lowest $(TESTS)

# The ray tracer and DeepMIMO are large and pin their own NumPy, so they get an environment of their own.
check-recipes: | usable-venv
	$(BIN)/python -m venv .venv/recipes
	.venv/recipes/bin/pip install --quiet --no-compile --constraint constraints.txt --editable . \
		sionna-no-rt==2.2.0 sionna-rt==2.2.0 deepmimo==4.0.5
	.venv/recipes/bin/python .ci/check_recipes.py

# A failed attempt must leave no .venv, or the next would take it as made.
$(BIN)/python:
	@$(PYTHON) -c '$(CHECK_VERSION)'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

usable-venv: | $(BIN)/python
	@$(BIN)/python -c '$(CHECK_VERSION)' || { echo "That is the Python in .venv, so delete .venv first."; exit 1; }

.venv/demo-ready: pyproject.toml constraints.txt | usable-venv
	@echo "Installing into .venv ..."
	$(PIP) --editable ".[plot]"
	@touch $@

.venv/manual-ready: pyproject.toml constraints.txt | usable-venv
	@echo "Installing into .venv, with the manual's generator ..."
	$(PIP) --editable ".[manual]"
	@touch $@

.venv/test-ready: pyproject.toml constraints.txt | usable-venv
	@echo "Installing into .venv, with every extra ..."
	$(PIP) --editable ".[dev]"
	@touch $@ .venv/manual-ready
