# R's generics for the results.

`$.crossbal` <- function(x, name) serve(x, name)

`[[.crossbal` <- function(x, i, ...) if (is.character(i)) serve(x, i) else .subset2(x, i)

.DollarNames.crossbal <- function(x, pattern = "") {
  grep(pattern, grep("^[^_]", members(x), value = TRUE), value = TRUE)
}

members <- function(x) reticulate::py_list_attributes(pointer(x))

summary.crossbal <- function(object, ...) {
  text <- reticulate::py_to_r(bridge()$text(pointer(object)))
  structure(text, class = "crossbal_summary")
}

print.crossbal_summary <- function(x, ...) {
  writeLines(unclass(x))
  invisible(x)
}

print.crossbal <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

# A survival result has many tables; its coefficient is the hazard ratio.
estimates <- function(x, level, ...) {
  x[[if ("hazard_ratio" %in% members(x)) "hazard_ratio" else "tidy"]](level = level, ...)
}

tidy.crossbal <- function(x, conf.int = TRUE, conf.level = 0.95, ...) {
  table <- estimates(x, conf.level, ...)
  attr(table, "crossbal_layout") <- NULL
  names(table) <- sub("^(std|p|conf)_", "\\1.", names(table))
  if (conf.int) table else table[!startsWith(names(table), "conf.")]
}

term_names <- function(table) {
  do.call(paste, c(table[seq_len(match("estimate", names(table)) - 1)], sep = ": "))
}

coef.crossbal <- function(object, ...) {
  table <- estimates(object, 0.95, ...)
  stats::setNames(table$estimate, term_names(table))
}

confint.crossbal <- function(object, parm, level = 0.95, ...) {
  table <- estimates(object, level, ...)
  limits <- cbind(table$conf_low, table$conf_high)
  percent <- paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
  dimnames(limits) <- list(term_names(table), percent)
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

# A vector; or a table, where there are several sets of weights.
weights.crossbal <- function(object, ...) {
  if (is.data.frame(found <- object$weights)) found else unname(found)
}

nobs.crossbal <- function(object, ...) {
  if (is.data.frame(found <- weights(object))) nrow(found) else sum(!is.na(found))
}

print.crossbal_figure <- function(x, ...) {
  grid::grid.newpage()
  grid::grid.raster(reticulate::py_to_r(bridge()$pixels(pointer(x))))
  invisible(x)
}

plot.crossbal <- function(x, ...) {
  if (inherits(x, "crossbal_figure")) return(print(x))
  own <- intersect(c("plot", "plot_balance"), members(x))
  print(if (length(own)) x[[own[1]]](...) else plot_estimates(x, ...))
}

# With table1()'s conventions, unless others are asked for.
bal.tab.crossbal <- function(x, s.d.denom = "pooled", binary = "std", ...) {
  frame <- x$to_frame(base_weights = TRUE)
  frame <- frame[frame$base_weights > 0, ]
  covariates <- frame[unique(x$table1(formatted = FALSE)$variable)]
  covariates[] <- lapply(covariates, function(own) {
    if (is.factor(own)) factor(own, ordered = FALSE) else as.numeric(own)
  })
  cobalt::bal.tab(
    covariates, treat = frame[[1]], weights = frame$weights / frame$base_weights,
    s.weights = frame$base_weights, s.d.denom = s.d.denom, binary = binary, method = "weighting", ...
  )
}
