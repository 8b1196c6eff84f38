"""What a feature builder is given and returns, and the seams for selectors and learners."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar, runtime_checkable

from numpy.typing import ArrayLike

from crossbal.errors import OptionError, is_number
from crossbal.models.lasso import LassoFit, cv_lasso
from crossbal.numerics.arrays import Floats, Ints, Mask, Predictor
from crossbal.numerics.matrices import Matrix, dense, is_sparse, read_only
from crossbal.options import ModelFamily, WeightFamily

T = TypeVar("T")
AVOID = "avoid"


@dataclass(frozen=True, eq=False)
class Training:
    """The rows outside one fold: all that a feature builder may see.

    Attributes
    ----------
    X : ndarray of shape (n, p)
        The dictionary on these rows. A builder of your own gets a dense copy of a sparse one.
    names : tuple of str
        The dictionary's column names.
    outcome : ndarray of shape (n,)
        NaN outside the source group, and everywhere for `design_weights`.
    source : boolean ndarray of shape (n,)
        The group that will be weighted: the controls, for the ATT. The other rows are in
        the target.
    sample_weight : ndarray of shape (n,)
        Positive; all ones if none were given.
    inner_folds : ndarray of shape (n,)
        Up to ten folds for tuning, stratified by group. They never divide a cluster, or the copies
        of a row in a bootstrap draw.
    seed : int
        For any randomness of the builder's own.
    repeat, fold : int
        Which split, and which of its folds the features are for, from 0.
    other_outcomes : tuple of ndarray of shape (n,)
        One for each other group that has outcomes on these rows, and NaN outside it: the treated's,
        for the ATT. They include the treatment's effect.
    clusters : ndarray of shape (n,), or None
        A number for each row's cluster. The copies of a row in a bootstrap draw share one.

    Examples
    --------
    >>> training = next(fit.each_fold()).training
    >>> training.names, training.lasso("outcome").support.tolist()
    (('x1', 'x2', 'x3'), [0, 1])
    """

    X: Matrix
    names: tuple[str, ...]
    outcome: Floats
    source: Mask
    sample_weight: Floats
    inner_folds: Ints
    seed: int
    repeat: int = 0
    fold: int = 0
    other_outcomes: tuple[Floats, ...] = ()
    clusters: Ints | None = None
    _fitted: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict, init=False, repr=False)

    def task(self, reason: str) -> tuple[Mask | slice, Floats, ModelFamily]:
        """The rows, the response and the family of the `"outcome"` or `"treatment"` model."""
        if reason == "outcome":
            return self.source, self.outcome[self.source], "gaussian"
        return slice(None), 1.0 - self.source, "binomial"

    def _as_dense(self, user: str) -> "Training":
        """The same rows and fitted models, for code that expects an array."""
        if not is_sparse(self.X):
            return self
        copy = replace(self, X=read_only(dense(self.X, user)))
        object.__setattr__(copy, "_fitted", self._fitted)
        return copy

    def once(self, key: Hashable, fit: Callable[[], T], swap: Callable[[T], T] | None = None) -> T:
        """`fit()`, worked out once for all the builders that ask with this `key`.

        For a model of the treatment, `swap` gives the same model with the groups exchanged. The
        ATE, which weights each group in turn, then fits it only once.
        """
        if key not in self._fitted:
            self._fitted[key] = fit(), swap
        return self._fitted[key][0]

    def share_treatment_models(self, other: "Training") -> None:
        """Take over the treatment models of the same rows and source, with another outcome."""
        for key, fitted in list(other._fitted.items()):
            if isinstance(key, tuple) and "treatment" in key:
                self._fitted[key] = fitted

    def mirror(self, other: "Training") -> None:
        """Take over the treatment models of the same rows with the other group as the source."""
        for key, (model, swap) in other._fitted.items():
            if swap is not None:
                self._fitted[key] = swap(model), None

    def lasso(self, reason: str, family: ModelFamily | WeightFamily | None = None) -> LassoFit:
        """The cross-validated lasso of that model, by default in the family that `task` gives."""
        rows, y, usual = self.task(reason)
        family = family or usual

        def fit() -> LassoFit:
            weights, folds = self.sample_weight[rows], self.inner_folds[rows]
            return cv_lasso(self.X[rows], y, family=family, sample_weight=weights, fold_ids=folds)

        symmetric = (reason, family) == ("treatment", "binomial")
        return self.once(("lasso", reason, family), fit, _negated if symmetric else None)


def on_dense_rows(function: Predictor, user: str) -> Predictor:
    """For a function that needs an array, and may look at all its rows together."""
    return lambda X: function(dense(X, user))


def _negated(fit: LassoFit) -> LassoFit:
    names = ("coef", "intercept", "coef_min", "intercept_min")
    return replace(fit, **{name: -getattr(fit, name) for name in names})


@dataclass(frozen=True)
class Score:
    """A learned feature.

    Attributes
    ----------
    name : str
        Shown in `fit.selected`.
    function : callable
        From dictionary rows, of shape (m, p), to their m values.
    reason : str
        `"outcome"` for a prognostic score and `"treatment"` for the odds of being outside the
        source group, which is how `aipw` tells them apart; otherwise any label. With a `price`,
        `"avoid"` aims the score at zero, to keep weight off the rows where it is positive.
    limit : float
        Larger values are cut to this, and counted in a warning.
    price : float
        With `Features(loose=True)`: the most that the weights pay, in half their mean square, to
        remove a standard deviation of its imbalance. By default its tolerance must be met.
    penalty : float
        With `Features(loose=True)`: the weights minimise `Σ w² + penalty × imbalance²`, as for
        `"auto"`'s scores. For a score that is the outcome's mean it is 1 over the noise's variance.
        The score should not overfit, since its values on the training rows help to set its aim.

    Examples
    --------
    >>> cb.Score("product", lambda X: X[:, 0] * X[:, 1]).function(np.array([[2.0, 3.0]])).tolist()
    [6.0]
    """

    name: str
    function: Predictor
    reason: str = "learned"
    limit: float = math.inf
    price: float = math.inf
    penalty: float = math.inf

    def __post_init__(self) -> None:
        if not (is_number(self.penalty) and self.penalty > 0):
            raise OptionError(
                f"the score {self.name!r} has penalty={self.penalty!r}; give a number above zero, "
                "or leave it out to have the score's tolerance met"
            )


@dataclass(frozen=True)
class Features:
    """What to balance in one fold.

    Attributes
    ----------
    columns : mapping of str to column numbers
        Dictionary columns, by the reason for which they were chosen.
    scores : sequence of Score
        Learned features.
    uses_outcome : bool
        Whether outcomes shaped the choice, in which case `folds=1` gives a warning.
    own_aim : bool
        Aim the columns at the fold's own target rows, as is done beside scores. A builder that
        gives scores in only some folds should set it, so that all folds aim alike.
    loose : bool
        Also balance the other columns, as far as the rows allow, as `"auto"` does. The scores are
        then evaluated on every row, and one with a `price` must leave its argument unchanged. A
        builder's own columns are loose too, if it gives a score with a `penalty`.
    noise : float
        The outcome's residual standard deviation. A prognostic score that has a `price` and no
        `penalty` gets 1 over its square, so that an imbalance may be left that is small beside it.

    Examples
    --------
    >>> list(cb.Features({"known confounders": [0, 2]}, uses_outcome=False).columns)
    ['known confounders']
    """

    columns: Mapping[str, ArrayLike] = field(default_factory=dict)
    scores: Sequence[Score] = ()
    uses_outcome: bool = True
    own_aim: bool = False
    loose: bool = False
    noise: float = 0.0


@runtime_checkable
class FeatureBuilder(Protocol):
    """Anything that can be passed as `features=`.

    Examples
    --------
    >>> class FirstThree:
    ...     def build(self, training):
    ...         return cb.Features({"known": [0, 1, 2]})
    >>> fit = cb.cross_balance("y ~ x1 + x2 + x3 | treat", data, features=FirstThree())
    >>> set(fit.selected["reason"])
    {'known'}
    """

    def build(self, training: Training) -> Features:
        """Choose or learn the features from the training rows."""
        ...


@runtime_checkable
class Selector(Protocol):
    """Anything that can be passed to `Select`.

    Examples
    --------
    >>> class Everything:
    ...     def select(self, X, y, **options):
    ...         return range(X.shape[1])
    >>> fit = cb.cross_balance("y ~ x1 + x2 | treat", data, features=cb.Select(Everything()))
    >>> round(fit.estimate, 2)
    0.39
    """

    def select(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints
    ) -> ArrayLike:
        """Return the numbers of the columns that predict `y`.

        `family` is `"gaussian"` for the outcome and `"binomial"` for the treatment.
        """
        ...


@runtime_checkable
class Learner(Protocol):
    """Anything, other than a scikit-learn estimator, that can be passed to `Learn`.

    Examples
    --------
    >>> class Line:
    ...     def learn(self, X, y, **options):
    ...         return lambda new: new @ np.linalg.lstsq(X, y - y.mean())[0]
    >>> fit = cb.cross_balance("y ~ x1 + x2 | treat", data, features=cb.Learn(Line(), None))
    >>> round(fit.estimate, 2)
    0.4
    """

    def learn(
        self, X: Floats, y: Floats, *, family: str, sample_weight: Floats, fold_ids: Ints, seed: int
    ) -> Predictor:
        """Return a function from rows to the mean of `y`: a probability if `"binomial"`."""
        ...
