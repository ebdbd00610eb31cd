PYTHON ?= python3
BIN := .venv/bin
FLOORS := .venv/floors

# Between them, these use every library. `make floors FLOOR_TESTS=...` runs others.
FLOOR_TESTS := tests/install/test_old_libraries.py tests/run_folder/test_query.py tests/formats \
	tests/data_schema/tables/test_containers.py tests/data_schema/tables/test_as_saved.py \
	tests/cli/test_cli.py::test_query_prints_three_formats tests/sources/test_fetch_web.py \
	tests/numerics/test_compiled.py tests/numerics/test_integer_product.py tests/execution/test_cluster_faults.py

.PHONY: install demo test floors lint docs bench clean

install: .venv/has-product

demo: install
	$(BIN)/alphasieve demo --out runs/demo

# Many tests start Python afresh, and without bytecode each would compile the package again.
test: .venv/has-dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

# The oldest version of every library that pyproject.toml allows. Those have wheels for Python 3.11.
floors: | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/python .ci/floors.py > $(FLOORS)/pins.txt
	$(BIN)/uv pip install --quiet --python $(FLOORS) --requirement $(FLOORS)/pins.txt --editable . \
		pytest hypothesis openpyxl xlsxwriter
	PYTHONDONTWRITEBYTECODE= $(FLOORS)/bin/pytest -q -p no:cacheprovider --disable-warnings $(FLOOR_TESTS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/boundaries.py alphasieve

docs: .venv/has-docs
	$(BIN)/python -m docs.site.build

bench: .venv/has-bench
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "alphasieve needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@ .venv/has-product $(if $(filter dev,$*),.venv/has-docs)
