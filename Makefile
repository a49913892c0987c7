PYTHON ?= python3
BIN := .venv/bin
# uv installs exactly what uv.lock names. It gets an environment of its own, as it tidies .venv.
UV := .uv/bin/uv
# Container images often set this, and then each of the tests' many processes compiles its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: setup demo judge docs studies pictures test lint test-slow test-thorough test-bitstreams test-mutants test-install clean

setup: .venv/.synced

$(UV):
	@echo "installing uv, which installs the rest ..."
	$(PYTHON) -m venv .uv
	.uv/bin/pip install --quiet uv

.venv/.synced: pyproject.toml uv.lock | $(UV)
	@echo "installing countfree, its extras and its test tools into .venv ..."
	$(UV) sync --quiet --frozen --all-extras --compile-bytecode --python .uv/bin/python
	touch $@

# The picture needs none of the extras, which are most of the install.
demo: | $(UV)
	@echo "installing what the demo needs into .venv ..."
	$(UV) sync --quiet --frozen --no-dev --inexact --python .uv/bin/python
	$(BIN)/countfree demo -o demo

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# These two remake what the manual shows. All the studies take about an hour.
studies: setup
	$(BIN)/python docs/scripts/run_studies.py $(STUDIES)

pictures: setup
	$(BIN)/python docs/scripts/run_tutorials.py
	$(BIN)/python docs/scripts/draw_pictures.py

# Trains the decoder's judge again, and replaces its weights. It can be stopped, and goes on where it was.
judge: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m countfree.decoding.judge.training build/judge $(WORLDS)

test: setup
	$(BIN)/pytest -n auto --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-slow: setup
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not thorough"

test-thorough: setup
	$(BIN)/pytest -n auto --dist worksteal -m thorough

test-bitstreams: setup
	$(BIN)/pytest -n auto -m bitstreams

test-mutants: setup
	$(BIN)/pytest -s -m mutants

test-install: setup
	$(BIN)/pytest -n auto --dist worksteal -m install tests/test_install.py

clean:
	rm -rf .venv .uv demo site build dist
