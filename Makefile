# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip

.PHONY: demo test lint bench

demo: $(VENV)/has-all
	$(BIN)/modstream demo $(ARGS)

test: $(VENV)/has-dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

bench: $(VENV)/has-bench
	$(BIN)/python benchmarks/gates.py
	$(BIN)/python benchmarks/methods.py
	$(BIN)/python benchmarks/restoration.py
	$(BIN)/python benchmarks/decoders.py
	$(BIN)/python benchmarks/engine.py
	$(BIN)/python benchmarks/live.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(PIP) install --quiet --editable ".[$*]"
	touch $@
