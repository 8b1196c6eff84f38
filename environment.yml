# Python and a current R, with all that the R package and the bridge's tests need from conda-forge:
#   micromamba create -y -p ./.renv -f environment.yml
name: crossbal
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  - r-base=4.5
  - rpy2
  - r-reticulate
  - r-generics
  - r-glmnet
  - r-grf
  - r-quadprog
  - r-survey
  - r-survival
  - r-mice
  - r-did
  - r-testthat
  - r-haven
  - r-bit64
  - r-tibble
  - r-data.table
