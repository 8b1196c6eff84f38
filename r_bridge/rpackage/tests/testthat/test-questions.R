test_that("a dose has a curve and a shift", {
  fit <- dose_response(y ~ x | z, d, curve = ~ z + I(z^2), features = "all")
  expect_equal(unname(coef(fit)), unname(coef(lm(y ~ z + I(z^2), d, weights = weights(fit)))))
  expect_equal(fit$curve(at = c(0, 1))$dose, c(0, 1))
  by <- cb_shift(y ~ x | z, d, by = 0.2, features = "all")
  expect_same_fit(cb_shift(y ~ x | z, d, to = function(dose) dose + 0.2, features = "all"), by)
  expect_error(cb_shift(y ~ x | z, d, to = function(dose) stop("no rule")), "no rule.*pmin")
  expect_error(cross_balance(y ~ x | z, d), "cb_shift for the effect")
})

test_that("a panel has its difference in differences", {
  long <- rbind(transform(d, year = 1, y = x), transform(d, year = 2))
  long <- transform(long, id = seq_len(nrow(d)), start = 2 * (z > 0))
  fit <- cb_did(y ~ 1 | start, long, unit = id, time = year)
  expect_equal(unname(coef(fit)), unname(coef(lm(I(y - x) ~ I(z > 0), d))[2]))
  expect_equal(fit$event_study()$event_time, 0)
  expect_equal(nobs(fit), nrow(d))
  expect_equal(weights(fit)[["2_2"]], rep(1, nrow(d)))
  expect_error(cb_did(y ~ 1 | start, long), "cb_did follows")
})

test_that("strategies are a named list", {
  long <- rbind(transform(d, visit = 1, a = z > 0), transform(d, visit = 2, a = x > median(x)))
  long$id <- seq_len(nrow(d))
  fit <- over_time(y ~ 1 | a, long, unit = id, time = visit, strategies = list(never = 0, late = c(0, 1)), folds = 1)
  kept <- d[d$z <= 0, ]
  expect_equal(unname(coef(fit)), unname(diff(tapply(kept$y, kept$x > median(d$x), mean)))[[1]])
  expect_equal(fit$means()$strategy, c("never", "late"))
})
