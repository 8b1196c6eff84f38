library(testthat)
library(crossbal)

test_check("crossbal")
