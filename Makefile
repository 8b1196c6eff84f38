# Each target sets up what it needs in $(VENV). PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
CONDA ?= micromamba
RENV ?= $(CURDIR)/.renv

.PHONY: demo test test-slow test-r test-conda test-lowest lint docs nhanes accuracy simulations coverage \
	small-samples validate bench rpy2

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/python vignettes/quickstart.py

test: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build --strict

# The rpy2 that suits the installed R.
rpy2: $(READY)
	$(BIN)/python -m r_bridge --requirements > $(VENV)/rpy2.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r $(VENV)/rpy2.txt

# A package that cannot be installed is reported, and its tests skip; only glmnet is required.
test-r: rpy2
	-$(BIN)/python -m r_bridge --install
	$(BIN)/python -m r_bridge --need glmnet
	CROSSBAL_REQUIRE_R=glmnet $(BIN)/python -m pytest -q tests/r

$(RENV)/.installed: environment.yml pyproject.toml
	$(CONDA) create -y -q -p $(RENV) -f environment.yml
	$(RENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

# The tests that need R, in the current R of environment.yml. None of its packages may be missing.
test-conda: $(RENV)/.installed
	CROSSBAL_REQUIRE_R="$$(sed -n 's/^  - r-//p' environment.yml)" \
		$(CONDA) run -p $(RENV) python -m pytest -q -n auto --maxprocesses 4 -m r

validate: rpy2
	$(BIN)/python vignettes/validate_against_r.py $(ARGS)

nhanes: $(READY)
	$(BIN)/python vignettes/nhanes_binge.py $(ARGS)

# stochtree has the BART that the default is compared with.
accuracy: $(READY)
	-$(BIN)/python -m pip install --quiet --disable-pip-version-check stochtree
	$(BIN)/python -m simulations.accuracy $(ARGS)

simulations: $(READY)
	$(BIN)/python -m simulations.simulation_study $(ARGS)

coverage: $(READY)
	$(BIN)/python -m simulations.design_coverage $(ARGS)

small-samples: $(READY)
	$(BIN)/python -m simulations.small_samples $(ARGS)

# Without R, its comparisons read "not run".
bench: $(READY)
	-@$(MAKE) --no-print-directory rpy2
	$(BIN)/python benchmarks/run.py $(ARGS)

# The tests at the lowest versions that pyproject.toml allows. ARGS='"pandas>=3"' raises one.
test-lowest: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/python -m venv --clear $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct -e ".[dev]" $(ARGS)
	$(VENV)/lowest/bin/python -m pytest -q -n auto --maxprocesses 4
