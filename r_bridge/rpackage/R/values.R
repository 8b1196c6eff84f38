# R's values as Python's, and back.

names_of <- function(x) if (is.null(names(x))) character(length(x)) else names(x)

as_column <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  wanted <- c("class", "levels", "units", "labels", "na_values", "na_range")
  kept <- as.list(attributes(x))[intersect(wanted, names(attributes(x)))]
  kept <- c(kept, list(label_names = names(kept$labels)))
  if (is.logical(x)) kept$class <- "logical"
  kept <- lapply(Filter(length, kept), function(own) {
    lapply(unname(own), function(item) if (!is.na(item)) item)
  })
  texts <- NULL
  if (!is.atomic(x) || is.complex(x) || NCOL(x) > 1) {
    values <- matrix(0, NROW(x), 2) # refused if it is used
    kept <- list()
  } else if (is.character(x)) {
    x <- enc2utf8(as.vector(unclass(x)))
    texts <- unique(x[!is.na(x)])
    values <- array(match(x, texts, nomatch = 0L))
    texts <- as.list(texts)
  } else {
    values <- array(as.vector(unclass(x), if (is.double(x)) "double" else "integer"))
  }
  bridge()$column(values, python_dict(kept), texts)
}

# haven's, of the variable and of its values.
labels_of <- function(x) {
  label <- attr(x, "label", exact = TRUE)
  codes <- c(attr(x, "labels", exact = TRUE), attr(x, "crossbal_labels"))
  codes <- codes[!is.na(codes)]
  found <- Filter(length, list(
    label = if (is.character(label)) as.list(enc2utf8(label[!is.na(label)])),
    labels = as.list(unname(codes)), label_names = as.list(enc2utf8(as.character(names(codes))))
  ))
  if (length(found)) python_dict(lapply(found, unname))
}

as_frame <- function(x) {
  rows <- attr(x, "row.names")
  rows <- if (identical(rows, seq_len(nrow(x)))) nrow(x) else as.list(as.character(rows))
  columns <- unname(lapply(x, as_column))
  labels <- unname(lapply(x, labels_of))
  bridge()$frame(columns, as.list(enc2utf8(names(x))), rows, attr(x, "crossbal_layout"), labels)
}

to_python <- function(x) {
  if (inherits(x, "crossbal")) return(pointer(x))
  if (is.null(x) || inherits(x, "python.builtin.object") || isS4(x)) return(x)
  if (is.language(x)) return(deparsed(if (inherits(x, "formula")) x[[length(x)]] else x))
  if (is.data.frame(x) || is.matrix(x)) return(as_frame(as.data.frame(x)))
  if (is.function(x)) fail("an R function cannot be an option here", "option_error")
  if (inherits(x, "difftime")) x <- as.numeric(x, units = "days")
  if (is.factor(x)) x <- as.character(x)
  if (is.atomic(x) && length(x) == 1 && is.null(names(x))) return(if (!is.na(x)) as.vector(x))
  items <- lapply(x, to_python)
  if (is.null(names(items))) items else python_dict(items)
}

from_python <- function(found, object = NULL) {
  values <- as.vector(found$values)
  values[is.nan(values)] <- NA
  levels <- as.character(found$levels)
  value <- switch(found$kind,
    plain = return(found$value),
    numeric = values,
    logical = as.logical(values),
    character = levels[values],
    factor = factor(levels[values], levels, ordered = found$ordered),
    date = if (all(values %% 1 == 0, na.rm = TRUE)) .Date(values) else .POSIXct(values * 86400, "UTC"),
    list = {
      items <- lapply(seq_along(found$items), function(i) {
        key <- if (is.null(found$names)) i - 1L else found$names[[i]]
        from_python(found$items[[i]], reticulate::py_get_item(object, key))
      })
      single <- vapply(items, function(item) is.atomic(item) && length(item) == 1, TRUE)
      if (!length(items)) character() else if (all(single)) unlist(items) else items
    },
    frame = structure(
      list2DF(lapply(found$columns, from_python)),
      crossbal_layout = found$layout
    ),
    object = structure(
      list(state = list2env(list(pointer = object, saved = found$saved), parent = emptyenv())),
      class = c(paste0("crossbal_", found$class), "crossbal")
    )
  )
  if (length(found$names)) names(value) <- unlist(found$names)
  if (length(found$rows)) row.names(value) <- unlist(found$rows)
  value
}
