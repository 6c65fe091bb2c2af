PYTHON ?= python3
CORES ?= all
ARGS ?=
BIN := .venv/bin
READY := .venv/ready
SNAKEMAKE := $(BIN)/python -P -m snakemake --cores $(CORES) --logger rerand --scheduler greedy --rerun-incomplete $(ARGS)
STUDIES := p-hacking lin-small-samples criteria samplers nsw multi-arm nonlinear-balance estimands interference calibration

.PHONY: docs quick paper sharp readings network best-account studies republish pages test test-long test-slow battery test-cluster test-lowest test-arm lint bench bench-release coverage setup pins

quick: $(READY)
	@$(SNAKEMAKE) --configfile config/quick.yaml

paper: $(READY)
	@$(SNAKEMAKE)

sharp readings network best-account: $(READY)
	@$(SNAKEMAKE) --configfile config/$@.yaml

studies: $(READY)
	@for study in $(STUDIES); do $(SNAKEMAKE) --configfile config/$$study.yaml || exit; done

republish: $(READY)
	$(BIN)/python tools/republish.py $(ARGS)

pages: $(READY)
	$(BIN)/python tools/pages.py
	$(BIN)/python tools/evidence_plots.py
	$(BIN)/python tools/gain_plot.py

docs: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir .sphinx_cache . site

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

test-long: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile -m "long and not (slow or slurm or lowest or arm)"

test-slow: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

battery: $(READY)
	$(BIN)/python -m pytest -q -n auto -m "not slow" --hypothesis-profile long tests/test_battery.py tests/test_estimand_battery.py tests/test_consistency_battery.py tests/estimators/test_paths.py

test-cluster: $(READY)
	$(BIN)/python -m pytest -q -m slurm

test-lowest: $(READY)
	$(BIN)/python -m pytest -q -m lowest

test-arm: $(READY)
	$(BIN)/python -m pytest -q -m arm

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/snakefmt --check Snakefile workflow/Snakefile workflow/rules
	$(BIN)/python -m snakemake --lint

bench: $(READY)
	$(BIN)/python benchmarks/run.py

bench-release: $(READY)
	$(BIN)/python benchmarks/against_release.py

coverage: $(READY)
	$(BIN)/python benchmarks/evidence.py
	$(BIN)/python benchmarks/control_variates.py check

setup: $(READY)

$(READY): pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit("rerand needs Python 3.11 or later; try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable .
	touch $@

pins: $(READY)
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-annotate \
		--custom-compile-command "make pins" --quiet --output-file requirements.txt
