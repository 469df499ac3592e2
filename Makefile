# Every target creates .venv on first use. Pass options in ARGS: make reproduce ARGS="--workers 4"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PAPER := runs/paper

.PHONY: reproduce test lab lint book test-book figures notebooks

reproduce: $(VENV)/.notebooks
	$(BIN)/erd3ro reproduce $(ARGS)

# Table 1 keeps one core busy for minutes, so the other notebooks are checked beside it.
test: $(VENV)/.everything
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal --doctest-modules tests erd3ro_core erd3ro
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadscope --no-loadscope-reorder --nbval --nbval-current-env notebooks

lab: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks $(ARGS)

lint: $(VENV)/.everything
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# site/index.html, from the committed notebooks and pages. Nothing is run, and any warning is an error.
book: $(VENV)/.book
	$(BIN)/python -m book

test-book: $(VENV)/.everything book
	$(BIN)/python -m pytest -q tests/project/site_in_chromium.py

# The committed results, and the pages and notebooks that show them. A run that is stopped resumes where
# it was. INSTANCES=DIR adds the classics.
figures: $(VENV)/.everything
	$(BIN)/erd3ro reproduce --profile paper --out $(PAPER) $(ARGS)
	$(BIN)/python benchmarks/run.py --out $(PAPER) $(if $(INSTANCES),--instances $(INSTANCES))
	mkdir -p figures
	cp $(PAPER)/table1.* $(PAPER)/figure1.* $(PAPER)/claims.* $(PAPER)/robustness.* $(PAPER)/speed.* $(PAPER)/manifest.json figures/
	$(BIN)/python benchmarks/publish.py
	$(BIN)/python notebooks/refresh.py notebooks/04_*.ipynb notebooks/08_*.ipynb notebooks/10_*.ipynb

# The committed notebooks' outputs: all of them, or ARGS=notebooks/01_quick_start.ipynb
notebooks: $(VENV)/.everything
	$(BIN)/python notebooks/refresh.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.notebooks: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[notebooks]"
	touch $@

$(VENV)/.book: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[book]"
	touch $@

$(VENV)/.everything: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[notebooks,gurobi,dask,benchmarks,book,dev]"
	touch $@ $(VENV)/.notebooks $(VENV)/.book
