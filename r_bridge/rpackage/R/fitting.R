# The entry points. Their options are Python's, which checks them.

BY_ROW <- c(
  "sample_weight", "frequency", "cluster", "strata", "fpc", "folds", "by", "unit", "time", "instrument"
)

# A column's name or a number as it is; a vector as a column; a list as a pair, for transport.
by_row <- function(x) {
  if (inherits(x, "formula")) return(to_python(all.vars(x)))
  if (is.list(x) && !is.object(x)) return(do.call(reticulate::tuple, unname(lapply(x, by_row))))
  if (length(x) <= 1 || is.data.frame(x)) return(to_python(unname(x)))
  if (is.character(x) && length(x) <= 9) as.list(x) else as_column(x) # the names of a few columns
}

# haven's value labels make categories, but not of a column that the formula computes with.
unlabelled <- function(data, names) {
  data <- as.data.frame(data)
  for (name in intersect(names, names(data))) {
    if (is.null(codes <- attr(data[[name]], "labels", exact = TRUE))) next
    attr(data[[name]], "crossbal_labels") <- codes # still the words for its values
    attr(data[[name]], "labels") <- NULL
  }
  data
}

invoke <- function(owner, name, arguments, env, by_rows = BY_ROW) {
  bridge()
  if (inherits(arguments$replicate_weights, "formula")) {
    arguments$replicate_weights <- all.vars(arguments$replicate_weights)
  }
  frames <- vapply(arguments, is.data.frame, TRUE)
  data <- if (any(frames)) arguments[frames][[1]]
  scope <- list()
  for (i in which(vapply(arguments, inherits, TRUE, "formula") & !names_of(arguments) %in% by_rows)) {
    read <- read_formula(arguments[[i]], data, env)
    arguments[[i]] <- read$text
    arguments[frames] <- lapply(arguments[frames], unlabelled, read$quantities)
    scope[names(read$scope)] <- read$scope
  }
  rows <- names_of(arguments) %in% by_rows
  arguments[rows] <- lapply(arguments[rows], by_row)
  arguments[!rows] <- lapply(arguments[!rows], to_python)
  serve(owner, name, arguments, scope)
}

# An option that names columns takes them bare, and as in lm a column wins over a variable.
options_of <- function(data, env, ...) {
  written <- as.list(substitute(list(...)))[-1]
  options <- lapply(seq_along(written), function(i) {
    name <- names_of(written)[i]
    own <- written[[i]]
    columns <- any(all.vars(own) %in% names(data)) && !(is.call(own) && deparsed(own[[1]]) %in% c("~", "$"))
    # Such as WeightIt's `weights = w`, for which Python names our option.
    if (columns && is.name(own) && !exists(as.character(own), env)) return(as.character(own))
    if (!columns || !name %in% c(BY_ROW, "keep")) return(...elt(i))
    if (name == "keep") return(stats::as.formula(call("~", own), env))
    if (is.name(own)) as.character(own) else eval(own, data, env)
  })
  stats::setNames(options, names(written))
}

entry_point <- function(name) {
  function(formula, data, ...) {
    env <- parent.frame()
    invoke(NULL, name, c(list(formula, data), options_of(data, env, ...)), env)
  }
}

cross_balance <- entry_point("cross_balance")
aipw <- entry_point("aipw")
subgroup_effects <- entry_point("subgroup_effects")
multi_arm <- entry_point("multi_arm")
multi_outcome <- entry_point("multi_outcome")
design_weights <- entry_point("design_weights")
cb_survival <- entry_point("survival")
cb_did <- entry_point("did")
over_time <- entry_point("over_time")
dose_response <- entry_point("dose_response")
complier_effect <- entry_point("complier_effect")

# Here `by` is the terms of a formula: bare, after a tilde, or as text.
effect_modifiers <- function(formula, data, by, ...) {
  env <- parent.frame()
  written <- substitute(by)
  tilde <- is.call(written) && identical(written[[1]], as.name("~"))
  if (!tilde && any(all.vars(written) %in% names(data))) by <- stats::as.formula(call("~", written), env)
  arguments <- c(list(formula, data, by = by), options_of(data, env, ...))
  invoke(NULL, "effect_modifiers", arguments, env, setdiff(BY_ROW, "by"))
}

# Python calls `to` with the doses, and gets a vector or an error's message.
cb_shift <- function(formula, data, to = NULL, ...) {
  env <- parent.frame()
  if (is.function(to)) {
    rule <- to
    to <- bridge()$rule(function(doses) {
      tryCatch(array(as.numeric(rule(as.vector(doses)))), error = conditionMessage)
    })
  }
  invoke(NULL, "shift", c(list(formula, data, to = to), options_of(data, env, ...)), env)
}

transport <- function(formula, source, target, ...) {
  env <- parent.frame()
  invoke(NULL, "transport", c(list(formula, source, target), options_of(source, env, ...)), env)
}

cross_balance_matrix <- function(y, X, treatment, ...) {
  options <- list(...)
  if (is.numeric(options$keep)) options$keep <- options$keep - 1 # Python counts from 0
  if (isS4(X)) X <- reticulate::r_to_py(X)
  invoke(NULL, "cross_balance_matrix", c(list(as_column(y), X, as_column(treatment)), options), NULL)
}

cb_pool <- function(fits, analysis = NULL, ...) {
  if (!is.null(analysis)) fits <- lapply(fits, analysis)
  invoke(NULL, "pool", list(if (inherits(fits, "crossbal")) fits else unname(unclass(fits)), ...), NULL)
}

passed_on <- function(name) function(...) invoke(NULL, name, list(...), parent.frame())

Select <- passed_on("Select")
Learn <- passed_on("Learn")
compare <- passed_on("compare")
plot_balance <- passed_on("plot_balance")
plot_estimates <- passed_on("plot_estimates")
export <- function(...) invisible(invoke(NULL, "export", list(...), NULL))
cb_load <- function(path) serve(NULL, "load", list(path.expand(path)))

cb_data <- function(name, ...) {
  found <- serve(NULL, paste0("datasets.", name))
  if (is.function(found)) found(...) else found
}
