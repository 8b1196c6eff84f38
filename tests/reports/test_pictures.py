"""Plots show the fit's numbers with legible labels, and users' text stays text."""

import itertools
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, follow_up, may_warn, study
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import crossbal as cb

NASTY = "<script>alert('$\\frac{$')</script> \"&"
PLOTS = {
    "balance": lambda fit, ax=None: fit.plot_balance(ax),
    "weights": lambda fit, ax=None: fit.plot_weights(ax),
    "overlap": lambda fit, ax=None: fit.plot_overlap(ax),
    "column": lambda fit, ax=None: fit.plot_overlap(ax, column=NASTY),
    "columns": lambda fit, ax=None: fit.plot_balance(ax, view="columns", statistic="ks"),
    "ratios": lambda fit, ax=None: cb.plot_balance(
        {NASTY: fit, "_b": fit}, ax, statistic="variance_ratio", absolute=False
    ),
    "bars": lambda fit, ax=None: fit.plot_overlap(ax, column="group"),
    "estimates": lambda fit, ax=None: cb.plot_estimates({NASTY: fit, "b" * 99: fit}, ax),
    "sensitivity": lambda fit, ax=None: fit.sensitivity().plot(ax),
}


@pytest.fixture(scope="module")
def fit():
    data = study().rename(columns={"x1": NASTY})
    data["arm"] = np.where(data.treat, NASTY, "b")
    data["group"] = data.group.replace("c", "x`" + NASTY)
    formula = f"y ~ `{NASTY}` + x2 + x3 + x4 + group | arm"
    return cb.cross_balance(formula, data, treated=NASTY, estimand="ate")


def names(ax):
    return [text.get_text().strip() for text in ax.get_yticklabels()]


def assert_legible(figure):
    FigureCanvasAgg(figure).draw()
    whole = figure.get_tightbbox().transformed(figure.dpi_scale_trans)
    assert figure.bbox.padded(1).contains(*whole.p0)
    assert figure.bbox.padded(1).contains(*whole.p1)
    for ax in figure.axes:
        boxes = [label.get_window_extent() for label in ax.get_yticklabels() if label.get_text()]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("name", PLOTS)
def test_no_label_is_clipped_and_the_callers_axes_are_used(fit, name):
    assert_legible(PLOTS[name](fit))
    figure = Figure()
    ax = figure.subplots()
    assert PLOTS[name](fit, ax) is figure
    assert_legible(figure)
    assert ax.has_data()
    assert_legible(PLOTS[name](fit, Figure((3.4, 3.4)).subplots()))
    with pytest.raises(cb.OptionError, match="Matplotlib axes"):
        PLOTS[name](fit, figure)


@pytest.mark.slow
@may_warn
def test_the_love_plot_shows_all_of_900_columns_and_names_the_worst():
    data = study(400)
    X = np.column_stack([data[["x1", "x2"]], np.random.default_rng(0).normal(size=(400, 898))])
    wide = cb.cross_balance_matrix(data.y, X, data.treat)
    figure, table = wide.plot_balance(), wide.balance()
    assert_legible(figure)
    shown = [x for ax in figure.axes for dots in ax.collections for x, _ in dots.get_offsets()]
    np.testing.assert_allclose(
        np.sort(shown), np.sort(table[["smd_before", "smd_after"]].abs(), None), atol=1e-12
    )
    assert table.smd_after.abs().idxmax() in names(figure.axes[0])
    assert_legible(wide.plot_balance(Figure((5, 3)).subplots()))
    selected, others = wide.plot_balance(Figure((12, 7)).subplots(1, 2)).axes
    assert "x0" in names(selected) and "x0" not in names(others)


def test_the_love_plot_shows_the_original_variables_with_their_labels_and_signs():
    data = study().assign(flag=lambda d: np.where(d.x4 > 0, "hi", "lo"))
    fit = cb.cross_balance("y ~ ns(x1, df=2) + x2 + group + flag | treat", data, features="all")
    labels = {"x1": "Age", "group": "Group", ("group", "a"): "First"}
    (ax,) = fit.plot_balance(labels=labels, absolute=False, threshold=0.2).axes
    assert set(names(ax)) == {"Age", "x2", "Group", "First", "b", "c", "flag: lo"}
    before = {names(ax)[int(row)]: x for x, row in ax.collections[0].get_offsets()}
    assert before["x2"] == pytest.approx(fit.balance().smd_before["x2"]) and before["x2"] < 0
    assert sorted(line.get_xdata()[0] for line in ax.lines) == [-0.2, 0, 0.2]


@pytest.mark.parametrize("top", [25, 9])
def test_a_factors_levels_stay_together_in_order_under_its_name(top):
    data = study().assign(band=lambda d: pd.qcut(d.x1 + d.x3, 3, ["low", "mid", "high"]))
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(600, 12))).add_prefix("z")
    formula = f"y ~ x2 + band + x3 + group + {' + '.join(noise)} | treat"
    fit = cb.cross_balance(formula, data.join(noise), features="all", folds=1)
    (ax,) = fit.plot_balance(top=top).axes
    at = names(ax).index("band")
    assert names(ax)[at : at + 4] == ["band", "low", "mid", "high"]
    drawn = {row: x for x, row in ax.collections[0].get_offsets()}
    expected = fit.table1(formatted=False).smd_before["band"].abs()
    np.testing.assert_allclose([drawn[at + k] for k in (1, 2, 3)], expected)
    assert at not in drawn and len(drawn) == min(top, 20)


def test_ratios_of_arms_and_of_a_regression_are_on_a_log_axis():
    data = study().assign(y=lambda d: d.y > 1)
    arms = cb.multi_arm("y ~ x1 | group", data, features="all", folds=1)
    model = arms.regress("y ~ group + x1", data, "binomial")
    for table, scale, label in [
        (arms.tidy(scale="risk_ratio"), "log", "Risk ratio (95% CI)"),
        (model.tidy(0.9, exponentiate=True), "log", "Odds ratio (90% CI)"),
        (model.tidy(), "linear", "Log odds ratio (95% CI)"),
    ]:
        (ax,) = cb.plot_estimates(table).axes
        assert (ax.get_xscale(), ax.get_xlabel()) == (scale, label)


def test_survival_curves_have_the_weighted_numbers_at_risk_and_a_report_its_horizon(tmp_path):
    data = follow_up()
    found = cb.survival("Surv(time, event) ~ x1 + x2 | treat", data, features="all", folds=1)
    (ax,) = found.plot(Figure((3.4, 3.6)).subplots(), labels={"control": NASTY * 3}).axes
    assert_legible(ax.figure)
    controls = found.weights[data.treat == 0]
    expected = [f"{controls[data.time >= time].sum():.0f}" for time in ax.get_xticks()]
    assert [text.get_text() for text in ax.texts][-len(expected) :] == expected
    assert expected != list(map(str, found.at_risk(ax.get_xticks()).control))
    text = Page(found.report(tmp_path / "r.html", at=2.5).read_text("utf-8")).text
    assert f"Risk difference by time 2.5{found.risk(2.5).estimate['effect']:.3f}" in text.replace(
        "−", "-"
    )
    assert "by 2.5" not in str(found)
    with pytest.raises(cb.DataError, match="beyond follow-up"):
        found.report(tmp_path / "late.html", at=99)


def test_a_factor_is_drawn_as_bars_and_a_splined_variable_as_itself():
    data = study()
    fit = cb.cross_balance("y ~ bs(x1) + group | treat", data, features="all", folds=1)
    (ax,) = fit.plot_overlap(column="group").axes
    shares = data.group[data.treat == 1].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches[:3]], shares)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Treated",
        "Control",
        "Control, weighted",
    ]
    assert fit.plot_overlap(column="x1").axes[0].get_xlim()[0] < data.x1.min()


def test_a_forest_plot_of_ratios_shows_their_intervals():
    risks = cb.cross_balance(FORMULA, study().assign(y=lambda d: d.y > 1))
    (ax,) = cb.plot_estimates({"a": risks}, term="risk_ratio").axes
    ends = ax.collections[0].get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, risks.tidy().loc["risk_ratio", ["conf_low", "conf_high"]])
    assert ax.get_xscale() == "log"
    assert ax.texts[0].get_text() == "{:.2f} ({:.2f} to {:.2f})".format(
        risks.tidy().estimate["risk_ratio"], *ends
    )
    assert 1 in ax.get_xticks() and np.allclose(ax.get_xticks(), ax.get_xticks().round(1))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_pages_are_self_contained_and_keep_names_as_text(fit, tmp_path):
    with pd.option_context("display.max_rows", 2, "display.max_colwidth", 8):
        report = Page(fit.report(tmp_path / "report.html").read_text("utf-8"))
    for page in (report, Page(fit._repr_html_())):
        assert "script" not in page.tags
        assert NASTY in page.text
        assert any(f"{fit.estimate:.{digits}f}" in page.text for digits in (2, 3))
    assert {link[:22] for link in report.links} == {"data:image/png;base64,"}
    with pytest.raises(cb.OptionError, match="folder that exists"):
        fit.report(tmp_path / "nowhere" / "report.html")


@may_warn
def test_a_report_shows_warnings_even_without_columns(tmp_path):
    empty = cb.cross_balance("y ~ 1 | treat", study())
    assert "unadjusted" in empty.report(tmp_path / "report.html").read_text("utf-8")
