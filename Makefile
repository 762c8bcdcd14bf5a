# Each target sets up what it needs, and says so first. PYTHON and VENV choose another interpreter.
PYTHON ?= python3
VENV ?= .venv
DEPTH ?= 3
ROUNDS ?= 100
SEED ?= $(shell date +%s)
BIN = $(VENV)/bin
# One more than there are cores, as many tests spend their time waiting for a server.
WORKERS ?= $(shell expr $$(nproc) + 1)
# These tests set deadlines or overload the machine, so nothing runs beside them.
ALONE = tests/cluster tests/judges/sipp/test_overload.py

# The tests start hundreds of servers, and each would compile all of the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs explore fuzz interop soak bench clean

demo: $(VENV)/.run
	@scripts/install-packages run
	$(BIN)/iwf demo

test: $(VENV)/.dev
	@scripts/install-packages run test
	$(BIN)/pytest -n $(WORKERS) --dist worksteal -m "not interop"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

interop: $(VENV)/.dev
	@scripts/install-packages run test interop
	@scripts/unpack-daemon kamailio $(BIN)
	@scripts/unpack-daemon promtool $(BIN)
	$(BIN)/pytest -m interop -n 3 --dist loadfile --timeout 600 $(ALONE:%=--ignore=%)
	$(BIN)/pytest -m interop $(ALONE)

soak: $(VENV)/.dev
	@scripts/install-packages run test interop
	@scripts/unpack-daemon kamailio $(BIN)
	SOAK_ROUNDS=$(ROUNDS) SOAK_SEED=$(SEED) $(BIN)/pytest tests/cluster/test_sentinel.py -k random_faults

docs: $(VENV)/.dev
	$(BIN)/python scripts/write_reference.py

explore: $(VENV)/.dev
	$(BIN)/python -m tests.interworking.group.exploration $(DEPTH)

fuzz: $(VENV)/.dev
	@scripts/install-packages run
	@echo "Installing atheris into $(VENV)"
	@$(BIN)/pip install -q -e '.[fuzz]'
	$(BIN)/python -m fuzz $(FUZZ)

bench: $(VENV)/.dev $(VENV)/codecs/.built
	@scripts/install-packages run test bench
	@scripts/unpack-daemon rtpengine $(BIN)
	@scripts/unpack-daemon kamailio $(BIN)
	@echo "Installing sippy, which the signalling benchmark runs beside the IWF, into $(VENV)"
	@$(BIN)/pip install -q -e '.[bench]'
	LD_LIBRARY_PATH=$(abspath $(VENV)/codecs) $(BIN)/python -m benchmarks

$(VENV)/codecs/.built: scripts/build-codecs iwf/media/rtp/lane.c | $(BIN)/pip
	@scripts/build-codecs $(@D) && touch $@

$(BIN)/pip:
	@scripts/install-packages run
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	    { echo "Python 3.11 or later is needed. Name one: make PYTHON=python3.11"; exit 1; }
	@echo "Creating the virtual environment $(VENV)"
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	@echo "Installing the IWF and its Python dependencies into $(VENV)"
	@$(BIN)/pip install -q -e . && touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/pip
	@echo "Installing the IWF, its Python dependencies and the test tools into $(VENV)"
	@$(BIN)/pip install -q -e '.[dev]' && touch $@ $(VENV)/.run

clean:
	rm -rf $(VENV) demo-out dist
