PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint versions

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@

demo: $(VENV)/.installed
	$(BIN)/calibrate run india-omicron

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -n 2 --dist loadgroup -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests again, with the lowest version that pyproject.toml allows of each dependency, and with the newest.
versions: versions-lowest versions-newest

versions-%:
	$(PYTHON) -m venv --clear .venv-$*
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-$*/lowest.txt
	.venv-$*/bin/python -m pip install --quiet $(if $(filter lowest,$*),-c .venv-$*/lowest.txt) -e ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-$*/numba .venv-$*/bin/python -m pytest -n 2 --dist loadgroup -m "not slow" $(TESTS)

# The long studies behind the figures in docs/. All but mutation, sbc and r0-coverage read real data from ../shared.
.PHONY: mutation sbc r0-coverage skill tune papers bench bench-long bench-commands bench-launch bench-ingest bench-regions bench-strata durability

$(VENV)/.bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[bench]"
	touch $@

sbc: $(VENV)/.installed
	$(BIN)/calibrate sbc boarding-school --replicates 200
	$(BIN)/calibrate sbc india-omicron-constant --replicates 100
	$(BIN)/calibrate sbc india-omicron --replicates 100
	$(BIN)/calibrate sbc benchmarks/long-walk.toml --replicates 60
	$(BIN)/calibrate sbc benchmarks/joint.toml --replicates 100

$(VENV)/.mutation: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[mutation]"
	touch $@

mutation: $(VENV)/.mutation
	$(BIN)/python benchmarks/mutation/run.py $(AREAS)

r0-coverage: $(VENV)/.installed
	$(BIN)/python benchmarks/r0_coverage.py

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/exchange.py

skill papers durability: $(VENV)/.bench
	$(BIN)/python benchmarks/$@.py

tune: $(VENV)/.bench
	$(BIN)/python benchmarks/tune_trend.py

bench-long: $(VENV)/.bench
	$(BIN)/python benchmarks/long_fits.py

bench-commands bench-launch bench-ingest bench-regions bench-strata: bench-%: $(VENV)/.bench
	$(BIN)/python benchmarks/$*.py
