# Install the R package, and find or set up its Python side. In a clone, run
#   Rscript r_bridge/install.R
# or, within R, source("r_bridge/install.R").

local({
  if (!dir.exists("r_bridge/rpackage")) stop("run this in the folder of a clone of crossbal")
  if (file.access(.libPaths()[1], 2) != 0) {
    own <- path.expand(strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1])
    dir.create(own, showWarnings = FALSE, recursive = TRUE)
    .libPaths(c(own, .libPaths()))
  }
  least <- c(generics = "0.1", reticulate = "1.39")
  lacking <- Filter(
    function(name) !nzchar(system.file(package = name)) || packageVersion(name) < least[[name]],
    names(least)
  )
  if (length(lacking)) {
    if ("@CRAN@" %in% getOption("repos")) chooseCRANmirror(ind = 1)
    install.packages(lacking)
  }
  withCallingHandlers(
    install.packages("r_bridge/rpackage", repos = NULL, type = "source"),
    warning = function(w) stop("the R package could not be installed: ", conditionMessage(w))
  )
  if (!crossbal::crossbal_available()) crossbal::install_crossbal(".")
  message("crossbal is ready: library(crossbal)")
})
