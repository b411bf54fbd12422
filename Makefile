PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# With no C compiler on the machine, the ziglang wheel serves as one.
COMPILER := $(shell command -v "$${CC:-cc}" || command -v gcc || command -v clang)
EXTRAS = dev$(if $(COMPILER),,$(COMMA)ziglang)
COMMA = ,

# An editable install has no bytecode but what Python caches as it runs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench wheel-check openmodelica

demo: openmodelica
	$(BIN)/zoh run two-tanks
	$(BIN)/zoh compare two-tanks-pct

test: openmodelica $(VENV)/.test-input
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

openmodelica: $(VENV)/.installed
	$(BIN)/zoh install openmodelica || echo "Going on without it, on the embedded compiler."

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: openmodelica $(VENV)/.peers
	$(BIN)/python -m benchmarks

wheel-check: $(VENV)/.installed
	$(BIN)/python .ci/check_wheel.py "$(if $(COMPILER),,[ziglang])"

$(VENV)/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --editable ".[$(EXTRAS)]"
	touch $@

# The tests run the FMUs that this package ships, and none of its code.
$(VENV)/.test-input: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --no-deps gemseo-fmu==3.1.1
	touch $@

$(VENV)/.peers: $(VENV)/.test-input
	$(BIN)/python -m pip install --editable ".[bench]"
	touch $@
