# In a clone: conda env create -f environment.yml && conda activate erd3ro && jupyter lab notebooks
name: erd3ro
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - numpy>=2
  - scipy>=1.15
  - pandas>=2.2.2
  - scikit-learn>=1.6
  - matplotlib-base>=3.9
  - pytorch-cpu>=2.4,<=2.13.0  # on Linux, pip's torch brings several GB of GPU libraries
  - jupyterlab
  - ipykernel
  - ipywidgets
  - papermill
  - pytest
  - nbval
  - charset-normalizer
  - cloudpickle
  - filelock
  - jinja2
  - joblib>=1.4
  - narwhals>=2.0
  - openpyxl
  - statsmodels  # for causaldata
  - tqdm
  - pip
  # What conda-forge lacks, or has only in an older version. constraints.txt would replace the packages above.
  - pip:
      - gurobipy
      - gurobi-machinelearning
      - -e .[notebooks]  # adds highspy, pyscipopt and causaldata
