PYTHON ?= python3
VENV ?= .venv
LOWEST ?= $(VENV)/lowest
WINDOWS ?= $(VENV)/windows
export PATH := $(abspath $(VENV))/bin:$(PATH)
export DVC_NO_ANALYTICS := 1
export MLFLOW_DISABLE_TELEMETRY := true
BIN := $(VENV)/bin
# Idle BLAS threads spin, and take the core of the other test process. A file's tests share their fixtures.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
TESTING := -n 2 --dist loadfile
BENCHMARKS := startup reading moments solves draws solver emulator estimation loop sharing intervals sizes many_moments \
	likelihood choices searches accounting tradeoff conventions realestate revision

.PHONY: repro test test-no-fork test-slurm test-windows test-lowest lint docs ui benchmark conf lock

repro: $(VENV)/installed
	@test -e .git || $(BIN)/dvc config --local core.no_scm true
	$(BIN)/dvc repro
	@echo && cat outputs/report/summary.txt && echo "Open outputs/report/report.html, or run: make ui"

test: $(VENV)/installed-dev
	$(ONE_THREAD) $(BIN)/pytest $(TESTING)

# As macOS and Windows start their workers, and from a real Jupyter kernel.
test-no-fork: $(VENV)/installed-dev
	MOMENTMAP_NO_FORK=1 $(ONE_THREAD) $(BIN)/pytest -n 2 tests/solving tests/systems/test_jupyter.py

# Each of these two scripts says what it needs.
test-slurm: $(VENV)/installed-dev
	$(ONE_THREAD) .ci/slurm $(BIN)/pytest tests/systems/test_slurm.py

test-windows: $(BIN)/uv
	.ci/wine $(WINDOWS) python -m pytest -p no:cacheprovider tests/systems/test_windows.py tests/solving tests/execution/test_guardian.py

# With the oldest version of each library that pyproject.toml allows.
test-lowest: $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct --upgrade --editable ".[dev]"
	$(ONE_THREAD) $(LOWEST)/bin/pytest $(TESTING)

lint: docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Any warning or broken link fails it. `mkdocs serve` shows the site, with its search.
docs: $(VENV)/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

ui: $(VENV)/installed
	$(BIN)/momentmap ui

benchmark: $(VENV)/installed-dev
	for script in $(BENCHMARKS); do $(BIN)/python benchmarks/$$script.py || exit 1; done
	$(BIN)/uv run --quiet --no-project --python $(BIN)/python --with tranquilo==0.1.1 python benchmarks/break_even.py
	@# econ-ark would overwrite estimagic's files, so it gets an environment on top of ours.
	$(BIN)/uv run --quiet --no-project --python $(BIN)/python --with econ-ark==0.17.2 python benchmarks/lifecycle.py

conf: $(VENV)/installed
	$(BIN)/python -m momentmap.cli.conf

lock: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev pyproject.toml -o requirements.lock

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check uv

$(VENV)/installed: pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint requirements.lock --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml requirements.lock | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint requirements.lock --editable ".[dev]"
	@touch $@ $(VENV)/installed
