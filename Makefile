# Every target sets up what it needs in .venv.

PYTHON ?= python3
PORT ?= 8400
BIN := .venv/bin
SYSTEM_TESTS := docker or namespaces or ray
# The tests start hundreds of interpreters, and each would compile the project anew.
unexport PYTHONDONTWRITEBYTECODE
# Two more than the cores, since tests of real processes often wait.
WORKERS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 2)
BENCHMARKS := streams peers scale simulator live endurance healing gaussian accuracy planning inputs rounding motion

.PHONY: demo live test test-lowest fuzz test-local test-system lint faults bench bench-quick offline-image clean

demo: .venv/with-base
	$(BIN)/beliefmesh run examples/building/scenario.toml --verify --out out

live: .venv/with-base
	$(BIN)/python examples/live/sensors.py | $(BIN)/beliefmesh run examples/live --serve $(PORT)

test: test-system test-local

test-local: .venv/with-test
	$(BIN)/pytest -q -n $(WORKERS) --maxprocesses 8 --dist worksteal -m "not ($(SYSTEM_TESTS))"

# Each of these skips, with the reason, where Docker, root or Ray is missing.
test-system: .venv/with-test
	$(BIN)/pytest -q -m "$(SYSTEM_TESTS)"

# The manual's examples, on the lowest version of each library that pyproject.toml allows.
test-lowest: | $(BIN)/python
	$(PYTHON) -m venv .venv/lowest
	.venv/lowest/bin/pip install --quiet --disable-pip-version-check --editable . pytest pytest-timeout \
		$$(sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	.venv/lowest/bin/pytest -q tests/test_manual.py

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests run schedules 0 to 499.
faults: .venv/with-base
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.protocol.campaign 500 50000

fuzz: .venv/with-fuzz,test
	for reader in messages times frames; do $(BIN)/python -m tests.live.fuzz $$reader 600 || exit; done

bench: .venv/with-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name $(BENCH_FLAGS) || exit; done

bench-quick:
	$(MAKE) bench BENCH_FLAGS=--quick

offline-image:
	$(PYTHON) docker/offline_image.py

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11+ is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv

# The stem lists extras of pyproject.toml, with commas.
.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.$(if $(filter-out base,$*),[$*])'
	@for extra in $$(echo $* | tr , ' '); do touch .venv/with-$$extra; done
