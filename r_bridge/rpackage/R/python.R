# Find the Python side or set it up, and call it.

session <- new.env()

fail <- function(message, class) {
  stop(errorCondition(message, class = c(paste0("crossbal_", class), "crossbal_error")))
}

own_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(tools::R_user_dir("crossbal"), "python", program)
}

# Python is asked from another process, because R can load only one, and only once.
runs <- function(python, code) {
  nzchar(python) && file.exists(python) &&
    system2(python, c("-c", shQuote(code)), stdout = FALSE, stderr = FALSE) == 0
}

candidates <- function(...) {
  if (reticulate::py_available()) return(reticulate::py_exe())
  chosen <- Sys.getenv("RETICULATE_PYTHON")
  if (nzchar(chosen)) return(chosen)
  c(..., file.path(R.home(), "../../bin/python"), Sys.which(c("python3", "python")))
}

find_python <- function() {
  # A clone in the working folder is not an installation.
  installed <- "import importlib.metadata as m; m.version('crossbal')"
  Find(function(python) runs(python, installed), candidates(own_python()))
}

crossbal_available <- function() !is.null(session$bridge) || !is.null(find_python())

install_crossbal <- function(path = ".", python = NULL) {
  if (!file.exists(file.path(path, "crossbal", "version.py"))) {
    fail(paste0("'", path, "' is not a clone of crossbal; give its folder as path="), "setup_error")
  }
  recent <- function(program) runs(program, "import sys; assert sys.version_info >= (3, 11)")
  python <- Find(recent, if (is.null(python)) candidates() else python)
  if (is.null(python)) {
    fail("crossbal needs Python 3.11 or later; install it, or name it with python=", "setup_error")
  }
  step <- function(program, ...) {
    if (system2(program, shQuote(c("-m", ...))) != 0) {
      fail("the Python side could not be installed; the reason is printed above", "setup_error")
    }
  }
  # A Python that R is tied to gets the package itself; otherwise it has an environment of its own.
  if (!reticulate::py_available() && !nzchar(Sys.getenv("RETICULATE_PYTHON"))) {
    step(python, "venv", "--clear", dirname(dirname(own_python())))
    python <- own_python()
  }
  step(python, "pip", "install", "--quiet", paste0(normalizePath(path), "[data]"))
  invisible(python)
}

bridge <- function() {
  if (is.null(session$bridge)) {
    if (utils::packageVersion("reticulate") < "1.39") {
      fail("NumPy 2 needs reticulate 1.39 or later; run install.packages(\"reticulate\")", "setup_error")
    }
    python <- find_python()
    if (is.null(python)) {
      fail(paste0(
        "the Python package crossbal was not found (tried ", toString(candidates(own_python())),
        "); run crossbal::install_crossbal(\"the folder of your clone\")"
      ), "setup_error")
    }
    if (!reticulate::py_available()) reticulate::use_python(python, required = TRUE)
    session$bridge <- reticulate::import("r_bridge.serving", convert = FALSE)
    reg.finalizer(session, function(own) own$bridge$shut_down(), onexit = TRUE)
    session$functions <- unlist(reticulate::py_to_r(session$bridge$formula_functions()))
  }
  session$bridge
}

python_dict <- function(values) {
  reticulate::py_dict(as.list(names(values)), unname(values), convert = FALSE)
}

# A member of a result, or of the Python package if `owner` is NULL, called on any `arguments`.
serve <- function(owner, name, arguments = NULL, scope = list()) {
  serving <- bridge()$serve
  call <- if (!is.null(arguments)) {
    named <- nzchar(names_of(arguments))
    list(unname(arguments[!named]), python_dict(arguments[named]))
  }
  answer <- serving(if (!is.null(owner)) pointer(owner), name, call, python_dict(scope))
  report <- reticulate::py_to_r(reticulate::py_get_item(answer, 1L))
  for (message in report$warnings) warning(warningCondition(message, class = "crossbal_warning"))
  if (!is.null(report$error)) fail(report$error, report$class)
  if (report$value$kind != "method") {
    return(from_python(report$value, reticulate::py_get_item(answer, 0L)))
  }
  function(...) invoke(owner, name, list(...), parent.frame())
}

# A result carries its saved file, from which a new R process makes the Python object again.
pointer <- function(x) {
  state <- .subset2(x, "state")
  if (is.null(state$pointer) || reticulate::py_is_null_xptr(state$pointer)) {
    if (is.null(state$saved)) {
      fail("this object ended with the R process that made it; make it again", "data_error")
    }
    file <- tempfile()
    on.exit(unlink(file))
    writeBin(state$saved, file)
    state$pointer <- pointer(cb_load(file))
  }
  state$pointer
}
