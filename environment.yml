# In a clone: conda env create -f environment.yml && conda activate erd3ro && erd3ro reproduce
name: erd3ro
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -c constraints.txt
      - -e .[notebooks]
