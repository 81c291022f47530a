# Every target first installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-lowest lint docs notebooks bench clean

demo: $(VENV)/.has-base
	$(BIN)/crmodels fit hares --model mh --seed 1

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist loadfile

# With BRIEF=1 it leaves out the tests marked `long`.
test-slow: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist worksteal -m "slow$(if $(BRIEF), and not long)" --durations 20

# The oldest release that pyproject.toml allows of each dependency, with an empty cache.
# They need Python 3.11.
test-lowest: $(LOWEST)/.has-lowest
	$(LOWEST)/bin/python -m tests.lowest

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
	rm -rf $(VENV) $(LOWEST) build dist site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@

# pip cannot choose the lowest versions, and uv keeps those it finds, so this starts afresh.
$(LOWEST)/.has-lowest: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct \
		--requirement pyproject.toml --extra crs --editable .
	touch $@
