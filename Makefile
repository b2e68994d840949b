PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The tests start hundreds of processes and make many large arrays. They take half the time with one thread each,
# cached bytecode, and a heap that is kept.
TESTING := env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	MALLOC_MMAP_THRESHOLD_=1000000000 MALLOC_TRIM_THRESHOLD_=1000000000
# Many tests wait on a server, so three workers keep two cores busy.
PYTEST := $(TESTING) $(BIN)/python -m pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo test quick lint floors benchmarks wheel schema

demo: .venv/has-product
	$(BIN)/vswatch demo $(ARGS)

test: .venv/has-test
	$(PYTEST) $(ARGS)

quick: .venv/has-test
	$(PYTEST) -m "not slow" $(ARGS)

lint: .venv/has-test .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The product, with the lowest version of each dependency that pyproject.toml allows.
floors: .venv/has-floors
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/floors
	$(BIN)/uv pip install --quiet --python .venv/floors --resolution lowest-direct --refresh-package vswatch '.[dask]'
	env -u PYTHONPATH .venv/floors/bin/python .ci/floors.py

benchmarks: .venv/has-benchmarks
	@# NoisePy pins an older Python and NumPy, which the functions that are timed do not need.
	$(BIN)/python -m pip install --quiet --no-deps --ignore-requires-python noisepy-seis==0.9.93
	$(BIN)/python benchmarks/all.py $(ARGS)

wheel: $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

schema: .venv/has-product
	$(BIN)/vswatch schema > config/vswatch.schema.json

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	touch $@
