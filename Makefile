# Everything is installed into .venv or .venv-oldest; only Python 3.11 or later and make are needed.

PYTHON ?= python3
VENV = .venv
BIN = $(VENV)/bin
OLDEST = .venv-oldest

.PHONY: demo test test-oldest fuzz lint bench clean
# Two pips must not install into one environment at once.
.NOTPARALLEL:
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	mkdir -p demo
	$(BIN)/pycnocli run sample_data/us_states.geojson -c population \
	    --cartogram demo/us_states_cartogram.geojson --density demo/us_states_density.tif \
	    --plot demo/us_states.png --report demo/us_states.json

test: $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 $(PYTEST_ARGS)

# On the lower bound of every dependency. Those have wheels for Python 3.11 and 3.12, and no later.
test-oldest: $(OLDEST)/installed
	NUMBA_CACHE_DIR="$(abspath $(OLDEST))/kernels" $(OLDEST)/bin/python -m pytest -n 2 $(PYTEST_ARGS)

fuzz: $(VENV)/with-test
	$(BIN)/python -m pytest -n 2 tests/fuzz --hypothesis-profile long $(PYTEST_ARGS)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# MAPS is a folder of maps. CPP and RELEASE are programs to compare with: cartogram-cpp, and the first
# release of pycnocli. All are optional.
# To make and to pip, CPP is otherwise the C preprocessor, so it counts only on the command line.
CPP =
unexport CPP
bench: $(VENV)/with-bench
	$(BIN)/python benchmarks/speed.py $(if $(MAPS),--maps "$(MAPS)") $(if $(CPP),--cpp "$(CPP)") \
	    $(if $(RELEASE),--release "$(RELEASE)")

clean:
	rm -rf .venv .venv-oldest node_modules demo build dist *.egg-info .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	sed -n 's/^ *"\([a-z0-9-]*\)>=\([0-9.]*\)",.*/\1==\2/p' pyproject.toml > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable '.[test]'
	touch $@
