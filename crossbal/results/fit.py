"""The result of a fit."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.analyses.contrasts import Inference, effect_table, headline, values_table
from crossbal.analyses.review import relaxed_features
from crossbal.arrays import Floats
from crossbal.errors import OptionError
from crossbal.estimation.estimate import Estimate
from crossbal.features.builders import public_form
from crossbal.parallel import Workers
from crossbal.results import diagnostics, migration
from crossbal.results.bootstrap import Bootstrap, run_bootstrap
from crossbal.results.folds import Fold, each_fold
from crossbal.results.page import report_html, summary_html
from crossbal.results.sensitivity import Sensitivity, analyse_sensitivity
from crossbal.results.summary import summary_text
from crossbal.storage.archive import Savable
from crossbal.storage.codec import stored
from crossbal.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("fit")
@dataclass(frozen=True, eq=False, repr=False)
class Fit(Inference, Savable):
    """An estimate with its weights and diagnostics. Every table that it gives is a fresh copy.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave.
    """

    _estimate: Estimate
    warnings: tuple[str, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _estimate=migration.upgraded(state["_estimate"]))

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates with intervals: Wald's, unless they rest on few rows or few events.

        The rows are `effect`, `mean_y1` and `mean_y0`, and for a 0/1 outcome `risk_ratio` and
        `odds_ratio`, whose `std_error` and `statistic` are on the log scale. `transport` has the
        one row `mean`.
        """
        return effect_table(self._estimate, level)

    def _on_input(self, values: Any, name: str | int) -> pd.Series:
        study = self._estimate.plan.study
        index = study.origin.index
        series = pd.Series(values, index=study.rows, name=name, copy=True)
        return series.reindex(range(len(index))).set_axis(index.copy())

    @property
    def weights(self) -> pd.Series:
        """On the input's index: of mean 1 in each group, and NaN on rows that were left out.

        They include any sampling weights, and are averaged over repeats. For `transport` they are
        the source sample's.
        """
        groups = self._estimate.plan.study.groups
        return self._on_input(self._estimate.weights * np.bincount(groups)[groups], "weight")

    def _influence(self) -> Floats:
        return headline(len(self._estimate.means)) @ self._estimate.influence

    @property
    def influence(self) -> pd.Series:
        """Each row's share of the error of `estimate`, on the input's index; NaN if left out.

        Their squares sum to the variance; with clusters, sum them by cluster first and multiply by
        `G / (G - 1)`. For `transport` these are the source sample's, and `target_influence` has the
        rest.
        """
        return self._on_input(self._influence(), "influence")

    @property
    def target_influence(self) -> pd.Series | None:
        """For `transport`, the influence values of the target sample, on its index."""
        study = self._estimate.plan.study
        if (index := study.origin.target_index) is None:
            return None
        values = pd.Series(
            self._influence(), study.rows - len(study.origin.index), name="influence"
        )
        return values.reindex(range(len(index))).set_axis(index.copy())

    @property
    def folds(self) -> pd.Series:
        """Each row's fold, from 0 or in the user's labels; with repeats, in the first split."""
        plan = self._estimate.plan
        return self._on_input(diagnostics.fold_names(plan)[plan.labels[0]], "fold")

    @property
    def all_folds(self) -> pd.DataFrame:
        """As `folds`, with one column for each repeat."""
        plan = self._estimate.plan
        names = diagnostics.fold_names(plan)
        columns = {r: self._on_input(names[split], r).array for r, split in enumerate(plan.labels)}
        return pd.DataFrame(columns, index=plan.study.origin.index.copy())

    @property
    def splits(self) -> pd.DataFrame:
        """The estimates of each repeat."""
        found = self._estimate
        return values_table(found.by_repeat, found.plan.study.binary).rename_axis("repeat")

    @property
    def features(self) -> tuple[Any, ...]:
        """The fit's builders: a `Select`, a `Learn`, your own, `"auto"` or `"all"`."""
        return tuple(map(public_form, self._estimate.plan.settings.builders))

    def each_fold(self) -> Iterator[Fold]:
        """The inputs of each fold's stages, for each source group and repeat."""
        return each_fold(self._estimate)

    @property
    def selected(self) -> pd.DataFrame:
        """One row for each balanced `column`, `fold` and `reason`, with its `source` and `repeat`.

        The fold is the one in which the column is balanced. Learned scores are listed too.
        """
        return diagnostics.selected_table(self._estimate.plan)

    @property
    def selection_agreement(self) -> float:
        """The mean Jaccard index of two folds' columns: 1 if all agree, NaN without a pair."""
        return diagnostics.selection_agreement(self._estimate.plan)

    @property
    def constraints(self) -> pd.DataFrame:
        """Each fold's balance conditions in pooled SDs, the largest dual value first."""
        return diagnostics.constraints_table(self._estimate)

    @property
    def dropped(self) -> dict[str, str]:
        """The constant and duplicate columns that were left out of the dictionary, and why."""
        return {
            name: "constant" if twin is None else f"duplicate of {twin}"
            for name, _, twin in self._estimate.plan.study.dictionary.dropped
        }

    @property
    def effective_sample_size(self) -> pd.Series:
        """Kish's `(Σw)² / Σw²` for each group."""
        return diagnostics.sizes_table(self._estimate)["effective size"]

    @property
    def relaxed(self) -> tuple[str, ...]:
        """The features whose tolerance could not be met in some fold, the worst first."""
        return tuple(relaxed_features(self._estimate))

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """One row for each dictionary column, selected or not.

        `smd_*` is treated minus control (or target minus source) over `pooled_sd`, and
        `variance_ratio_*` is in the same order. `ks_*` is the Kolmogorov-Smirnov distance. `dual`
        is the mean absolute dual value over folds: what the column's condition costs.
        `all_levels` adds the reference levels of factors, which have no column of their own.
        """
        return diagnostics.balance_table(self._estimate, all_levels)

    def plot_balance(self, ax: Any = None, *, top: int = 25) -> "Figure":
        """A Love plot, with one panel for the selected columns and one for the others.

        Parameters
        ----------
        ax : Axes or a pair of Axes, optional
            Where to draw.
        top : int
            How many columns each panel names: the worst, before or after weighting. The others
            share a strip.
        """
        from crossbal.results.love_plot import plot_balance

        return plot_balance(self.balance(all_levels=True), top, ax)

    def plot_weights(self, ax: Any = None) -> "Figure":
        """A histogram of the weights of each group that is weighted."""
        from crossbal.results.plots import plot_weights

        return plot_weights(self._estimate, ax)

    def plot_overlap(self, ax: Any = None, *, column: str | None = None) -> "Figure":
        """Both groups' distributions of a propensity score, or of a column, before and after."""
        from crossbal.results.plots import plot_overlap

        return plot_overlap(self._estimate, column, ax)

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
        """
        return run_bootstrap(self._estimate, draws, refit, seed, Workers(n_jobs, progress))

    def sensitivity(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        level: float = 0.95,
        null: float = 0.0,
    ) -> Sensitivity:
        """Bound the estimate under an unmeasured confounder.

        Parameters
        ----------
        cf_y : float
            The share of the outcome's residual variance that the confounder explains.
        cf_d : float
            The share of the true weights' mean square that is due to it.
        rho : float
            The correlation of the two errors that it causes; 1 is the worst case.
        level : float
            Of the one-sided confidence limit of each bound.
        null : float
            The value that the robustness value refers to.
        """
        return analyse_sensitivity(self._estimate, cf_y, cf_d, rho, level, null)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, replacing any file at `path`."""
        if not isinstance(path, str | os.PathLike):
            raise OptionError(f"path must be a file name, such as 'report.html', not {path!r}")
        file, page = (
            Path(path).expanduser(),
            report_html(self._estimate, self.warnings, __version__),
        )
        try:
            file.write_bytes(page.encode(errors="replace"))
        except OSError as error:
            raise OptionError(
                f"the report cannot be written to {str(file)!r} ({error.strerror}); give a file in "
                "a folder that exists and is writable"
            ) from error
        return file

    def __repr__(self) -> str:
        return summary_text(self._estimate, self.warnings)

    def _repr_html_(self) -> str:
        return summary_html(self._estimate, self.warnings)
