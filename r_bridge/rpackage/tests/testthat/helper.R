# The effect is 2.
study <- function(n = 400) {
  set.seed(1)
  d <- data.frame(x = rnorm(n), z = rnorm(n), site = sample(40, n, TRUE), w = runif(n, 0.5, 2))
  d$grade <- factor(sample(c("low", "mid", "high"), n, TRUE), c("low", "mid", "high"))
  d$day <- as.Date("2020-01-01") + sample(900, n, TRUE)
  d$flag <- runif(n) < 0.4
  d$treat <- rbinom(n, 1, plogis(0.5 * d$x))
  d$y <- 2 * d$treat + d$x + d$z + (d$grade == "high") + rnorm(n)
  d$time <- rexp(n, exp(0.3 * d$x))
  d$dead <- rbinom(n, 1, 0.7)
  d
}

d <- study()
quick <- function(formula, data = d, ...) cross_balance(formula, data, features = "all", folds = 1, ...)

expect_same_fit <- function(one, other) {
  expect_equal(confint(one), confint(other), tolerance = 1e-9)
  expect_equal(weights(one), weights(other), tolerance = 1e-8)
}

# The lines that a new R process prints.
in_new_process <- function(code, ...) {
  script <- tempfile(fileext = ".R")
  writeLines(c(paste0(".libPaths(", deparse1(.libPaths()), ")"), code), script)
  system2(file.path(R.home("bin"), "Rscript"), script, stdout = TRUE, stderr = TRUE, ...)
}
