fit <- cross_balance(y ~ x + z + grade + flag + day | treat, d, estimand = "ate", sample_weight = w)

test_that("the generics agree with each other and with the weights", {
  table <- generics::tidy(fit, conf.level = 0.9)
  expect_named(table, c("term", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"))
  expect_equal(unname(coef(fit)["effect"]), unname(coef(lm(y ~ treat, d, weights = weights(fit)))[2]))
  expect_equal(confint(fit, "effect", 0.9), matrix(unlist(table[1, 6:7]), 1, dimnames = list("effect", c("5 %", "95 %"))))
  expect_output(print(fit), "effect of treat on y")
  expect_output(print(summary(fit)), "see fit\\$constraints")
  expect_equal(fit$conf_int(0.9), unlist(table[1, 6:7], use.names = FALSE))
})

test_that("a saved fit prints, plots and gives its weights in a new process", {
  files <- c(tempfile(), tempfile(), tempfile())
  saveRDS(fit, files[1])
  printed <- in_new_process(c(
    paste("files <-", deparse1(files)),
    "library(crossbal); fit <- readRDS(files[1]); print(fit); saveRDS(weights(fit), files[2])",
    "pdf(files[3]); plot(fit); invisible(dev.off())"
  ))
  expect_equal(printed, capture.output(print(fit)))
  expect_identical(readRDS(files[2]), weights(fit))
  expect_gt(file.size(files[3]), 20000)
})

test_that("each entry point gives its result", {
  groups <- subgroup_effects(y ~ x + z | treat, d, by = flag, features = "all", folds = 1)
  expect_equal(coef(groups[["TRUE"]]), coef(quick(y ~ x + z | treat, d[d$flag, ])))
  arms <- multi_arm(y ~ x + z | grade, d, features = "lasso")
  expect_named(coef(arms, reference = "low"), c("mid - low", "high - low"))
  expect_equal(arms$joint_test()$df, 2)
  expect_named(coef(multi_outcome(cbind(y, time) ~ x | treat, d, features = "all")), c("y", "time"))
  expect_same_fit(design_weights(treat ~ x + z, d)$analyse("y", d), quick(y ~ x + z | treat))
  expect_same_fit(
    cross_balance_matrix(d$y, as.matrix(d[c("x", "z")]), d$treat, features = "all", folds = 1, keep = 2),
    quick(y ~ x + z | treat)
  )
  lasting <- cb_survival(Surv(time, dead) ~ x | treat, d, features = Select("aic"))
  expect_named(coef(lasting), "hazard_ratio")
  expect_equal(unique(lasting$risk(at = c(0.5, 1))$time), c(0.5, 1))
  moved <- transport(y ~ x, d, c(x = 0.3), tolerance = 0)
  expect_equal(weighted.mean(d$x, weights(moved)), 0.3)
  expect_equal(unname(coef(fit$regress(y ~ treat, d))[2]), fit$estimate)
  expect_equal(aipw(y ~ x + z | treat, d, features = Learn("linear", "linear"))$estimate, 2, tolerance = 0.25)
  copies <- lapply(1:2, function(k) transform(d, z = z + k * x^2 / 10))
  pooled <- cb_pool(copies, analysis = function(copy) quick(y ~ x + z | treat, copy))
  expect_equal(pooled$estimate, mean(c(pooled$fits[[1]]$estimate, pooled$fits[[2]]$estimate)))
  expect_equal(compare(list(a = fit, b = pooled))$estimate, c(fit$estimate, pooled$estimate))
})

test_that("Table 1 is exported as it is from Python", {
  file <- tempfile(fileext = ".md")
  export(fit$table1(labels = c(x = "Exposure")), file)
  expect_match(readLines(file), "Exposure, mean \\(SD\\)", all = FALSE)
})

test_that("cobalt's table is ours", {
  skip_if_not_installed("cobalt")
  theirs <- cobalt::bal.tab(fit, un = TRUE)$Balance
  ours <- fit$table1(formatted = FALSE)
  expect_equal(theirs$Diff.Un, ours$smd_before, tolerance = 1e-8)
  expect_equal(theirs$Diff.Adj, ours$smd_after, tolerance = 1e-8)
})

test_that("without the Python side the error says what to run", {
  printed <- in_new_process(c(
    "Sys.setenv(RETICULATE_PYTHON = tempfile())",
    "tryCatch(crossbal::cb_data('nhefs'), crossbal_setup_error = function(e) cat(conditionMessage(e)))"
  ))
  expect_match(printed, "run crossbal::install_crossbal", all = FALSE)
})
