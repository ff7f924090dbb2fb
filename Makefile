# Everything is installed inside the checkout: uv into .uv, keyturn and its dependencies into .venv.
PYTHON ?= python3
UV := .uv/bin/uv
SYNC := $(UV) sync --quiet --frozen --python .uv/bin/python
BIN := .venv/bin

# Without cached bytecode, each node that the demo or a test starts takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-lowest test fuzz bench lint dev clean

demo: $(UV)
	$(SYNC) --no-dev --inexact
	$(BIN)/keyturn demo

# The demo on the lowest versions that pyproject.toml allows.
demo-lowest: $(UV)
	$(UV) venv --quiet --clear --python .uv/bin/python .uv/lowest
	$(UV) pip install --quiet --python .uv/lowest --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml
	$(UV) pip install --quiet --python .uv/lowest --no-deps .
	.uv/lowest/bin/keyturn demo

test: dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile

fuzz: dev
	KEYTURN_LONG=1 $(BIN)/pytest --numprocesses auto --timeout 0 tests/fuzz

bench: dev
	$(BIN)/python -m benchmarks $(BENCH)

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: $(UV)
	$(SYNC)

$(UV):
	$(PYTHON) -m venv .uv
	.uv/bin/python -m pip install --quiet --disable-pip-version-check 'uv>=0.8'

clean:
	rm -rf .uv .venv dist
