# Every target creates .venv on first use. Pass options in ARGS: make reproduce ARGS="--workers 4"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PAPER := runs/paper

.PHONY: reproduce test lab lint figures notebooks

reproduce: $(VENV)/.notebooks
	$(BIN)/erd3ro reproduce $(ARGS)

test: $(VENV)/.everything
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal --doctest-modules tests erd3ro_core erd3ro
	$(BIN)/python -m pytest -q --nbval --nbval-current-env notebooks

lab: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks $(ARGS)

lint: $(VENV)/.everything
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# The committed results. A run that is stopped resumes where it was. INSTANCES=DIR adds the classics.
figures: $(VENV)/.everything
	$(BIN)/erd3ro reproduce --profile paper --out $(PAPER) $(ARGS)
	$(BIN)/python benchmarks/run.py --out $(PAPER) $(if $(INSTANCES),--instances $(INSTANCES))
	mkdir -p figures
	cp $(PAPER)/table1.* $(PAPER)/figure1.* $(PAPER)/claims.* $(PAPER)/speed.* $(PAPER)/manifest.json figures/

# The committed notebooks' outputs: all of them, or ARGS=notebooks/01_quick_start.ipynb
notebooks: $(VENV)/.everything
	$(BIN)/python notebooks/refresh.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.notebooks: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[notebooks]"
	touch $@

$(VENV)/.everything: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[notebooks,gurobi,dask,benchmarks,dev]"
	touch $@ $(VENV)/.notebooks
