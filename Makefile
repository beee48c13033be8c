PYTHON ?= python3
WORK ?= work/digits
CORPORA ?= $(or $(ASRKIT_CORPORA),corpora)
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint bench results docs

demo: .venv/demo.installed
	$(BIN)/asrkit demo --work work/demo

# The recipes start hundreds of processes, which must not each compile the source if bytecode is turned off.
test: lint
	$(BIN)/python -m compileall -q asrkit
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck -x .ci/run recipes/*.sh recipes/*/*.sh

# Needs the digits recipe to have run in $(WORK).
bench: .venv/bench.installed
	$(BIN)/python scripts/bench.py --work "$(WORK)"

# CORPORA is a folder laid out as docs/results.md says. TABLES names some of its tables; the default is all.
results: .venv/results.installed
	$(BIN)/python scripts/results.py --corpora "$(CORPORA)" $(TABLES)

docs: .venv/dev.installed
	$(BIN)/python scripts/document_commands.py > docs/commands.md

.venv/%.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
