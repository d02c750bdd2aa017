PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

JOBS ?= -1
REPLICATES ?= 1000
COVERAGE ?= $(basename $(notdir $(wildcard configs/studies/coverage/*.yaml)))

.PHONY: demo test test-slow lint docs bench reproduce papers studies coverage

demo: $(VENV)/.installed
	$(BIN)/semilong run configs/cd4_percent.yaml

test: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto -m 'not slow'

test-slow: $(VENV)/.installed-dev
	$(BIN)/pytest -q -n auto -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.installed
	$(BIN)/python -m compileall -q semilong  # as an installed package is
	$(BIN)/python benchmarks/run.py $(ARGS)

reproduce: papers studies

# $(call paper,SPEC,FILE) runs a spec whose data are not bundled, if DATA=folder supplies them.
paper = $(if $(and $(DATA),$(shell test -f "$(DATA)/$(2)" && echo found)),\
	$(BIN)/semilong run configs/papers/$(1).yaml --data "$(DATA)/$(2)" --out results/papers/$(1),\
	@echo "Skipped $(1): it needs $(2) in DATA=folder (see docs/published.md)")

papers: $(VENV)/.installed
	$(call paper,wang_carroll_lin_2005,cd4_counts.csv)
	$(call paper,lin_carroll_2001,indonesia_respiratory.csv)
	$(call paper,leng_zhang_pan_2010,cd4_counts.csv)
	$(BIN)/semilong run configs/papers/liu_xue_tian.yaml --out results/papers/liu_xue_tian
	$(BIN)/semilong efficiency --out results/papers/efficiency

studies: $(VENV)/.installed
	for study in configs/studies/*.yaml; do \
	  $(BIN)/semilong simulate $$study --jobs $(JOBS) --set replicates=$(REPLICATES) \
	    --out results/studies/$$(basename $$study .yaml) || exit; \
	done

coverage: $(VENV)/.installed
	for study in $(COVERAGE); do \
	  for clusters in $$(test $$study = random_intercept && echo 20) 30 60 200; do \
	    $(BIN)/semilong simulate configs/studies/coverage/$$study.yaml --jobs $(JOBS) --quiet \
	      --set design.clusters=$$clusters --set replicates=$(REPLICATES) --keep-progress \
	      --out results/coverage/$$study/$$clusters || exit; \
	  done; \
	done
	$(BIN)/python benchmarks/coverage_table.py results/coverage

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "semilong needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q semilong
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
