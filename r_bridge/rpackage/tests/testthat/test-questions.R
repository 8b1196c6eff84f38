test_that("a dose has a curve and a shift", {
  fit <- dose_response(y ~ x | z, d, curve = ~ z + I(z^2), features = "all")
  expect_equal(unname(coef(fit)), unname(coef(lm(y ~ z + I(z^2), d, weights = weights(fit)))))
  expect_equal(fit$curve(at = c(0, 1))$dose, c(0, 1))
  by <- cb_shift(y ~ x | z, d, by = 0.2, features = "all")
  expect_same_fit(cb_shift(y ~ x | z, d, to = function(dose) dose + 0.2, features = "all"), by)
  expect_error(cb_shift(y ~ x | z, d, to = function(dose) stop("no rule")), "no rule.*pmin")
  expect_error(cross_balance(y ~ x | z, d), "cb_shift for the effect")
})
