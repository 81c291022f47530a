# Every target first installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs notebooks bench clean

demo: $(VENV)/.has-base
	$(BIN)/crmodels fit hares --model mh --seed 1

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n 2 -m slow

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-dev
	$(BIN)/mkdocs build --strict
	$(BIN)/pytest -n 2 -m docs tests/test_docs.py

# Runs the notebooks and keeps their outputs. With CHECK=1 it runs them briefly and keeps nothing.
notebooks: $(VENV)/.has-dev
	$(BIN)/python notebooks/run.py $(if $(CHECK),--check)

bench: $(VENV)/.has-test
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build dist site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
