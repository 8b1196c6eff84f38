test_that("a factor keeps its order of levels, and rows that are left out have NA", {
  d$grade[1:5] <- NA
  expect_warning(fit <- quick(y ~ x + grade | treat, d), "5 of 400", class = "crossbal_warning")
  expect_equal(fit$balance()$column, c("x", "grade[mid]", "grade[high]"))
  expect_equal(which(is.na(weights(fit))), 1:5)
  expect_equal(nobs(fit), 395)
  expect_equal(row.names(fit$to_frame()), row.names(d)[-(1:5)])
  expect_equal(fit$to_frame()$grade, d$grade[-(1:5)])
})

test_that("options take a column bare, in quotes, in a variable or as a vector", {
  expected <- quick(y ~ x + z | treat, cluster = "site", sample_weight = "w")
  name <- "site"
  expect_same_fit(cross_balance(y ~ x + z | treat, d, features = "all", folds = 1, cluster = site, sample_weight = 2 * w), expected)
  expect_same_fit(quick(y ~ x + z | treat, cluster = name, sample_weight = d$w), expected)
  expect_same_fit(quick(y ~ x + z | treat, cluster = ~site, sample_weight = w), expected)
  kept <- cross_balance(y ~ x | treat, d, features = "lasso", keep = z + I(w^2), seed = 3, repeats = 2)
  expect_setequal(subset(kept$selected, reason == "kept")$column, c("z", "I(w^2)"))
})

test_that("tibbles, data.tables, long integers and one-column matrices arrive", {
  expected <- quick(y ~ x + grade + day | treat, cluster = site)
  d$x <- cbind(d$x)
  d$unused <- as.list(d$z)
  d$site <- bit64::as.integer64("12345678901234500") + d$site
  expect_same_fit(quick(y ~ x + grade + day | treat, tibble::as_tibble(d), cluster = site), expected)
  d$x <- c(d$x)
  expect_same_fit(quick(y ~ x + grade + day | treat, data.table::as.data.table(d), cluster = site), expected)
  expect_error(quick(y ~ unused | treat, d), "one number or label", class = "crossbal_data_error")
})

test_that("haven's labels make categories, and its missing values are missing", {
  expected <- suppressWarnings(quick(y ~ x + grade | treat, transform(d, x = replace(x, 1:9, NA))))
  d$code <- haven::labelled(10 * as.numeric(d$grade), c(low = 10, mid = 20, high = 30))
  d$treat <- haven::labelled(d$treat, c(no = 0, drug = 1))
  d$x <- haven::labelled_spss(replace(d$x, 1:9, c(rep(-99, 8), haven::tagged_na("a"))), na_values = -99)
  expect_warning(fit <- quick(y ~ x + code | treat, d), "'x' in 9")
  expect_same_fit(fit, expected)
  expect_equal(fit$balance()$column, c("x", "code[mid]", "code[high]"))
  expect_same_fit(quick(y ~ I(code >= 30) | treat, d), quick(y ~ I(grade == "high") | treat))
})

test_that("advice can be typed in R, and works", {
  d$age <- replace(round(50 + 10 * d$z), 1:12, 999)
  said <- tryCatch(quick(y ~ age | treat, d), crossbal_warning = conditionMessage)
  advised <- str2lang(paste0("quick(y ~ age | treat, d, ", sub(".*pass ", "", said), ")"))
  expect_warning(eval(advised), "12 of 400 rows have missing")
  expect_error(quick(y ~ x | treat, weights = w), "use sample_weight=", class = "crossbal_option_error")
  error <- expect_error(quick(y ~ x | treat, nonnegative = "no"), class = "crossbal_option_error")
  expect_equal(conditionMessage(error), "nonnegative must be TRUE or FALSE, not 'no'")
})

test_that("haven's labels, and labels=, reach tables and paragraphs", {
  skip_if_not_installed("haven")
  d <- study()
  d$treat <- haven::labelled(d$treat, c(Usual = 0, Vegan = 1), label = "Diet")
  d$sex <- haven::labelled(rep(0:1, length.out = nrow(d)), c(Male = 0L, Female = 1L))
  attr(d$x, "label") <- "\u00c2ge"
  haven::write_dta(d[c("y", "x", "sex", "treat")], file <- tempfile(fileext = ".dta"))
  d <- haven::read_dta(file)
  exported <- function(table, ...) {
    export(table, file <- tempfile(fileext = ".md"), ...)
    paste(readLines(file, encoding = "UTF-8"), collapse = "\n")
  }
  fit <- cross_balance(y ~ x + sex | treat, d, features = "all", labels = c(y = "Weight"))
  expect_match(fit$methods(), "effect of Diet on Weight .* were \u00c2ge and sex")
  expect_true("sex: Female" %in% fit$table1()$variable)
  expect_equal(fit$tidy()$term, c("effect", "mean_y1", "mean_y0"))
  expect_match(exported(fit$tidy()), "Mean, Vegan")
  later <- list(x = "Years", treat = c("0" = "Meat"))
  expect_match(exported(fit$table1(), labels = later), "weighting: Meat.*Years, mean")
  expect_match(exported(fit, digits = 4), sprintf("%.4f (", coef(fit)[[1]]), fixed = TRUE)
  expect_match(design_weights(treat ~ x, d)$methods(), "Diet = Vegan")
  other <- cross_balance(y ~ x | treat, d, features = "all", treated = 0)
  expect_false(grepl("Vegan", exported(rbind(fit$tidy(), other$tidy()))))
})
