PYTHON ?= python3
BIN := .venv/bin
NRSA := $(BIN)/nrsa
TABLES := table2 table3 table4 table5 table7 asa-readings
DRAWN := table2 table5 table7 asa-readings figures
COMPARISONS := compare-bbob compare-paper compare-shifted

.PHONY: table2 install test lint reproduce compare bench reference quick-check install-check

table2: .venv/.base
	$(NRSA) run table2 > /dev/null
	$(NRSA) report results/table2

install: .venv/.base

test: .venv/.dev
	$(BIN)/pytest -n auto --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce: .venv/.base
	$(NRSA) run $(TABLES) figures > /dev/null
	for name in $(TABLES); do \
	  $(NRSA) report results/$$name --output results/$$name/report.md && \
	  $(NRSA) report results/$$name --output results/$$name/report.tex || exit; \
	done
	$(NRSA) plot $(addprefix results/,$(DRAWN))
	cp results/figures/plots/fig2-archive.png docs/archive.png
	$(NRSA) check $(addprefix results/,$(TABLES)) > results/check.md; status=$$?; cat results/check.md; exit $$status

compare: .venv/.peers
	$(NRSA) run $(COMPARISONS) > /dev/null
	for name in $(COMPARISONS); do $(NRSA) report results/$$name --output results/$$name/report.md || exit; done
	$(NRSA) plot $(addprefix results/,$(COMPARISONS))

bench: .venv/.bench
	$(BIN)/python tests/benchmarks $(ONLY)

# The figures that `nrsa check` holds results to. Rebuild them only when an answer is meant to change.
reference: .venv/.base
	$(NRSA) run table4 --trials 1000 --seed 2008 --out build/reference
	$(NRSA) run table2 asa-readings --trials 100 --seed 2008 --out build/reference
	$(NRSA) run table5 table7 --trials 50 --seed 2008 --out build/reference
	$(BIN)/python tests/tools/make_reference.py build/reference

# Recomputes the paper in an empty folder: Tables II to IV in full, and the rest with three trials.
quick-check: .venv/.base
	rm -rf build/check
	$(NRSA) run table2 table3 table4 --quiet --out build/check > /dev/null
	$(NRSA) check build/check
	$(NRSA) run table5 table7 asa-readings --trials 3 --quiet --out build/check > /dev/null
	$(NRSA) check build/check/table5 build/check/table7 build/check/asa-readings --min-trials 3

install-check: .venv/.dev
	sh tests/tools/install_check.sh $(abspath $(BIN)/python)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/.base
