# Each target makes .venv first if it is missing.

NAME ?= haps_200
PYTHON ?= python3
BIN := .venv/bin
PYTEST = pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal $(ARGS)
OVERRIDES := $(foreach assignment,$(SET),--set '$(assignment)')

.PHONY: scenario study test test-lowest lint docs bench results

## make scenario NAME=haps_200 [SET="round.deadline_s=6 seed=43"] [ARGS=--no-train]
scenario: .venv/.base
	$(BIN)/hapsfl run '$(NAME)' $(OVERRIDES) $(ARGS)

## make study NAME=paper [SET=...] [ARGS=...]
study: NAME = paper
study: .venv/.base
	$(BIN)/hapsfl study '$(NAME)' $(OVERRIDES) $(ARGS)

## The tests start many processes, and under PYTHONDONTWRITEBYTECODE each would parse our source.
test: .venv/.dev
	$(BIN)/python -m compileall -q hapsfl scenarios fl netsim
	$(BIN)/$(PYTEST)

## The tests on the lowest versions that setup.cfg allows. PYTHON must be a Python 3.11.
test-lowest: .venv-lowest/.test
	.venv-lowest/bin/$(PYTEST)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

## The manual, as site/index.html. A broken link or a page left out is an error.
docs: .venv/.docs
	$(BIN)/mkdocs build --strict

## make bench [ONLY="network training"]
ONLY ?= commands network senders rounds training traces growth
bench: .venv/.bench .venv/.finetune
	for name in $(ONLY); do $(BIN)/python benchmarks/$$name.py || exit; done

## The figures and tables in docs/results/. Studies that are done are not run again.
results: .venv/.finetune
	$(BIN)/python -m experiments outputs docs/results

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.docs .venv/.bench .venv/.finetune: .venv/.%: setup.cfg | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch .venv/.base $@

.venv-lowest/.test: setup.cfg
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python -m pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --compile-bytecode \
		--resolution lowest-direct --editable '.[test]'
	touch $@
