"""What the results share that hold one outcome's mean in each group."""

from dataclasses import dataclass

import pandas as pd

from crossbal.inference.analysis import Analysis
from crossbal.inference.means import Means
from crossbal.numerics.arrays import Floats
from crossbal.numerics.parallel import Workers
from crossbal.questions.bootstrap import Bootstrap, run_bootstrap
from crossbal.questions.common.comparison import Comparison, splits_table
from crossbal.questions.regression.result import Regressable
from crossbal.reports.weighted import Weighted


@dataclass(frozen=True, eq=False, repr=False)
class Analysed(Regressable, Weighted):
    _question: Comparison
    _analysis: Analysis

    @property
    def _means(self) -> Means:
        return self._analysis.means

    @property
    def _binary(self) -> bool:
        return self._analysis.binary

    @property
    def _outcome(self) -> tuple[str, Floats]:
        return self._analysis.name, self._analysis.values

    @property
    def splits(self) -> pd.DataFrame:
        """The estimates of each repeat."""
        return splits_table(self._analysis)

    def bootstrap(
        self,
        draws: int = 1000,
        refit: bool = True,
        n_jobs: int = 1,
        *,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Resample rows, or clusters, for percentile intervals.

        Parameters
        ----------
        draws : int
            How many resamples.
        refit : bool
            Split and build the features anew in each draw, or only solve for the weights.
        n_jobs : int
            Processes; -1 for all. It never changes the draws.
        seed : int, optional
            By default the fit's.
        progress : bool, optional
            By default a bar appears on long work, in a terminal or a notebook.

        Examples
        --------
        >>> fit.bootstrap(20, refit=False).draws.shape
        (20, 3)
        """
        return run_bootstrap(self._analysis, draws, refit, seed, Workers(n_jobs, progress))
