"""What a result with weights shows of the original variables, pooled or not."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import pandas as pd

from crossbal.balancing.design import Design
from crossbal.data.reading.further import extra_labels
from crossbal.diagnostics.description import STAGES
from crossbal.errors import OptionError, check_flag, suggestion
from crossbal.options import BalanceStatistic, BalanceView, Extra, Labels
from crossbal.reports.framing import Framing, Question
from crossbal.reports.methods import methods_paragraph
from crossbal.reports.names import Names, Phrase, overriding
from crossbal.reports.page import Picture, Section, sizes_sheet
from crossbal.reports.result import Result, Text
from crossbal.reports.summary import Summary
from crossbal.reports.table1 import format_table1

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {"smd": "SMD", "variance_ratio": "Variance ratio", "ks": "KS"}
HEADINGS = {  # of `balance`
    **{
        f"{key}_{stage}": Phrase(f"{words} {stage}", kind="standardised")
        for key, words in MEASURES.items()
        for stage in STAGES
    },
    "smd_after_worst": Phrase("Largest SMD after", kind="standardised"),
    "mean_target": Phrase("Mean, target"),
    "pooled_sd": Phrase("Pooled SD"),
    "selected": Phrase("Selected"),
    "selected_share": Phrase("Share of folds"),
    "dual": Phrase("Dual value", kind="standardised"),
}


class Balanced(Result):
    """Of one design, or of several that describe the same rows."""

    _question: Question
    _design: Design  # its own, or the first of those that it is made of

    @property
    def _framing(self) -> Framing:
        return self._question.framing(self._design)

    @property
    def _names(self) -> Names:
        return Names.of(self._design.study)

    def _names_with(self, extra: Any) -> Names:
        names = self._names
        return replace(names, labels=extra_labels(self._design.study, extra) | dict(names.labels))

    def _named_balance(self, table: pd.DataFrame) -> pd.DataFrame:
        names = self._names
        means = {
            f"mean_{group}_{stage}": Phrase(f"Mean {stage}, {{}}", [("", group)])
            for group in (*names.groups, "target")
            for stage in STAGES
        }
        return names.with_terms(HEADINGS | means).on(table)

    def _variables(self, extra: Any, denominator: str, with_quartiles: bool) -> pd.DataFrame:
        """Their statistics, as `describe` gives them."""
        raise NotImplementedError

    def _sizes(self) -> pd.DataFrame:
        """The first rows of Table 1."""
        raise NotImplementedError

    def balance(self, *, all_levels: bool = False) -> pd.DataFrame:
        raise NotImplementedError

    def _methods(self) -> list[str]:
        """The sentences of the methods paragraph on what was done with the weights."""
        return []

    def _overlap(self) -> list[Any]:
        """The report's blocks on the weights."""
        return []

    def _confounding(self) -> list[Any]:
        """Its blocks on sensitivity."""
        return []

    def table1(
        self,
        extra: Extra | None = None,
        labels: Labels | None = None,
        *,
        median: str | Sequence[str] | bool | None = None,
        denominator: str = "pooled",
        formatted: bool = True,
    ) -> pd.DataFrame:
        """The original variables and every level, in each group, before and after weighting.

        Parameters
        ----------
        extra : column names, DataFrame or Series, optional
            More variables: names in the fit's data, or values for each of its rows. A loaded or
            unpickled result no longer has the data, and needs the values.
        labels : dict, optional
            Such as `{"wt71": "Weight, kg", "sex": "Sex", "sex[1]": "Female"}`. They go before the
            fit's own.
        median : column names or True, optional
            The variables to show as median (IQR), not mean (SD).
        denominator : str
            Whose standard deviation, before weighting, the differences are divided by: `"pooled"`,
            `"all"` or a group's name.
        formatted : bool
            With False: every statistic as a number, with variance ratios and KS distances too.

        Examples
        --------
        >>> fit.table1(labels={"x1": "Age"}).loc["Age", "treated_before"].tolist()
        ['0.27 (1.32)']
        """
        check_flag("formatted", formatted)
        numbers = self._variables(extra, denominator, not formatted or median is not None)
        if not formatted:
            return numbers
        with overriding(labels, _keys(numbers.index)):
            names = self._names_with(extra)
            return format_table1(numbers, self._sizes(), names, median, str(denominator))

    def plot_balance(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        *,
        top: int = 25,
        labels: Labels | None = None,
        statistic: BalanceStatistic = "smd",
        absolute: bool = True,
        threshold: float | Literal["usual"] | None = "usual",
        view: BalanceView | None = None,
        extra: Extra | None = None,
        denominator: str = "pooled",
    ) -> "Figure":
        """A Love plot: how the groups differ on each variable, before and after weighting.

        Parameters
        ----------
        ax : Axes or a pair of Axes, optional
            Where to draw. A pair gives the view of the columns.
        top : int
            How many rows to name: the worst, before or after weighting. The others share a strip.
        labels, extra
            As for `table1`.
        denominator : str
            As for `table1`.
        statistic : {"smd", "variance_ratio", "ks"}
            Standardised differences in means, ratios of variances, or Kolmogorov-Smirnov distances.
        absolute : bool
            With False, differences keep their sign, and ratios their direction.
        threshold : float or None
            Where the dotted line is; by default at 0.1, and at 2 for ratios.
        view : {"variables", "columns"}
            The original variables in one panel, or the dictionary's columns in two: those that
            were selected, and the others.

        Examples
        --------
        >>> fit.plot_balance(threshold=0.05).savefig("balance.png")
        """
        options = {k: value for k, value in locals().items() if k in _LOVE_OPTIONS}
        return plot_balance({"After weighting": self}, ax, **options)

    def methods(self, labels: Labels | None = None) -> str:
        """A paragraph for a paper's methods section, filled in from this result.

        `labels` go before the fit's own, and stand in the sentences as they were typed.

        Examples
        --------
        >>> fit.methods()[:65]
        'We estimated the average effect of treat on y among the treated b'
        """
        numbers = self._variables(None, "pooled", False)
        with self._labelled(labels):
            described = numbers, self._sizes(), self._methods()
            return Text(methods_paragraph(self._design, self._framing, *described))

    def _main_table(self, summary: Summary) -> pd.DataFrame:
        return self.table1() if summary.table is None else summary.table

    def _sections(self, summary: Summary) -> Iterator[Section]:
        yield from super()._sections(summary)
        yield Section("Table 1", [self.table1()])
        shown = ["smd_before", "smd_after", "variance_ratio_after", "ks_after", "selected"]
        columns = self.balance(all_levels=True)[shown].astype({"selected": bool})
        every = Section("Every column of the formula", [columns], folded=True, technical=True)
        love = Picture("Balance of the covariates, before and after weighting", self.plot_balance)
        yield Section("Balance", [love, every])
        if blocks := ([] if summary.sizes is None else [sizes_sheet(summary)]) + self._overlap():
            yield Section("Overlap and weights", blocks)
        if blocks := self._confounding():
            yield Section("Sensitivity to unmeasured confounding", blocks)
        settings = [Section("Settings", [list(summary.facts)], technical=True)]
        yield Section("Methods", [self.methods(), *(settings if summary.facts else [])])


def _keys(index: pd.Index) -> list[str]:
    """What labels can refer to, among columns or among variables and their levels."""
    if not isinstance(index, pd.MultiIndex):
        return [*index, *(name.partition("[")[0] for name in index)]
    return [*index.unique(0), *(f"{variable}[{level}]" for variable, level in index if level)]


_LOVE_OPTIONS: dict[str, Any] = dict(Balanced.plot_balance.__kwdefaults__ or {})


class LoveOptions(TypedDict, total=False):
    top: int
    labels: Labels | None
    statistic: BalanceStatistic
    absolute: bool
    threshold: float | Literal["usual"] | None
    view: BalanceView | None
    extra: Extra | None
    denominator: str


def plot_balance(
    fits: Mapping[Any, Balanced] | Balanced,
    ax: "Axes | Sequence[Axes] | None" = None,
    **options: Unpack[LoveOptions],
) -> "Figure":
    """One Love plot of several results on the same data.

    Parameters
    ----------
    fits : mapping of names to results
        The first one gives the differences before weighting.
    ax, **options
        As for `Fit.plot_balance`.

    Examples
    --------
    >>> fits = {"Lasso": fit, "Default": cb.cross_balance("y ~ x1 + x2 + x3 | treat", data)}
    >>> cb.plot_balance(fits).savefig("balance.png")
    """
    from crossbal.reports.plots import love as love_plot

    if isinstance(fits, Balanced) and not isinstance(fits, Mapping):
        fits = {"After weighting": fits}
    if not (
        isinstance(fits, Mapping) and fits and all(isinstance(x, Balanced) for x in fits.values())
    ):
        raise OptionError("give a dict of results by name, such as {'lasso': fit}")
    for name in options.keys() - _LOVE_OPTIONS.keys():
        raise OptionError(f"plot_balance has no option {name!r}; {suggestion(name, _LOVE_OPTIONS)}")
    given = {**_LOVE_OPTIONS, **options}
    style = love_plot.Style.of(*(given[k] for k in ("statistic", "absolute", "threshold", "top")))
    extra, denominator = given["extra"], given["denominator"]
    if love_plot.shows_columns(given["view"], ax):
        if extra is not None or denominator != "pooled":
            raise OptionError("extra= and denominator= are for view='variables'; leave them out")
        plot = love_plot.plot_columns
        tables = {name: fit.balance(all_levels=True) for name, fit in fits.items()}
    else:
        plot = love_plot.plot_variables
        tables = {name: fit._variables(extra, denominator, False) for name, fit in fits.items()}
    with overriding(given["labels"], [key for x in tables.values() for key in _keys(x.index)]):
        each = [fit._names_with(extra) for fit in fits.values()]
        labels = {key: x for own in each[::-1] for key, x in own.labels.items()}
        return plot(tables, replace(each[0], labels=labels), style, ax)
