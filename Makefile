# minionpy and pygmo have no build for the latest Python yet, so the tests and comparisons need this one.
PYTHON ?= $(firstword $(shell command -v python$(shell cat .python-version)) python3)
BIN := .venv/bin
NRSA := $(BIN)/nrsa
TABLES := table2 table3 table4 table5 table7 asa-readings
PAPER := $(TABLES) nrsa-readings
DRAWN := table2 table3 table5 table7 asa-readings nrsa-readings figures
FEW_CALLS := compare-few compare-mixed compare-constrained
APPLICATIONS := registration cooling
COMPARISONS := $(FEW_CALLS) $(APPLICATIONS) ablation bias compare-fronts compare-bbob compare-paper compare-shifted compare-cec2022
# Runs go here, so that only `reproduce` and `compare` change what is committed under results/.
OUT := build/results

.PHONY: table2 docs install test stress lint reproduce compare rivals contests bench reference quick-check install-check slurm-check programs-check windows-check

table2: .venv/.base
	$(NRSA) run table2 --out $(OUT) > /dev/null
	$(NRSA) report $(OUT)/table2 --table scores

install: .venv/.base

test: .venv/.dev
	$(BIN)/python -m compileall -q nrsa_cli
	$(BIN)/pytest -n auto --dist worksteal

stress: .venv/.dev
	$(BIN)/pytest -n 2 -m slow --timeout 0

# The pages that are generated from the declarations of keys and names.
docs: .venv/.dev
	$(NRSA) schema > docs/nrsa.schema.json
	$(BIN)/python tests/tools/reference_pages.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports --no-cache

reproduce: .venv/.base
	$(NRSA) run $(PAPER) figures --out $(OUT) > /dev/null
	for name in $(PAPER) figures; do mkdir -p results/$$name && cp $(OUT)/$$name/*.* results/$$name || exit; done
	for name in $(PAPER); do \
	  $(NRSA) report results/$$name --output results/$$name/report.md && \
	  $(NRSA) report results/$$name --output results/$$name/report.tex || exit; \
	done
	$(NRSA) plot $(addprefix results/,$(DRAWN))
	cp results/figures/plots/fig2-archive.png docs/archive.png
	cp results/table3/plots/time-against-depth.png docs/
	$(NRSA) check $(addprefix results/,$(TABLES)) > results/check.md; status=$$?; cat results/check.md; exit $$status

compare: .venv/.peers
	$(NRSA) run $(COMPARISONS) --out $(OUT) > /dev/null
	for name in $(COMPARISONS); do \
	  mkdir -p results/$$name && cp $(OUT)/$$name/*.* results/$$name && \
	  $(NRSA) report results/$$name > results/$$name/report.md || exit; \
	done
	$(NRSA) plot $(addprefix results/,$(COMPARISONS))
	cp results/ablation/plots/archive-40-001-calls.png docs/ablation.png
	$(BIN)/python tests/tools/rebuild_reports.py

# nrsa-model against optimizers that nrsa does not wrap.
rivals: .venv/.rivals
	$(NRSA) run $(FEW_CALLS) --out $(OUT) > /dev/null
	$(BIN)/python tests/benchmarks/few_calls.py $(OUT)

# nrsa-model against specialists, for each kind of goal.
contests: .venv/.rivals
	$(BIN)/python tests/benchmarks/contests build/contests $(ONLY)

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

# The recipes of docs/cluster.md on a real SLURM, in a network of its own. Needs root and Debian's slurm-wlm.
slurm-check: .venv/.slurm
	unshare --net $(abspath $(BIN)/python) tests/tools/slurm_check.py

# A small job in each of five real programs. Needs Debian's openfoam, lammps, nec2c and sumo, and conda-forge's swmm.
programs-check: .venv/.dev
	$(BIN)/pytest tests/programs/check.py

# The tests with Windows' own Python under Wine, and then both systems on one store. Needs wine and micromamba.
windows-check: .venv/.dev
	tests/tools/wine_python.sh -m pytest -n 2 --dist worksteal -rs -p no:cacheprovider --timeout 1800 -m "not longest" $(ONLY)
	$(BIN)/pytest tests/common/system/across.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/.base
