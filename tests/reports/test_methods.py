"""Every sentence of the methods paragraph is checked against the fit that it describes.

A sentence that no check knows fails, and so does a check that no case reaches.
"""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, follow_up, may_warn, study, survey, three_arms
from scipy import stats

import crossbal as cb

pytestmark = may_warn
EXACT, LINEAR = {"features": "all", "folds": 1}, cb.Learn("linear", "linear")
DATA, ARMS = study(), three_arms()
GAPS = DATA.assign(x1=DATA.x1.mask(DATA.site < 5), y=DATA.y.mask(DATA.site > 55))
TIMED = "Surv(time, event) ~ x1 + x2 | treat"


def plain(formula=FORMULA, data=DATA, **options):
    return cb.cross_balance(formula, data, **EXACT | options)


def copies(data, analysis):
    return cb.pool([analysis(data.assign(x1=data.x1 + k * data.x2**2)) for k in (0, 0.05, 0.1)])


CASES = {
    "default": lambda: cb.cross_balance(FORMULA, DATA, keep="x4"),
    "small default": lambda: cb.cross_balance(FORMULA, DATA[:30]),
    "lasso": lambda: cb.cross_balance(FORMULA, GAPS, features="lasso", repeats=2, estimand="atc"),
    "nothing": lambda: cb.cross_balance("x4 ~ w | treat", DATA, features="lm"),
    "levels": lambda: plain("y ~ x1 + x2 | arm", ARMS, treated="C", control="A", folds=2),
    "overlap": lambda: plain(estimand="ato", trim=0.25, tolerance="tune"),
    "untrimmed": lambda: plain(trim=0.001, tolerance=0.05, tolerance_scale="raw"),
    "arms": lambda: cb.multi_arm("y ~ x1 + x2 | arm", ARMS, estimand="ato", **EXACT),
    "subgroup": lambda: cb.subgroup_effects(FORMULA, DATA, by="group", **EXACT)["b"],
    "aipw": lambda: cb.aipw(FORMULA, GAPS, features=LINEAR, missing="indicator", repeats=2),
    "lost": lambda: plain(data=GAPS, missing="indicator", missing_outcome="weight"),
    "survey": lambda: plain(
        data=survey(), strata="stratum", cluster="psu", fpc="size", sample_weight="w",
        dispersion="entropy",
    ),
    "relaxed": lambda: plain(data=DATA.eval("x1 = x1 + 4 * treat"), inference="sample"),
    "rare": lambda: plain(data=DATA.assign(y=DATA.w > 1.95), nonnegative=False),
    "costs": lambda: plain(data=DATA.assign(y=np.exp(2 * np.roll(DATA.x1, 1)))),
    "published": lambda: cb.transport("y ~ x1", DATA, {"x1": 0.2}, target_size=90),
    "transport": lambda: cb.transport("y ~ x1 + x2", DATA, DATA[DATA.x1 > 0], features=LINEAR),
    "design": lambda: cb.design_weights("treat ~ x1 + x2", DATA),
    "survival": lambda: cb.survival(TIMED, follow_up(), censoring="covariates", **EXACT),
    "uncensored": lambda: cb.survival(TIMED, follow_up(50), censoring="covariates", **EXACT),
    "competing": lambda: cb.survival(TIMED, follow_up(competing=0.1), event=1, **EXACT),
    "regression": lambda: plain().regress("y ~ treat * x1", DATA),
    "outcomes": lambda: cb.multi_outcome("cbind(y, I(w > 1.95)) ~ x1 | treat", DATA, **EXACT),
    "pooled": lambda: copies(ARMS, lambda d: cb.multi_arm("y ~ x1 | arm", d, **EXACT)),
}  # fmt: skip


def number(text):
    return float(text.replace(",", ""))


def settings(fit):
    return fit._design.plan.settings


def aim(fit, outcome, whom, method):
    split = "cross-balancing" if fit.folds.nunique() > 1 else "covariate-balancing weights"
    words = {
        "att": "the treated",
        "atc": "the controls",
        "ate": "whole",
        "ato": "overlap",
        "transport": "target",
    }
    assert method.startswith("cross-fitted augmented" if settings(fit).weigher else split)
    transported = "source" in fit.effective_sample_size
    assert words["transport" if transported else fit._question.estimand] in whom
    assert ("trimming" in whom) == bool(fit._question.trim)
    outcomes = fit._design.study.outcomes
    names = ["event = 1"] if getattr(outcomes, "competes", False) else outcomes.values
    assert not outcome or all(name in outcome for name in names)


def compared(fit, name, treated, control):
    frame = fit.to_frame()
    if name == "arm":
        assert ARMS.arm[frame.index].map({treated: 1, control: 0}).equals(frame.arm)
    else:
        assert (treated, control) == ("1", "0") and name in frame


def sizes(fit, total, groups, covariates, columns):
    table = fit.table1()
    before = table.loc[("N", ""), table.columns.str.endswith("_before")].dropna()
    before = before[before != ""]  # published means have no rows
    assert re.findall(r"\b\d[\d,]*\b", groups) == list(before)
    assert number(total) == len(fit.to_frame()) and int(columns) == len(fit.balance())
    assert re.split(", | and ", covariates) == list(fit.table1(formatted=False).index.unique(0))


def trimmed(fit, treated, control, limit):
    lost = DATA.treat[fit.weights.isna()]
    assert (int(treated), int(control)) == (lost.sum(), (1 - lost).sum())
    assert float(limit) == fit._question.trim


def features(fit, folds, text):
    names = " ".join(fit.selected["column"])
    assert int(folds or 1) == fit.folds.nunique()
    assert ("predictions of the outcome" in text) == ("prognostic" in names)
    assert ("quadratic" in text) == ("quadratic" in names)
    assert ("propensity score" in text) == ("propensity score" in names)
    assert bool(re.search("odds of|predictions of (the tr|member)", text)) == ("odds" in names)
    assert ("chosen by" in text) == isinstance(fit.features[0], cb.Select)
    kept = set(fit.selected.query("reason == 'kept'")["column"])
    assert set(re.findall(r"always (\S+)", text)) == kept or bool(settings(fit).weigher)
    assert "treatment" not in text or "source" not in fit.effective_sample_size


def weights(fit, sign, kind, low, high, unit):
    assert (sign == "non-negative weights") == settings(fit).weighting.nonnegative
    assert settings(fit).weighting.dispersion in kind
    tolerances = fit.constraints.tolerance
    if "own units" in unit:
        tolerances = tolerances * fit.balance().pooled_sd[fit.constraints["feature"]].to_numpy()
    assert float(high or low) == pytest.approx(tolerances.max(), rel=0.05)
    if "median" not in unit:  # beside a median, only the widest is given
        assert float(low) == pytest.approx(tolerances.min(), rel=0.05)
    assert ("resampling" in unit) == (settings(fit).tolerance == "tune")
    if median := re.search(r"median (\S+)\)", unit):
        assert float(median[1]) == pytest.approx(tolerances.median(), rel=0.05)


def achieved(fit, before, after, effective):
    table = (fit.whole or fit).table1(formatted=False)[["smd_before", "smd_after"]].abs().max()
    assert (before, after) == (f"{table.smd_before:.2f}", f"{table.smd_after:.3f}")
    said = [number(x) for x in re.findall(r"([\d,]+) \(", effective)]
    sizes = np.mean([x.effective_sample_size for x in getattr(fit.whole, "fits", [fit])], axis=0)
    np.testing.assert_allclose(said, sizes[: len(said)], atol=0.51)


def errors(fit, design):
    sampling = fit._design.plan.study.sampling
    expected = "the sampling weights, 12 strata, 48 clusters and the finite population"
    assert design == (None if sampling.strata is None else expected)


def intervals(fit, outcome, sample, reference):
    table = (fit.whole[outcome] if outcome else fit.result).tidy()
    row, lengthened = table.iloc[0], "lengthened" in reference
    assert bool(sample) == (settings(fit).inference == "sample")
    assert ("binomial" in reference) == table.statistic.isna().any()
    if "binomial" not in reference:
        linear = table[~table.index.str.endswith("ratio")]
        assert lengthened != np.allclose(linear.conf_low + linear.conf_high, 2 * linear.estimate)
        degrees = re.search(r"with (\S+)", reference)
        critical = stats.t.ppf(0.975, number(degrees[1]) if degrees else 1e9)
        near = min(row.estimate - row.conf_low, row.conf_high - row.estimate)
        assert near == pytest.approx(critical * row.std_error, rel=0.02)


def modelled_censoring(fit, groups):
    strata = pd.Series(fit._strata).groupby(fit.to_frame().treat.map({1: "treated", 0: "control"}))
    assert set((groups or "").split(" and ")) - {""} == set(strata.max().loc[lambda x: x > 0].index)


def holds(condition):
    def check(fit, *said):
        assert condition(fit, *said)

    return check


CHECKS = {
    r"(?:We estimated (?:the mean of |the average effect of \S+ on )(.*?)|Without using any outcome"
    r".*? effect of \S+) ((?:among|in) the .*) by (.*), with the Python package crossbal .*": aim,
    r"We compared (\w+) = (\w+) \(treated\) with (\w+) \(control\)": compared,
    r"We left out its other levels: (\w+) \((\d+) rows\)": holds(
        lambda fit, level, rows: fit.weights.isna().equals(ARMS.arm == level)
        and int(rows) == fit.weights.isna().sum()
    ),
    r"We left out (\d+) of (\d+) rows, which had missing values .*": holds(
        lambda fit, lost, rows: (int(lost), int(rows)) == (fit.weights.isna().sum(), len(GAPS))
    ),
    r"We then kept only the subgroup (\w+) of (\w+)": holds(
        lambda fit, level, by: fit.weights.notna().equals(DATA[by] == level)
    ),
    r"We trimmed (\d+) of \d+ treated rows and (\d+) of \d+ control .* below (\S+) or .*": trimmed,
    r"We trimmed nothing: .*": holds(lambda fit: fit.weights.notna().all()),
    r"The analysis had (\S+) observations \((.*?)\), .* w(?:as|ere) (.*), in (\d+) col.*": sizes,
    r"Missing covariates were set .* missingness were (balanced|added to the covariates)": holds(
        lambda fit, use: "missing(x1)" in fit.balance().index
        and (use == "balanced") != bool(settings(fit).weigher)
    ),
    r"The (\d+) observations without an outcome had no weight, .* the (\d+) who belong .*": holds(
        lambda fit, lost, kept: (fit.weights[GAPS.y.isna()] == 0).sum() == int(lost)
        and GAPS.treat[GAPS.y.isna()].sum() == int(kept)
    ),
    r"The target was known by its published means, from a sample of (\d+)": holds(
        lambda fit, size: fit._design.plan.target.size == int(size)
    ),
    r"The overlap population counts .* by the (product|harmonic mean) .*\((Li.*)\), .*": holds(
        lambda fit, tilt, source: (tilt, source)
        == (
            ("harmonic mean", "Li and Li, 2019")
            if isinstance(fit.result, cb.MultiArm)
            else ("product", "Li, Morgan and Zaslavsky, 2018")
        )
    ),
    r"(?:The sample was (?:not split|split into)|In each of) ?(\d+)?(.*)": features,
    r"This choice of features and tolerances is the package's own default.*": holds(
        lambda fit: fit.features == ("auto",)
    ),
    r"We found the (.*?) of \w+ (.*) that brought .* within (\S+)(?: to (\S+))? (.*)": weights,
    r"That left nothing to balance, so the estimate is unadjusted": holds(
        lambda fit: np.allclose(fit.weights, 1)
    ),
    r"Some of these conditions could not be met, and were relaxed": holds(lambda fit: fit.relaxed),
    r"The (weights|estimates) were averaged over (\d+) random splits": holds(
        lambda fit, what, count: len(fit.splits) == int(count)
        and (what == "estimates") == bool(settings(fit).weigher)
    ),
    r"The largest .* was (\S+) before weighting and (\S+) after, and the effective (.*)": achieved,
    r"Standard errors came from .* influence on the estimate(?:, allowing for (.*))?": errors,
    r"(?:For (.*): )?Intervals (are for the sample at hand, and )?used (.*)": intervals,
    r"Equality of all arms was tested jointly \((.*)\)": holds(
        lambda fit, method: (fit.whole or fit).joint_test().method == method
    ),
    r"Risks and restricted mean .* came from weighted (Kaplan|Aalen).*": holds(
        lambda fit, curve: (curve == "Aalen") == (fit.to_frame().event == 2).any()
    ),
    r"Censoring was assumed independent of the event within each group": holds(
        lambda fit: fit._strata is None
    ),
    r"Censoring .* covariates, (?:.* among the (.*) observations .*|but .*)": modelled_censoring,
    r"With the weights we fitted the linear regression (.*)": holds(
        lambda fit, formula: fit.params.equals(plain().regress(formula, DATA).params)
    ),
    r"One set of weights served all the outcomes": holds(
        lambda fit: all(own.weights.equals(fit.weights) for own in fit.whole.values())
    ),
    r"All this was done in each of (\d+) imputed data sets, .*": holds(
        lambda fit, count: len(fit.whole.fits) == int(count)
    ),
    r"The analysis assumes (no unmeasured|that the outcome depends).*": holds(
        lambda fit, what: (what == "no unmeasured") != ("source" in fit.effective_sample_size)
    ),
}  # fmt: skip


class Described:
    """A result; or the first member of one that has several, which is then the `whole`."""

    def __init__(self, result):
        members = getattr(result, "fits", None) or getattr(result, "values", lambda: ())()
        self.result, self.whole = next(iter(members), result), result if members else None

    def __getattr__(self, name):
        return getattr(self.result, name)


@pytest.fixture(scope="module")
def paragraphs():
    results = {name: make() for name, make in CASES.items()}
    return {k: (x, re.split(r"\. (?=[A-Z])", x.methods()[:-1])) for k, x in results.items()}


@pytest.mark.parametrize("case", CASES)
def test_every_sentence_is_true(paragraphs, case):
    result, sentences = paragraphs[case]
    for sentence in sentences:
        found = [(check, re.fullmatch(pattern, sentence)) for pattern, check in CHECKS.items()]
        known = [(check, match) for check, match in found if match]
        assert len(known) == 1, sentence
        known[0][0](Described(result), *known[0][1].groups())


def test_every_check_is_reached(paragraphs):
    sentences = [sentence for _, own in paragraphs.values() for sentence in own]
    assert [x for x in CHECKS if not any(re.fullmatch(x, text) for text in sentences)] == []


def test_one_covariate_and_a_subgroups_population_are_worded_as_such():
    fits = cb.subgroup_effects(
        "y ~ x1 | treat", study(), by="group", estimand="ate", features="all"
    )
    text = fits["a"].methods()
    assert "in the whole subgroup" in text and "the covariate was x1, in 1 column." in text


def test_a_pooled_paragraph_has_the_effective_size_of_table_1():
    data = study()
    copies = (data.assign(x1=data.x1 + shift * data.treat) for shift in (0, 0.5))
    fits = [cb.cross_balance("y ~ x1 | treat", copy, features="all") for copy in copies]
    first, second = (fit.effective_sample_size["control"] for fit in fits)
    assert first > second + 20
    assert f"and {(first + second) / 2:.0f} (control)" in cb.pool(fits).methods()
