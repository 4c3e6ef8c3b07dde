PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# The folders install under one name, which the checkers need to see as one tree.
TREE ?= build/tree

# The tests start hundreds of processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench

demo: $(VENV)/.product
	$(BIN)/optoloop demo

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/pytest -m slow --timeout 3600

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/run_all.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE)/optoloop && mkdir -p $(TREE) && cp -Rp core $(TREE)/optoloop
	tar -cf - --exclude node_modules plants controllers service clients studies | tar -xf - -C $(TREE)/optoloop
	MYPYPATH=$(TREE) $(BIN)/mypy -p optoloop
	PYTHONPATH=$(TREE) $(BIN)/lint-imports --no-cache
	cd service/console && npm install --silent --ignore-scripts --no-audit --no-fund && npm run --silent check

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e ".[dev]"
	touch $@ $(VENV)/.product
