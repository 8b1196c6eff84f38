"""The values that options can take, as types, so that an editor completes them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

Estimand = Literal["att", "atc", "ate", "ato", "ATT", "ATC", "ATE", "ATO"]
EstimandAlias = Literal["atet", "atu", "atec", "overlap", "ATET", "ATU", "ATEC"]
ArmsEstimand = Literal["ate", "att", "ato", "ATE", "ATT", "ATO"]
Inference = Literal["population", "sample"]
ToleranceScale = Literal["pooled", "source", "target", "raw"]
Missing = Literal["drop", "raise", "indicator"]
MissingOutcome = Literal["drop", "weight"]
LonelyCluster = Literal["raise", "adjust", "certain"]
ReplicateType = Literal["jackknife", "brr", "fay", "bootstrap", "sdr"]
RecipeName = Literal["auto", "lasso", "aic", "lm", "forest", "all"]
SelectorName = Literal["lasso", "aic", "lm"]
SelectedBy = Literal["union", "outcome", "treatment"]
TreatmentModel = Literal["logistic", "linear"]
LearnerName = Literal["forest", "boosting", "lasso", "linear"]
ModelFamily = Literal["gaussian", "binomial"]
WeightFamily = Literal["weights"]
Censoring = Literal["independent", "covariates"]
ComparisonUnits = Literal["never", "not_yet"]
BasePeriod = Literal["varying", "universal"]
OutcomeTiming = Literal["end", "event"]
Incomplete = Literal["drop", "keep"]
Ties = Literal["efron", "breslow"]
RegressionFamily = Literal["gaussian", "binomial", "poisson"]
EffectScale = Literal["difference", "risk_ratio", "odds_ratio"]
BalanceStatistic = Literal["smd", "variance_ratio", "ks"]
BalanceView = Literal["variables", "columns"]


class HasColumns(Protocol):
    """A pandas or Polars frame, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


Data: TypeAlias = HasColumns | Mapping[str, Any]
Levels: TypeAlias = Hashable | Sequence[Hashable]
Terms: TypeAlias = str | int | Sequence[str | int]
Tolerance: TypeAlias = float | Mapping[str, float] | Literal["tune"]
Codes: TypeAlias = Levels | Mapping[str, Levels]
Labels: TypeAlias = Mapping[Any, str | Mapping[Any, str] | None] | pd.Series
Extra: TypeAlias = str | Sequence[str] | Data | pd.Series | tuple[Data, Data]
# A column's name or one value for each row; for two samples, perhaps a pair of these.
ByRow: TypeAlias = str | ArrayLike | tuple[str | ArrayLike | None, str | ArrayLike | None]
# Column names, a regular expression that finds them, or a table of values.
Columns: TypeAlias = str | Sequence[str] | pd.Index | pd.DataFrame | ArrayLike
