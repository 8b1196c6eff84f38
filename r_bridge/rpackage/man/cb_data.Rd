\name{cb_data}
\alias{cb_data}
\title{The manual's data sets}
\description{Load one of the data sets in the Python module \code{crossbal.datasets}.}
\usage{cb_data(name, ...)}
\arguments{
\item{name}{\code{"nhefs"}, \code{"lalonde"}, \code{"rotterdam"}, \code{"union_wages"},
  \code{"minimum_wage"}, \code{"health_survey"} (simulated)
  or \code{"nhanes_binge"} (downloaded once).}
\item{...}{The loader's options, such as \code{controls = "experiment"} for \code{"lalonde"}.}
}
\value{A data frame.}
\examples{
if (crossbal_available()) head(cb_data("health_survey"))
}
