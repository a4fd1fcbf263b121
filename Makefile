PYTHON ?= python3
BIN := .venv/bin
# As pip does for a wheel. Where Python may not write bytecode, each start would compile it anew.
COMPILE := $(BIN)/python -m compileall -q cfswarm sim

.PHONY: demo quick test lint docs bench

demo: .venv/installed
	$(BIN)/cfswarm fly missions/exchange.yaml --sim

# The parts one by one, with no whole flight.
QUICK := autopilot/test_lifecycle.py supervision/failsafes test_source.py api/test_surface.py \
	control/safety control/navigation control/routing control/tracking control/learning/test_learner.py \
	control/estimation/test_carrying.py mission/files mission/planning mission/schema \
	mission/trajectories backends/link backends/firmware backends/radio flightlog/test_codec.py

quick: .venv/installed-dev
	$(BIN)/pytest -q -n auto -m "not realtime" $(addprefix tests/,$(QUICK)) \
		-k "not (test_guarantee or test_accuracy or arrays or json_of)"

# The first flight fills Numba's cache. Real-time tests mostly wait, so the others run beside them,
# at the lowest priority, and with no BLAS threads to spin while they wait.
test: .venv/installed-dev
	$(BIN)/python -c 'import cfswarm; cfswarm.fly("missions/window.yaml", log=False)'
	OPENBLAS_NUM_THREADS=1 nice -n 19 $(BIN)/pytest -q -n auto -m "not realtime" & others=$$!; \
	$(BIN)/pytest -q -m realtime --reruns 2 --only-rerun MachineFroze -rfER; \
	status=$$?; wait $$others && exit $$status

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. A broken link or anchor fails the build.
docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	$(COMPILE)
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[dev]"
	$(COMPILE)
	touch $@ .venv/installed
