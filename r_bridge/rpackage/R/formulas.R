# A formula goes to Python as text, with the variables of its environment beside it. A call of a
# function that Python lacks stays here: Python asks for its value on the rows in use.

BETWEEN_TERMS <- c("~", "|", "+", "-", "*", "/", ":", "^", "(", "%in%")
WITHIN_TERMS <- c("%%", "%/%", "!", "&", "==", "!=", "<", "<=", ">", ">=", "cbind", "Surv")
# These mean something special to R's models, and must not pass for plain covariates.
SPECIALS <- c("offset", "strata", "cluster")
KEEP_LABELS <- c("factor", "as.factor", "Surv")

deparsed <- function(x) {
  paste(trimws(deparse(x, 500L, backtick = TRUE, control = "digits17")), collapse = " ")
}

built_in <- function(name, env) {
  own <- get0(name, env, mode = "function")
  packaged <- is.null(own) || is.primitive(own) || isS4(own) || isNamespace(environment(own))
  known <- c(BETWEEN_TERMS, WITHIN_TERMS, SPECIALS, session$functions)
  sub("^(base|stats|splines|rms|survival)::", "", name) %in% known && packaged
}

# Python holds every column as numbers or categories, with dates and durations in days.
restored <- function(values, like) {
  if (is.character(like)) return(as.character(values))
  if (is.logical(like)) return(as.logical(values))
  if (inherits(like, "Date")) return(.Date(values))
  if (inherits(like, "POSIXct")) return(.POSIXct(round(values * 86400, 5), attr(like, "tzone")))
  if (inherits(like, "difftime")) return(`units<-`(.difftime(values, "days"), units(like)))
  values
}

computed <- function(call, inputs, env) {
  evaluate <- function(columns) {
    tryCatch({
      values <- Map(restored, lapply(columns, from_python), inputs)
      value <- eval(call, stats::setNames(values, names(inputs)), env)
      if (NCOL(value) > 1) to_python(unclass(value)) else list(as_column(value))
    }, error = conditionMessage)
  }
  bridge()$computed(reticulate::r_to_py(evaluate, convert = TRUE), as.list(names(inputs)))
}

# Gives the formula's `text` and `scope`, and the `quantities`: columns that it computes with.
read_formula <- function(formula, data, env) {
  if (!is.null(environment(formula))) env <- environment(formula)
  found <- list(scope = list(), quantities = character())
  remember <- function(name, value) {
    if (!is.atomic(value) || NCOL(value) > 1) {
      fail(paste0("'", name, "' in the formula is no column of the data, and no vector"), "formula_error")
    }
    found$scope[name] <<- list(if (!is.null(value)) bridge()$variable(as_column(value), NROW(data)))
  }
  value_of <- function(name) if (name %in% names(data)) data[[name]] else get0(name, env)
  visit <- function(part, computing) {
    if (is.name(part)) {
      name <- as.character(part)
      if (computing) found$quantities <<- c(found$quantities, name)
      outside <- nzchar(name) && name != "." && !name %in% names(data) && exists(name, env)
      if (outside && !is.function(get(name, env))) remember(name, get(name, env))
    }
    if (!is.call(part)) return(part)
    head <- if (is.name(part[[1]])) as.character(part[[1]]) else deparsed(part[[1]])
    if (built_in(head, env)) {
      within <- if (head %in% BETWEEN_TERMS) computing else !sub(".*::", "", head) %in% KEEP_LABELS
      return(as.call(c(part[[1]], lapply(as.list(part)[-1], visit, within))))
    }
    label <- gsub("[`\\]", "", deparsed(part))
    names <- if (head == "$") all.vars(part[[2]]) else all.vars(part)
    by_row <- function(x) is.atomic(x) && NCOL(x) == 1 && length(x) == NROW(data)
    inputs <- Filter(by_row, sapply(names, value_of, simplify = FALSE))
    lapply(lapply(names(inputs), as.name), visit, !grepl("as_factor$", head))
    if (length(inputs)) {
      found$scope[[label]] <<- computed(part, inputs, env)
    } else {
      remember(label, tryCatch(eval(part, env), error = function(e) {
        fail(paste0("the term '", label, "' cannot be evaluated: ", conditionMessage(e)), "formula_error")
      }))
    }
    as.name(label)
  }
  parts <- as.list(formula)
  if (length(parts) == 3) parts[[2]] <- visit(parts[[2]], TRUE)
  parts[[length(parts)]] <- visit(parts[[length(parts)]], FALSE)
  c(found, text = deparsed(if (length(parts) == 3) as.call(parts) else parts[[2]]))
}
