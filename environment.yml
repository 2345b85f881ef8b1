# conda env create -f environment.yml: the versions that `make` installs, from the same pins.
name: polar-book
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
