"""What every result with weights can show."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.analyses.contrasts import values_table
from crossbal.analyses.review import relaxed_features
from crossbal.errors import OptionError
from crossbal.estimation.estimate import Estimate
from crossbal.features.builders import public_form
from crossbal.parallel import Workers
from crossbal.results import diagnostics, migration
from crossbal.results.bootstrap import Bootstrap, run_bootstrap
from crossbal.results.folds import Fold, each_fold
from crossbal.results.page import report_html, summary_html
from crossbal.results.summary import Summary
from crossbal.storage.archive import Savable
from crossbal.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Savable):
    """Weights and their diagnostics. Every table that it gives is a fresh copy."""

    _estimate: Estimate
    warnings: tuple[str, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _estimate=migration.upgraded(state["_estimate"]))

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _figures(self) -> dict[str, "Figure"]:
        """Those of the result itself, for its report, by their headings."""
        return {}

    def _on_input(self, values: Any, name: Any, total: bool = False) -> pd.Series:
        """The copies of a collapsed row give their `total`, or the first one's value."""
        study = self._estimate.plan.study
        index, (rows, first) = study.origin.index, np.unique(study.rows, return_index=True)
        values = np.add.reduceat(values, first) if total else values[first]
        series = pd.Series(values, index=rows, name=name)
        return series.reindex(range(len(index))).set_axis(index.copy())

    @property
    def weights(self) -> pd.Series:
        """On the input's index: of mean 1 in each group, and NaN on rows that were left out.

        They include any sampling weights, and are averaged over repeats. A row without an outcome
        has 0. With `frequency=` a row has the sum over its copies. For `transport` they are the
        source sample's.
        """
        return self._on_input(self._estimate.row_weights, "weight", total=True)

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
        is the mean absolute dual value over folds: what the column's condition costs. With several
        arms each measure is the largest over all pairs.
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
        from crossbal.results.overlap_plot import plot_overlap

        return plot_overlap(self._estimate, column, ax)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page, replacing any file at `path`."""
        if not isinstance(path, str | os.PathLike):
            raise OptionError(f"path must be a file name, such as 'report.html', not {path!r}")
        file, page = (
            Path(path).expanduser(),
            report_html(self._estimate, self._summary(), self._figures(), __version__),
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
        return str(self._summary())

    def _repr_html_(self) -> str:
        return summary_html(self._summary())


class Analysed(Weighted):
    """Weights with the means of an outcome."""

    @property
    def splits(self) -> pd.DataFrame:
        """The estimates of each repeat."""
        found, study = self._estimate, self._estimate.plan.study
        table = values_table(found.by_repeat, study.binary, study.origin.levels)
        return table.rename_axis("repeat")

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
