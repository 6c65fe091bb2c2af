PYTHON ?= python3
CORES ?= all
ARGS ?=
BIN := .venv/bin
READY := .venv/ready
SNAKEMAKE := $(BIN)/python -P -m snakemake --cores $(CORES) --logger rerand --scheduler greedy --rerun-incomplete $(ARGS)
STUDIES := p-hacking lin-small-samples criteria samplers nsw multi-arm nonlinear-balance estimands interference calibration

.PHONY: headline docs quick paper sharp sklearn readings network lin-df best-account studies republish pages test test-slow battery test-conda test-cluster test-lowest test-arm lint bench bench-release coverage setup pins

headline quick sharp sklearn readings network lin-df best-account: $(READY)
	@$(SNAKEMAKE) --configfile config/$@.yaml

paper: $(READY)
	@$(SNAKEMAKE)

studies: $(READY)
	@for study in $(STUDIES); do $(SNAKEMAKE) --configfile config/$$study.yaml || exit; done

republish: $(READY)
	$(BIN)/python tools/republish.py $(ARGS)

pages: $(READY)
	$(BIN)/python tools/pages.py
	$(BIN)/python tools/evidence_plot.py
	$(BIN)/python tools/gain_plot.py

docs: $(READY)
	$(BIN)/python -m sphinx --quiet --fresh-env --fail-on-warning --conf-dir docs --doctree-dir .sphinx_cache . site

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

test-slow: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "slow and not slurm"

battery: $(READY)
	$(BIN)/python -m pytest -q -n auto -m "" --hypothesis-profile long tests/test_battery.py tests/test_estimand_battery.py tests/test_consistency_battery.py tests/estimators/test_paths.py

# A small study in environment.yml, and then with each job in workflow/envs/jobs.yaml.
test-conda: SMALL := .conda/bin/snakemake --cores $(CORES) --directory .conda/study --configfile .test/config/config.yaml
test-conda:
	rm -rf .conda
	conda env create --quiet --prefix .conda --file environment.yml
	.conda/bin/python -m pip install --quiet --no-deps --editable .
	$(SMALL) --config study=whole
	$(SMALL) --sdm conda --config study=jobs
	cmp .conda/study/results/whole/metrics.csv .conda/study/results/jobs/metrics.csv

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
