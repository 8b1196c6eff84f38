"""What every result with weights can show."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.frame import on_input
from crossbal.data.reading.further import extra_variables
from crossbal.diagnostics import balance as diagnostics
from crossbal.diagnostics.description import describe
from crossbal.diagnostics.folds import Fold, each_fold
from crossbal.diagnostics.frame import weighted_frame
from crossbal.errors import check_flag
from crossbal.numerics.arrays import Floats
from crossbal.options import Extra, Labels
from crossbal.recipes.builders import public_form
from crossbal.recipes.protocols import FeatureBuilder
from crossbal.reports.balanced import Balanced
from crossbal.reports.framing import Question
from crossbal.reports.page import Picture
from crossbal.reports.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WEIGHTED_FIELDS = "question=_question design=_design warnings"  # of a subclass's record


@dataclass(frozen=True, eq=False, repr=False)
class Weighted(Balanced):
    """Weights and their diagnostics. Every table that it gives is a fresh copy."""

    _question: Question
    _design: Design
    warnings: tuple[str, ...]

    @property
    def _outcome(self) -> tuple[str, Floats]:
        """The name and the values of the one that its folds show."""
        study = self._design.study
        return next(iter(study.outcomes.values.items()), ("", np.zeros(len(study))))

    def _summarised(
        self,
        title: str,
        table: pd.DataFrame | None,
        findings: Sequence[str] = (),
        splits: pd.Series | None = None,
    ) -> Summary:
        own = Summary(title, table, findings, warnings=self.warnings)
        return summarise(self._design, self._framing, own, splits)

    def _variables(self, extra: Any, denominator: str, with_quartiles: bool) -> pd.DataFrame:
        others = extra_variables(self._design.study, extra)
        return describe(self._design, others, denominator, with_quartiles)

    def _sizes(self) -> pd.DataFrame:
        return diagnostics.table1_sizes(self._design)

    def _overlap(self) -> list[Any]:
        return [
            Picture("Overlap of the groups, before and after weighting", self.plot_overlap),
            Picture("Histogram of the weights", self.plot_weights),
        ]

    def _on_input(self, values: Any, name: Any, total: bool = False) -> pd.Series:
        return on_input(self._design.study, values, name, total)

    @property
    def weights(self) -> pd.Series:
        """On the input's index: of mean 1 in each group, and NaN on rows that were left out.

        They include any sampling weights, and are averaged over repeats. A row without an outcome
        has 0. With `frequency=` a row has the sum over its copies. For `transport` they are the
        source sample's.
        """
        return self._on_input(self._design.row_weights, "weight", total=True)

    @property
    def folds(self) -> pd.Series:
        """Each row's fold, from 0 or in the user's labels; with repeats, in the first split."""
        plan = self._design.plan
        return self._on_input(diagnostics.fold_names(plan)[plan.labels[0]], "fold")

    @property
    def all_folds(self) -> pd.DataFrame:
        """As `folds`, with one column for each repeat."""
        plan = self._design.plan
        names = diagnostics.fold_names(plan)
        columns = {r: self._on_input(names[split], r).array for r, split in enumerate(plan.labels)}
        return pd.DataFrame(columns, index=plan.study.origin.index.copy())

    @property
    def features(self) -> tuple[FeatureBuilder | str, ...]:
        """The fit's builders: a `Select`, a `Learn`, your own, `"auto"` or `"all"`."""
        return tuple(map(public_form, self._design.plan.settings.builders))

    def each_fold(self) -> Iterator[Fold]:
        """The inputs of each fold's stages, for each source group and repeat."""
        return each_fold(self._design, *self._outcome)

    @property
    def selected(self) -> pd.DataFrame:
        """One row for each balanced `column`, `fold` and `reason`, with its `source` and `repeat`.

        The fold is the one in which the column is balanced. Learned scores are listed too.
        """
        return self._names.on(diagnostics.selected_table(self._design.plan))

    @property
    def selection_agreement(self) -> float:
        """The mean Jaccard index of two folds' columns: 1 if all agree, NaN without a pair."""
        return diagnostics.selection_agreement(self._design.plan)

    @property
    def constraints(self) -> pd.DataFrame:
        """Each fold's balance conditions in pooled SDs, the largest dual value first."""
        return self._names.on(diagnostics.constraints_table(self._design))

    @property
    def dropped(self) -> dict[str, str]:
        """The constant and duplicate columns that were left out of the dictionary, and why."""
        return {
            name: "constant" if twin is None else f"duplicate of {twin}"
            for name, _, twin in self._design.study.dictionary.dropped
        }

    @property
    def effective_sample_size(self) -> pd.Series:
        """Kish's `(Σw)² / Σw²` for each group."""
        return diagnostics.sizes_table(self._design)["effective size"]

    @property
    def relaxed(self) -> tuple[str, ...]:
        """The features whose tolerance could not be met in some fold, the worst first."""
        return tuple(diagnostics.relaxed_features(self._design))

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        """One row for each dictionary column, selected or not.

        `smd_*` is treated minus control (or target minus source) over `pooled_sd`, and
        `variance_ratio_*` is in the same order. `ks_*` is the Kolmogorov-Smirnov distance. `dual`
        is the mean absolute dual value over folds: what the column's condition costs. With several
        arms each measure is the largest over all pairs.
        `all_levels` adds the reference levels of factors, which have no column of their own.

        Examples
        --------
        >>> fit.balance()["smd_before"].round(2).to_dict()
        {'x1': 0.53, 'x2': 0.51, 'x3': -0.65}
        """
        table = diagnostics.balance_table(self._design, all_levels, self._framing.shows_target)
        return self._named_balance(table)

    def to_frame(self, extra: Extra | None = None, *, base_weights: bool = False) -> pd.DataFrame:
        """The rows in use: the treatment, outcome, covariates, design columns and `weights`.

        A treatment of two groups is 1 for the treated and 0 for the controls, and a yes/no outcome
        is 1 or 0. With `strata=` or `fpc=`, the rows that count only in the design stay, with a
        weight of 0, so that survey software can rebuild it. `extra` adds other
        variables, as in `table1`. `base_weights` adds a column of that name, with the weights
        before balancing: the sampling weights times the frequencies.

        Examples
        --------
        >>> list(fit.to_frame(extra=["x4"]).columns)
        ['treat', 'y', 'x1', 'x2', 'x3', 'x4', 'weights']
        """
        check_flag("base_weights", base_weights)
        variables = extra_variables(self._design.study, extra)
        return weighted_frame(self._design, variables, base_weights)

    def plot_weights(self, ax: "Axes | None" = None, *, labels: Labels | None = None) -> "Figure":
        """A histogram of the weights of each group that is weighted."""
        from crossbal.reports.plots.weights import plot_weights

        with self._labelled(labels):
            return plot_weights(self._design, self._names, ax)

    def plot_overlap(
        self, ax: "Axes | None" = None, *, column: str | None = None, labels: Labels | None = None
    ) -> "Figure":
        """The groups' distributions of a propensity score, a variable or a dictionary column."""
        from crossbal.reports.plots.overlap import plot_overlap

        with self._labelled(labels):
            return plot_overlap(self._design, self._names, column, ax)
