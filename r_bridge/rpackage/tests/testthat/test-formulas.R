test_that("names come from the formula's environment, and a column wins", {
  made <- local({
    cutoff <- 0.25
    cuts <- list(k = c(-1, 0, 1))
    outside <- d$z
    x <- "not the column"
    y ~ I(x > cutoff) + I(x * cuts$k[3]) + outside + bs(w, knots = cuts$k[2] + 1) | treat
  })
  expect_same_fit(quick(made), quick(y ~ I(x > 0.25) + x + z + bs(w, knots = 1) | treat))
})

test_that("any function of R's gets the columns with their own types", {
  zeroed <- function(values, which) replace(values, which, 0)
  pair <- function(values) cbind(a = values, b = values^2)
  by_hand <- transform(d, a = zeroed(x, flag), year = factor(format(day, "%Y")), p = pnorm(z), w2 = w^2)
  expect_same_fit(
    quick(y ~ zeroed(x, flag) + factor(format(day, "%Y")) + stats::pnorm(z) + pair(w) | treat),
    quick(y ~ a + year + p + w + w2 | treat, by_hand)
  )
})

test_that("the dot leaves out an outcome that R computes", {
  halved <- function(values) values / 2
  fit <- quick(halved(y) ~ . | treat, d[c("y", "x", "treat")])
  expect_equal(fit$balance()$column, "x")
  expect_equal(2 * coef(fit), coef(quick(y ~ x | treat)))
})

test_that("the user's function hides one that is built in", {
  scale <- function(values) values^2
  expect_same_fit(quick(y ~ scale(x) | treat), quick(y ~ I(x^2) | treat))
})

test_that("dates compare with dates, and numbers keep all their digits", {
  start <- as.Date("2021-01-01")
  expected <- quick(y ~ x + late | treat, transform(d, late = day >= start))
  expect_same_fit(quick(y ~ x + I(day >= start) | treat), expected)
  expect_same_fit(quick(y ~ x + I(day >= as.Date("2021-01-01")) | treat), expected)
  tied <- eval(bquote(y ~ z + I(x >= .(d$x[1])) + I(x > .(d$x[2])) | treat))
  by_hand <- transform(d, a = x >= x[1], b = x > x[2])
  expect_same_fit(quick(tied), quick(y ~ z + a + b | treat, by_hand))
})

test_that("what cannot be read is named", {
  broken <- function(values) stop("no good")
  expect_error(quick(y ~ broken(x) | treat), "broken\\(x\\).*no good", class = "crossbal_formula_error")
  expect_error(quick(y ~ x + cluster(site) | treat), "cluster", class = "crossbal_formula_error")
  expect_error(quick(y ~ grde | treat), "did you mean 'grade'", class = "crossbal_formula_error")
})
