# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# uv is much faster; pip is the fallback, for an index that only pip is configured for.
install = $(BIN)/uv pip install -q --python $(BIN)/python --compile-bytecode -c constraints.txt -e $(1) \
	|| $(BIN)/python -m pip install -q -c constraints.txt -e $(1)

.PHONY: demo test test-slow lint docs pictures model constraints

demo: $(VENV)/.runtime
	$(BIN)/cloudburn demo --out demo-out

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m 'not slow'

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build

pictures: $(VENV)/.runtime
	$(BIN)/python docs/pictures/draw.py

model: $(VENV)/.dev
	$(BIN)/python -m benchmarks.auto_model

constraints: $(BIN)/uv
	$(BIN)/uv pip compile -q pyproject.toml --all-extras --universal --python-version 3.11 \
		--fork-strategy fewest --no-header --no-annotate -o constraints.txt

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check uv

$(VENV)/.runtime: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,.)
	touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(call install,'.[dev]')
	touch $@ $(VENV)/.runtime
