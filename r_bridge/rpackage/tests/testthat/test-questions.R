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

test_that("an instrument is a column or an expression", {
  d$took <- d$treat * (d$z > -0.5)
  fit <- complier_effect(y ~ x | took, d, instrument = treat, features = "all")
  gap <- function(v) unname(coef(lm(v ~ treat, d, weights = weights(fit)))[2])
  expect_equal(coef(fit)[["effect"]], gap(d$y) / gap(d$took))
  expect_same_fit(complier_effect(y ~ x | took, d, instrument = treat > 0, features = "all"), fit)
  expect_warning(weak <- complier_effect(y ~ x | flag, d, instrument = treat), "weak")
  expect_equal(unname(confint(weak)[1, ]), c(-Inf, Inf))
})

test_that("modifiers are terms, however they are written", {
  fit <- effect_modifiers(y ~ x | treat, d, by = z + I(z^2), features = "all")
  theirs <- coef(lm(y ~ treat * (z + I(z^2)), d, weights = weights(fit)))
  expect_equal(unname(coef(fit)), unname(theirs[c(2, 5, 6)]))
  terms <- c("z", "I(z^2)")
  expect_same_fit(effect_modifiers(y ~ x | treat, d, by = ~ z + I(z^2), features = "all"), fit)
  expect_same_fit(effect_modifiers(y ~ x | treat, d, by = terms, features = "all"), fit)
  expect_equal(fit$joint_test()$df, 2)
})

test_that("replicate weights are names, a pattern, a formula or a matrix", {
  drops <- outer(d$site %% 10, 0:9, "!=") * d$w * 10 / 9
  wide <- cbind(d, rep = drops)
  replicated <- function(given) {
    quick(y ~ x | treat, wide, sample_weight = w, replicate_weights = given, replicate_type = "jackknife")
  }
  fit <- replicated(drops)
  names <- paste0("rep.", 1:10)
  for (x in list("^rep", names, reformulate(names))) expect_same_fit(replicated(x), fit)
  totals <- tapply(fit$influence, d$site %% 10, sum)
  expect_equal(fit$std_error^2, 10 * var(as.vector(totals)))
})

test_that("survival has delayed entry, arms and subgroups, and a regression an offset", {
  d$exit <- d$time + (d$entry <- 0.1 * (d$site > 20))
  fit <- cb_survival(Surv(entry, exit, dead) ~ x | grade, d, by = flag, features = "all")
  expect_equal(names(coef(fit))[1], "FALSE: mid / low")
  expect_equal(nrow(fit$contrasts(at = 1)), 3)
  plain <- quick(dead ~ x | treat)
  theirs <- coef(glm(dead ~ treat, quasipoisson, d, weights(plain), offset = log(time)))
  for (offset in list(~ log(time), log(d$time))) {
    expect_equal(unname(coef(plain$regress(dead ~ treat, d, "poisson", offset = offset))), unname(theirs))
  }
})
