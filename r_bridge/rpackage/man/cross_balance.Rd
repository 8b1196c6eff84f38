\name{cross_balance}
\alias{cross_balance}
\alias{aipw}
\alias{subgroup_effects}
\alias{multi_arm}
\alias{multi_outcome}
\alias{design_weights}
\alias{cb_survival}
\alias{dose_response}
\alias{cb_shift}
\alias{cb_did}
\alias{over_time}
\alias{complier_effect}
\alias{effect_modifiers}
\alias{transport}
\alias{cross_balance_matrix}
\alias{cb_pool}
\alias{Select}
\alias{Learn}
\title{Estimate a treatment effect by cross-balancing}
\description{
\code{cross_balance} weights the groups so that they match on what predicts the outcome, as learned
from other rows of the data. It gives an effect, an interval, and weights that you can inspect.

\code{subgroup_effects} does so within each level of \code{by}, \code{multi_arm} for three or more
treatments, \code{multi_outcome} for \code{cbind(y1, y2)}, and \code{cb_survival} for
\code{Surv(time, event)} or \code{Surv(entry, exit, event)}. \code{design_weights} needs no outcome, and takes
\code{treatment ~ covariates}. \code{transport} estimates the mean of a target that has no outcomes,
and takes \code{outcome ~ covariates}. \code{aipw} is augmented inverse probability weighting.
\code{cb_pool} combines the fits of imputed copies by Rubin's rules. \code{Select} and \code{Learn}
make values for \code{features}.

\code{dose_response} gives the curve of a treatment that is a number, and \code{cb_shift} the effect
of moving it \code{by} an amount or \code{to} new values. \code{cb_did} is difference in differences,
and \code{over_time} compares a named list of \code{strategies}; both take long data, whose
\code{unit} and \code{time} you name. \code{complier_effect} needs an \code{instrument}, and
\code{effect_modifiers} says how an effect varies with the terms \code{by}.
}
\usage{
cross_balance(formula, data, ...)
subgroup_effects(formula, data, ...)
multi_arm(formula, data, ...)
multi_outcome(formula, data, ...)
cb_survival(formula, data, ...)
dose_response(formula, data, ...)
cb_shift(formula, data, to = NULL, ...)
cb_did(formula, data, ...)
over_time(formula, data, ...)
complier_effect(formula, data, ...)
effect_modifiers(formula, data, by, ...)
design_weights(formula, data, ...)
aipw(formula, data, ...)
transport(formula, source, target, ...)
cross_balance_matrix(y, X, treatment, ...)
cb_pool(fits, analysis = NULL, ...)
Select(...)
Learn(...)
}
\arguments{
\item{formula}{\code{outcome ~ covariates | treatment}. Names that are not columns come from the
  formula's environment, as in \code{lm}. \code{bs} and \code{ns} need no package.}
\item{data, source}{A data frame, tibble or data.table.}
\item{to}{A function from the doses to their new values.}
\item{by}{The modifiers, as in \code{by = age + sex}.}
\item{target}{A data frame with the covariates, or a named vector of published means.}
\item{y, treatment}{Vectors with one value for each row of \code{X}.}
\item{X}{A matrix, a sparse matrix or a data frame of covariates.}
\item{fits}{A list of fits; or, with \code{analysis}, of imputed copies of the data.}
\item{analysis}{A function from one copy to its fit.}
\item{...}{The options of the Python function, which the manual lists in full. The commonest are
  below.}
}
\section{Options}{
\describe{
\item{\code{estimand}}{\code{"att"} (the default), \code{"atc"}, \code{"ate"} or \code{"ato"}: the
  effect on the treated, the controls, everyone, or the overlap population.}
\item{\code{treated}, \code{control}}{The levels to compare, unless the treatment is 0/1 or logical.}
\item{\code{features}}{What to balance: \code{"auto"} (the default), \code{"lasso"}, \code{"aic"},
  \code{"lm"}, \code{"forest"}, \code{"all"}, or the result of \code{Select} or \code{Learn}.}
\item{\code{keep}}{Terms that are always balanced, as in \code{keep = age + sex}.}
\item{\code{sample_weight}, \code{frequency}, \code{cluster}, \code{strata}, \code{fpc},
  \code{by}, \code{instrument}}{A column, bare or in quotes, or a vector with one value for each
  row.}
\item{\code{replicate_weights}}{Column names, a regular expression or a table; it needs
  \code{replicate_type}.}
\item{\code{missing}}{\code{"drop"} (the default, with a warning), \code{"raise"} or
  \code{"indicator"}.}
\item{\code{na_values}}{Codes that mean a missing value, as in \code{list(age = 999)}.}
\item{\code{labels}}{Names for people in tables, plots and reports, as in
  \code{c(age = "Age", "sex[1]" = "Female")}. By default, haven's labels.}
\item{\code{seed}}{Drives the folds and the learners. \code{set.seed} has no effect on a fit.}
}
}
\section{Conditions}{
Warnings have the class \code{crossbal_warning}. Errors have the class \code{crossbal_error}, and a
narrower one such as \code{crossbal_data_error}, \code{crossbal_formula_error},
\code{crossbal_option_error}, \code{crossbal_infeasible_error} or \code{crossbal_setup_error}.
}
\value{An object of class \code{\link[=crossbal-results]{crossbal}}.}
\references{
Jin, Y. and Zubizarreta, J. R. (2025). Cross-balancing for data-informed design and efficient
analysis of observational studies. arXiv:2511.15896.
}
\examples{
if (crossbal_available()) {
  births <- transform(infert, low_education = education != "12+ yrs")
  fit <- cross_balance(case ~ age + parity + low_education | I(induced > 0), births,
                       features = "lasso", cluster = stratum)
  print(fit)
}
}
