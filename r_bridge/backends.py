"""R's selectors, learners and weight solver, as implementations of crossbal's protocols."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossbal import BalanceProblem, OptionError, Solution, SolverError
from crossbal.extend import Floats, Ints, Predictor, check_choice, check_count, check_fraction
from r_bridge.errors import RError, RUnavailableError
from r_bridge.session import RFunction

_GLMNET = RFunction(
    "cv.glmnet",
    """function(X, y, family, w, folds, thresh) {
      # glmnet refuses one column, and ignores a constant one.
      padded <- if (ncol(X) == 1) cbind(X, 0) else X
      maxit <- if (thresh < 1e-7) 1e7 else 1e5
      cv <- function(...) glmnet::cv.glmnet(padded, y, family = family, weights = w,
                                            foldid = folds, ...)
      before <- glmnet::glmnet.control()
      fit <- if (is.null(before$thresh)) cv(thresh = thresh, maxit = maxit) else {
        # glmnet 5.0 deprecates the two arguments, and has them as session settings.
        on.exit(glmnet::glmnet.control(thresh = before$thresh, maxit = before$maxit))
        glmnet::glmnet.control(thresh = thresh, maxit = maxit)
        cv()
      }
      list(coef = as.numeric(coef(fit, s = "lambda.1se"))[seq_len(ncol(X) + 1)],
           lambda_1se = fit$lambda.1se, lambda_min = fit$lambda.min, error = fit$cvm)
    }""",
    ("glmnet",),
)
_REGRESSION = RFunction(
    "stats",
    """function(X, y, family, w, forward) {
      columns <- paste0("x", seq_len(ncol(X)))
      colnames(X) <- columns
      frame <- data.frame(y = y, X)
      everything <- reformulate(columns, "y")
      logistic <- binomial()
      if (any(w != 1)) {
        # binomial() takes weights for counts of trials, and rounds them in its AIC.
        logistic$initialize <- quasibinomial()$initialize
        logistic$aic <- function(y, n, mu, wt, dev) dev
      }
      first <- if (forward) y ~ 1 else everything
      fit <- if (family == "gaussian") lm(first, frame, weights = w)
             else glm(first, logistic, frame, weights = w)
      if (forward) {
        fit <- step(fit, everything, direction = "forward", trace = 0)
        return(match(attr(terms(fit), "term.labels"), columns))
      }
      p <- summary(fit)$coefficients[, 4]
      list(p = as.numeric(p[columns]), coef = as.numeric(coef(fit)))
    }""",
)
_FOREST = RFunction(
    "grf",
    """function(X, y, w, trees, seed) {
      grf::regression_forest(X, y, sample.weights = w, num.trees = trees, seed = seed,
                             num.threads = 1, compute.oob.predictions = FALSE)
    }""",
    ("grf",),
)
_FOREST_PREDICTIONS = RFunction(
    "grf", "function(fit, X) predict(fit, X, num.threads = 1)$predictions", ("grf",)
)
_SBW = RFunction(
    "sbw",
    """function(Z, tolerance, positive, solver) {
      library(sbw)  # it finds Matrix and quadprog only on the search path
      colnames(Z) <- paste0("z", seq_len(ncol(Z)))
      fit <- sbw::sbw(
        as.data.frame(Z),
        bal = list(bal_cov = colnames(Z), bal_alg = FALSE, bal_tol = tolerance, bal_std = "manual"),
        wei = list(wei_sum = TRUE, wei_pos = positive),
        sol = list(sol_nam = solver, sol_dis = FALSE),
        par = list(par_est = "aux", par_tar = rep(0, ncol(Z))), mes = FALSE
      )
      fit$dat_weights$sbw_weights
    }""",
)
# How closely each solver, with sbw's settings, meets a constraint.
_SBW_ACCURACY = {"quadprog": 1e-7, "osqp": 0.05}
# osqp stops on absolute errors, and gets much closer when the features are this large.
_SBW_FEATURE_SIZE = 20
_NO_ZERO = "sbw refuses a tolerance of zero with quadprog; use a small one, or Sbw('osqp')"


def _linear_predictor(coef: Floats, family: str) -> Predictor:
    def predict(X: Floats) -> Floats:
        score = coef[0] + X @ coef[1:]
        return np.exp(-np.logaddexp(0, -score)) if family == "binomial" else score

    return predict


def _regression(X: Floats, y: Floats, family: str, weights: Floats, forward: bool) -> Any:
    return _REGRESSION(X=X, y=y, family=family, w=weights / weights.mean(), forward=forward)


@dataclass(frozen=True)
class Glmnet:
    """`cv.glmnet` at `lambda.1se` on crossbal's inner folds: a selector and a learner.

    Parameters
    ----------
    thresh : float
        glmnet's convergence threshold. Its own default, 1e-7, is faster, but loose enough to move
        the chosen penalty now and then.
    """

    thresh: float = 1e-11

    def __post_init__(self) -> None:
        check_fraction("thresh", self.thresh)

    def cv(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> dict[str, Floats]:
        """glmnet's `coef` (intercept first), `lambda_1se`, `lambda_min` and `error` curve."""
        folds = np.unique(fold_ids, return_inverse=True)[1] + 1
        return _GLMNET(X=X, y=y, family=family, w=sample_weight, folds=folds, thresh=self.thresh)

    def select(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> Ints:
        fit = self.cv(X, y, family=family, sample_weight=sample_weight, fold_ids=fold_ids)
        return np.flatnonzero(fit["coef"][1:])

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        fit = self.cv(X, y, family=family, sample_weight=sample_weight, fold_ids=fold_ids)
        return _linear_predictor(fit["coef"], family)


@dataclass(frozen=True)
class Step:
    """`step`, forward from the empty model: a selector."""

    def select(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> Ints:
        return _regression(X, y, family, sample_weight, True).astype(np.intp) - 1


@dataclass(frozen=True)
class Lm:
    """`lm` or `glm` on all columns: a learner, and a selector of those with `p < alpha`."""

    alpha: float = 0.05

    def __post_init__(self) -> None:
        check_fraction("alpha", self.alpha)

    def select(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> Ints:
        return np.flatnonzero(_regression(X, y, family, sample_weight, False)["p"] < self.alpha)

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        coef = _regression(X, y, family, sample_weight, False)["coef"]
        return _linear_predictor(np.nan_to_num(coef), family)  # aliased columns have NA


@dataclass(frozen=True)
class Grf:
    """grf's `regression_forest`, for the outcome or the treatment: a learner."""

    num_trees: int = 2000

    def __post_init__(self) -> None:
        object.__setattr__(self, "num_trees", check_count("num_trees", self.num_trees, 2))

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        weights = sample_weight if np.ptp(sample_weight) > 0 else None
        forest = _FOREST(X=X, y=y, w=weights, trees=self.num_trees, seed=seed)
        return lambda rows: _FOREST_PREDICTIONS(fit=forest, X=rows)


@dataclass(frozen=True)
class Sbw:
    """sbw's stable balancing weights: a weight solver.

    sbw cannot relax a problem, so an infeasible fold is relaxed by the native solver.

    Parameters
    ----------
    solver : {"quadprog", "osqp"}
        quadprog is exact, but builds n × n matrices and refuses a tolerance of zero. osqp is much
        faster, and meets the constraints only roughly.
    """

    solver: str = "quadprog"

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, tuple(_SBW_ACCURACY))

    def solve(self, problem: BalanceProblem) -> Solution | None:
        if problem.dispersion != "variance" or np.ptp(problem.share) > 1e-12 * problem.share[0]:
            raise OptionError(
                "sbw has neither entropy weights nor sampling weights; use solver='native'"
            )
        bounded = np.isfinite(problem.bound)
        exact = self.solver == "quadprog" and not problem.bound[bounded].all()
        if exact and not problem.bound[bounded].any():
            raise OptionError(_NO_ZERO)
        unit = problem.unit[bounded] / _SBW_FEATURE_SIZE
        try:
            weights = replace(_SBW, packages=("sbw", self.solver))(
                Z=(problem.X[:, bounded] - problem.target[bounded]) / unit,
                tolerance=problem.bound[bounded] / unit,
                positive=problem.nonnegative,
                solver=self.solver,
            )
        except (RError, RUnavailableError) as error:
            if exact:  # installing what is missing would not help
                raise OptionError(_NO_ZERO) from error
            if isinstance(error, RUnavailableError):
                raise
            raise SolverError(str(error)) from error
        return Solution(weights * len(weights), accuracy=_SBW_ACCURACY[self.solver])
