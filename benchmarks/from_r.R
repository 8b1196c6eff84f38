# Prints the median seconds of a fit from R and from Python, and the gap between their estimates.
# The argument is the library that holds the R package.
library(crossbal, lib.loc = commandArgs(TRUE))

set.seed(1)
rows <- 1e5
data <- as.data.frame(matrix(rnorm(rows * 50), rows))
data$treat <- rbinom(rows, 1, plogis(data$V1 / 2))
data$y <- data$V1 + data$V2^2 + data$treat + rnorm(rows)

from_r <- function() cross_balance(y ~ . | treat, data)$estimate
invisible(from_r()) # Python starts, and compiled code is loaded
main <- reticulate::import_main(convert = FALSE)
main$data <- reticulate::r_to_py(data)
reticulate::py_run_string("import crossbal")
from_python <- function() reticulate::py_eval("crossbal.cross_balance('y ~ . | treat', data).estimate")

times <- replicate(9, c(system.time(from_r())[[3]], system.time(from_python())[[3]]))
cat(apply(times, 1, median), abs(from_r() - from_python()))
