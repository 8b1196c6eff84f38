\name{crossbal-results}
\alias{crossbal-results}
\alias{tidy}
\alias{tidy.crossbal}
\alias{coef.crossbal}
\alias{confint.crossbal}
\alias{weights.crossbal}
\alias{nobs.crossbal}
\alias{plot.crossbal}
\alias{summary.crossbal}
\alias{bal.tab.crossbal}
\alias{compare}
\alias{export}
\alias{plot_balance}
\alias{plot_estimates}
\alias{cb_load}
\title{Read, plot and save a result}
\description{
A result answers to R's usual generics. Everything else that it has in Python follows a dollar sign,
as in \code{fit$estimate}, \code{fit$table1()}, \code{fit$methods()} and
\code{fit$report("report.html")}. One subgroup or outcome is \code{fit[["its label"]]}.

\code{saveRDS} keeps the whole result, and \code{fit$save(path)} writes a file that both
\code{cb_load} and Python open. Either holds the covariates and outcomes, so treat it as you would
the data.
}
\usage{
\method{summary}{crossbal}(object, ...)
\method{coef}{crossbal}(object, ...)
\method{confint}{crossbal}(object, parm, level = 0.95, ...)
\method{tidy}{crossbal}(x, conf.int = TRUE, conf.level = 0.95, ...)
\method{weights}{crossbal}(object, ...)
\method{nobs}{crossbal}(object, ...)
\method{plot}{crossbal}(x, ...)
\method{bal.tab}{crossbal}(x, s.d.denom = "pooled", binary = "std", ...)
compare(...)
plot_balance(...)
plot_estimates(...)
export(...)
cb_load(path)
}
\arguments{
\item{object, x}{A result.}
\item{parm}{The rows to give, by name or number.}
\item{level, conf.level}{The level of the intervals.}
\item{conf.int}{Whether to give the intervals.}
\item{s.d.denom, binary}{As in cobalt. The defaults are the conventions of \code{x$table1()}.}
\item{path}{A file that a result's \code{save} wrote.}
\item{...}{The arguments of the Python function or method. \code{compare} and the two plots take a
  named list of results; \code{export} takes a table or a result, and a file name.}
}
\value{
\code{tidy} gives a data frame with broom's column names; for a survival result, it, \code{coef} and
\code{confint} give the hazard ratio. \code{weights} gives one weight for each row of the data, and
\code{NA} where a row was left out. \code{plot} draws the balance plot, or the result's own, on the
current device. It returns the figure, whose \code{$savefig("figure.pdf")} writes it in full quality.
}
\examples{
if (crossbal_available()) {
  fit <- cross_balance(case ~ age + parity | I(induced > 0), infert, features = "all")
  print(tidy(fit))
  print(head(weights(fit)))
  print(fit$table1())
  plot(fit)
}
}
