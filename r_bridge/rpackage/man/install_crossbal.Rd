\name{install_crossbal}
\alias{install_crossbal}
\alias{crossbal_available}
\title{Find or set up the Python side}
\description{
The statistics are in the Python package crossbal. If reticulate has already started a Python, or
\env{RETICULATE_PYTHON} names one, that Python must have it. Otherwise the first that has it is taken:
the one that \code{install_crossbal} made, the one in R's own conda environment, or one on the path.

\code{install_crossbal} installs it from a clone, into a virtual environment under
\code{tools::R_user_dir("crossbal")}, or into the Python that R is tied to. Run it again after you
update the clone.
}
\usage{
crossbal_available()
install_crossbal(path = ".", python = NULL)
}
\arguments{
\item{path}{The folder of a clone of crossbal.}
\item{python}{The path of a Python of version 3.11 or later. By default it is looked for.}
}
\value{\code{crossbal_available} gives \code{TRUE} or \code{FALSE}, and \code{install_crossbal} the
path of the Python that now has the package.}
\examples{
crossbal_available()
}
