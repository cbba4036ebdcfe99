# Each target sets up what it needs in .venv.
PYTHON ?= python3
TEST_EXTRAS ?= dev
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench faults lock stack clean

demo: $(VENV)/has-plot
	$(BIN)/shiftwatch demo --report shiftwatch-demo.html

# Tests of Kafka, Prometheus, Spark and Chromium skip, with the reason, where those are missing.
test: $(TEST_EXTRAS:%=$(VENV)/has-%)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 $(PYTEST_FLAGS)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-dev $(VENV)/has-bench
	$(BIN)/python -m benchmarks

# The fault test on three replicated brokers, with leaders and coordinators killed. Too long for CI.
faults: $(VENV)/has-dev
	FAULT_BROKERS=3 $(BIN)/pytest tests/connectors/kafka/test_faults.py

lock: | $(BIN)/pip
	$(BIN)/python .ci/lock.py > $(VENV)/requirements.lock
	mv $(VENV)/requirements.lock requirements.lock

stack: $(VENV)/has-dev
	$(BIN)/python -m tests.services.stack

clean:
	rm -rf .venv .cache shiftwatch-demo.html

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml requirements.lock | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[$*]'
	touch $@
