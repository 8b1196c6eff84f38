"""A dose's curve and its shifts, against cvxpy, statsmodels, closed forms and known truths."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import expit, may_warn
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.genmod.families import Binomial

import crossbal as cb

FORMULA, COLUMNS = "y ~ x1 + x2 + x3 | dose", ["x1", "x2", "x3"]
EXACT = {"features": "all", "folds": 1, "tolerance": 0}


def dosed(n=600, seed=0):
    """The curve is `1 + dose + dose² / 4`; x1² confounds, and x2 changes the slope."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=COLUMNS)
    data["dose"] = 0.25 * data.x1**2 + 0.3 * data.x2 + rng.normal(size=n)
    mean = data.x1**2 + data.x3 + data.dose * (1 + 0.3 * data.x2) + data.dose**2 / 4
    data = data.assign(
        y=mean + rng.normal(size=n), w=rng.uniform(0.5, 2, n), site=np.arange(n) // 8
    )
    return data.assign(ill=1 * (rng.random(n) < expit(mean / 2 - 1)))


def assert_within(table, truth, errors=3.5):
    assert (np.abs(table.estimate - truth) < errors * table.std_error).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_a_lines_weights_are_cvxpys(weighted):
    data = dosed(300)
    base = data.w.to_numpy() / data.w.mean() if weighted else np.ones(300)
    fit = cb.dose_response(FORMULA, data, "dose", sample_weight=base, **EXACT)
    centred = data[["dose", *COLUMNS]] - np.average(data[["dose", *COLUMNS]], 0, base)
    zero = np.column_stack([centred, centred[COLUMNS].mul(centred.dose, axis=0)])
    w = cp.Variable(300, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(w**2 / base)), [cp.sum(w) == 300, w @ zero == 0])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    np.testing.assert_allclose(fit.weights, w.value, atol=1e-6)
    assert fit.balance().correlation_after.abs().max() < 1e-8
    if not weighted:
        np.testing.assert_allclose(
            fit.balance().correlation_before, data[COLUMNS].corrwith(data.dose)
        )


@pytest.mark.parametrize(
    ("curve", "same"),
    [
        ("dose + I(dose^2)", "dose + I(dose**2)"),
        ("poly(dose, 2)", "dose + I(dose**2)"),
        ("bs(dose, df=4)", "bs(dose, df=4)"),
        ("I(dose > 0.5) + dose", "I(dose > 0.5) + dose"),
    ],
)
@pytest.mark.parametrize("outcome", ["y", "ill"])
@may_warn
def test_the_curve_is_the_regression_with_the_weights(curve, same, outcome):
    data, at = dosed(), pd.DataFrame({"dose": [-1.2345, 0.1, 2]})
    fit = cb.dose_response(f"{outcome} ~ x1 + x2 | dose", data, curve, features="all")
    family = Binomial() if outcome == "ill" else None
    model = smf.glm(
        f"{outcome} ~ {same}", data, family=family, var_weights=fit.weights + 1e-14
    ).fit()
    np.testing.assert_allclose(
        fit.curve(at.dose).estimate, expected := model.predict(at), atol=1e-4
    )
    found = fit.contrast(2, 0.1).estimate
    assert found["effect"] == pytest.approx(expected[2] - expected[1], abs=1e-4)
    if outcome == "ill":
        assert found["risk_ratio"] == pytest.approx(expected[2] / expected[1], rel=1e-3)


@pytest.mark.slow
def test_the_standard_error_is_the_jackknifes():
    data = dosed(250).assign(y=lambda d: d.y - d.x1**2 - d.dose**2 / 4)

    def curve(rows):
        return cb.dose_response(FORMULA, rows, "dose", **EXACT).curve([-1, 1])

    left_out = np.array([curve(data.drop(row)).estimate for row in data.index])
    np.testing.assert_allclose(
        curve(data).std_error, np.sqrt(249 * left_out.var(axis=0)), rtol=0.15
    )


def test_the_default_finds_a_curve_and_a_shift_that_zero_correlations_miss():
    data = dosed(3000)
    table, plain = (cb.dose_response(FORMULA, data, **x).curve() for x in ({}, EXACT))
    truth = 1 + table.index + table.index**2 / 4
    assert_within(table, truth)
    assert np.abs(plain.estimate - truth).max() > 4 * np.abs(table.estimate - truth).max()
    assert ((table.band_low < table.conf_low) & (table.conf_high < table.band_high)).all()
    moved = cb.shift(FORMULA, data, by=-0.5)
    assert_within(moved.tidy()[:1], -0.5 - 0.25 / 4 + 1 / 16)
    assert moved.std_error < 0.03
    assert moved.tidy().estimate["mean_shifted"] == pytest.approx((moved.weights * data.y).mean())
    assert moved.tidy().estimate["mean_observed"] == pytest.approx(data.y.mean())


def test_curves_that_each_move_the_dose_too_little_to_be_chosen_are_balanced():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(X := rng.normal(size=(1500, 12))).add_prefix("x")
    squares = (X**2 - 1).sum(axis=1)
    data = data.assign(dose=0.05 * squares + rng.normal(size=1500), y=rng.normal(size=1500))
    weights = cb.dose_response("y ~ . | dose", data).weights
    before, after = (np.cov(data.dose, squares, aweights=w)[0, 1] for w in (None, weights))
    assert abs(after) < before / 3


def test_a_small_shift_has_a_small_error():
    small, large = (cb.shift(FORMULA, dosed(), by=by) for by in (0.01, 0.3))
    assert small.std_error < 0.25 * large.std_error
    assert small.estimate == pytest.approx(0.011, abs=0.004)


def test_a_line_stays_a_line_and_a_flat_curve_passes():
    data = dosed(1500).assign(y=lambda d: d.y - d.dose**2 / 4)
    assert list((fit := cb.dose_response(FORMULA, data)).tidy().index) == ["Intercept", "dose"]
    assert fit.joint_test().p_value < 1e-6
    assert cb.dose_response(FORMULA, data.assign(y=data.y - data.dose)).joint_test().p_value > 0.01


@pytest.mark.parametrize(
    "coding", [lambda x: x, lambda x: 1 * x, lambda x: np.where(x, "yes", "no")]
)
def test_two_doses_give_the_average_effect(coding):
    data = dosed(1000).assign(dose=lambda d: coding(d.dose > 0.3))
    fit, ate = cb.dose_response(FORMULA, data), cb.cross_balance(FORMULA, data, estimand="ate")
    row = fit.contrast(1, 0).loc["effect"]
    assert abs(row.estimate - ate.estimate) < 0.6 * ate.std_error
    assert row.std_error == pytest.approx(ate.std_error, rel=0.15)
    assert list(fit.curve().index) == [0, 1]


def test_a_spike_gets_a_jump_and_a_long_tail_does_no_harm():
    data, rng = dosed(2500), np.random.default_rng(1)
    data["dose"] = np.exp(1.2 * data.dose) * (rng.random(2500) < expit(data.x2 + 0.5))
    data["y"] = 2 * (data.dose > 0) + np.log1p(data.dose) + data.x2 + rng.normal(size=2500)
    at = np.array([0, 0.3, 1, 3, 8])
    assert_within(cb.dose_response(FORMULA, data).curve(at), 2 * (at > 0) + np.log1p(at))


@settings(max_examples=4)
@given(st.integers(0, 99), st.floats(0.01, 1000), st.floats(-2000, 2000))
@may_warn
def test_the_doses_unit_does_not_matter(seed, scale, offset):
    data, at = dosed(300, seed), np.array([-0.5, 1])
    one = cb.dose_response(FORMULA, data, features="lasso").curve(at)
    other = cb.dose_response(
        FORMULA, data.assign(dose=offset + scale * data.dose), features="lasso"
    )
    moved, shown = other.curve(offset + scale * at), ["estimate", "conf_low", "conf_high"]
    np.testing.assert_allclose(moved[shown], one[shown], atol=1e-3)


@may_warn
def test_a_folds_own_outcomes_never_move_its_weights():
    data = dosed().assign(fold=np.arange(600) % 3)
    changed = data.assign(y=data.y.where(data.fold > 0, 5 * data.x2 * data.x3))
    for entry, options in ((cb.dose_response, {}), (cb.shift, {"by": 0.3})):
        one, other = (entry(FORMULA, x, folds="fold", **options).weights for x in (data, changed))
        np.testing.assert_allclose(one[::3], other[::3], atol=1e-7)
        assert np.abs(one - other).max() > 0.01


@pytest.mark.parametrize(
    "ask",
    [
        lambda d, **o: cb.dose_response(FORMULA, d, "dose", **o),
        lambda d, **o: cb.shift(FORMULA, d, by=0.2, **o),
    ],
)
def test_frequencies_are_copies_and_copies_in_a_cluster_are_one_row(ask):
    data = dosed(300).assign(n=np.arange(300) % 3 + 1, id=np.arange(300))
    data["y"] -= data.x1**2  # or it would matter how well the dose score happens to fit that
    counted = ask(data, frequency="n", **EXACT)
    with pytest.warns(cb.CrossbalWarning, match="duplicates"):
        written = ask(data.loc[data.index.repeat(data.n)], **EXACT)
    pd.testing.assert_frame_equal(counted.tidy(), written.tidy())
    twice, once = (
        ask(pd.concat([data] * 2), cluster="id", **EXACT).tidy(),
        ask(data, **EXACT).tidy(),
    )
    np.testing.assert_allclose(twice.estimate, once.estimate, atol=0.003)  # a knot may move
    np.testing.assert_allclose(twice.std_error, once.std_error, rtol=0.1)


def test_rows_without_an_outcome_stay_in_the_population():
    data = dosed(3000)
    data["y"] = data.y.mask(np.random.default_rng(1).random(3000) < expit(data.x3 - 1))
    fit = cb.dose_response(FORMULA, data, missing_outcome="weight")
    assert_within(fit.curve([0, 1]), [1, 2.25])
    assert (fit.weights[data.y.isna()] == 0).all() and "without an outcome" in fit.methods()
    with pytest.warns(cb.CrossbalWarning, match="missing_outcome='weight'"):
        assert cb.dose_response(FORMULA, data).curve(0).estimate.item() < 0.85


@pytest.mark.parametrize("imputed", ["x3", "dose"])
def test_pooling_is_rubins_rules_on_each_copys_curve(imputed, tmp_path):
    data, rng = dosed(), np.random.default_rng(2)
    noise = rng.normal(size=(3, 600)) * (np.arange(600) % 10 == 0) / 2
    copies = [data.assign(**{imputed: data[imputed] + x}) for x in noise]
    fits = [cb.dose_response(FORMULA, copy, features="all") for copy in copies]
    each = pd.concat([fit.curve(1) for fit in fits])
    pooled = cb.load(cb.pool(fits).save(tmp_path / "pooled"))
    row, variance = (
        pooled.curve(1).iloc[0],
        (each.std_error**2).mean() + 4 / 3 * each.estimate.var(),
    )
    assert [row.estimate, row.std_error] == pytest.approx(
        [each.estimate.mean(), variance**0.5], abs=0.01
    )
    assert "3 imputations" in pooled.summary() and "Rubin" in pooled.methods()
    assert len(pooled.table1()) == 5 and len(pooled.balance()) == 3
    shifts = [cb.shift(FORMULA, copy, by=0.2, features="all") for copy in copies]
    assert cb.pool(shifts).estimate == pytest.approx(np.mean([x.estimate for x in shifts]))
    with pytest.raises(cb.OptionError, match="differ in their shift"):
        cb.pool([shifts[0], cb.shift(FORMULA, data, by=0.3, features="all")])
    with pytest.raises(AttributeError, match="imputed copy"):
        _ = pooled.weights


@pytest.mark.parametrize("kind", [cb.DoseResponse, cb.Shift])
def test_saving_labels_and_the_report(kind, tmp_path):
    labels = {"dose": "Hours a day", "y": "Score", "x1": "Age"}
    ask = cb.dose_response if kind is cb.DoseResponse else lambda *x, **o: cb.shift(*x, by=0.2, **o)
    fit = ask(FORMULA, dosed(), labels=labels)
    loaded = cb.load(fit.save(tmp_path / "fit"), kind)
    assert (repr(loaded), loaded.methods()) == (repr(fit), fit.methods())
    pd.testing.assert_series_equal(loaded.weights, fit.weights)
    texts = (
        fit.methods(),
        loaded.report(tmp_path / "a.html").read_text(),
        cb.export(fit, tmp_path / "a.md").read_text(),
    )
    assert all("Hours a day" in text and "Score" in text and "mean_" not in text for text in texts)


def test_the_plot_shows_the_curve():
    fit = cb.dose_response(FORMULA, dosed(), "dose", features="all")
    at, drawn = fit.plot(labels={"dose": "Hours"}).axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, fit.curve(at).estimate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: 3.0, "is 3 in every row"),
        (lambda d: 1.0 * (d.index < 3), "is 0 in all but 3"),
        (lambda d: d.x1 + 2 * d.x2, "'x2', 'x1' determine the dose"),
        (lambda d: d.x1 * d.x2, "determine the dose"),
        (lambda d: np.exp(2 * d.x3), "'x3' determine the dose"),
        (lambda d: np.resize(["low", "mid", "high"], len(d)), "multi_arm"),
        (lambda d: d.dose.round(1).astype(str) + " mg", "dose"),
    ],
)
@pytest.mark.parametrize("entry", [cb.dose_response, lambda *given: cb.shift(*given, by=1)])
@may_warn
def test_a_dose_that_cannot_be_studied_is_explained(change, message, entry):
    with pytest.raises(cb.DataError, match=message):
        entry(FORMULA, dosed().assign(dose=change))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: cb.cross_balance(FORMULA, d), "use dose_response"),
        (lambda d: cb.dose_response(FORMULA, d, "dose + x1"), "only the dose"),
        (lambda d: cb.dose_response(FORMULA, d, "dose + I(2 * dose + 1)"), "follow from earlier"),
        (lambda d: cb.dose_response(FORMULA, d, "0 + dose"), "intercept"),
        (lambda d: cb.dose_response(FORMULA, d, 3), "curve= takes"),
        (lambda d: cb.dose_response("y ~ x1 + dose | dose", d), "also among the covariates"),
        (lambda d: cb.dose_response(FORMULA, d, **EXACT).curve("high"), "doses as numbers"),
        (lambda d: cb.dose_response(FORMULA, d, **EXACT).contrast([1, 2], 0), "two single"),
        (lambda d: cb.shift(FORMULA, d), "by=-5"),
        (lambda d: cb.shift(FORMULA, d, by=1, to=abs), "either"),
        (lambda d: cb.shift(FORMULA, d, to=lambda dose: min(dose, 2)), "one Series"),
        (lambda d: cb.shift(FORMULA, d, to=lambda dose: dose[:5]), "must have 600 values"),
        (lambda d: cb.shift(FORMULA, d, to=lambda dose: dose.clip(upper=99)), "changes no dose"),
    ],
)
def test_slips_are_explained(call, message):
    with pytest.raises(cb.CrossbalError, match=message):
        call(dosed())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: cb.dose_response(FORMULA, d.assign(dose=d.dose + 3 * d.x3)), "are unlike any"),
        (lambda d: cb.dose_response(FORMULA, d.assign(dose=d.dose + 15 * (d.w > 1))), "between"),
        (lambda d: cb.dose_response(FORMULA, d, **EXACT).curve(50), "only continues"),
        (
            lambda d: cb.shift(
                FORMULA, d.assign(dose=10 * (d.dose > 0)), to=lambda x: x.clip(0, 8)
            ),
            "such as 8",
        ),
        (
            lambda d: cb.dose_response(
                FORMULA, d.assign(y=d.y.where(d.dose < 1)), missing_outcome="weight", **EXACT
            ),
            "outcomes are known",
        ),
        (lambda d: cb.shift(FORMULA, d.assign(dose=d.dose.clip(0)), by=-0.3), "beyond the doses"),
        (
            lambda d: cb.shift(FORMULA, d.assign(dose=d.dose / 4 + d.x3), to=lambda x: x / 3),
            "no row like",
        ),
    ],
)
def test_a_lack_of_support_is_pointed_out(call, message):
    with pytest.warns(cb.CrossbalWarning) as caught:
        call(dosed())
    assert any("no support" in str(x.message) and message in str(x.message) for x in caught)


def test_a_shift_does_not_offer_an_option_that_it_refuses():
    data = dosed(200).assign(y=lambda d: d.y.mask(d.index < 3))
    with pytest.warns(cb.CrossbalWarning, match="3 of 200 rows.*are left out$"):
        cb.shift(FORMULA, data, by=0.1, features="all")


@pytest.mark.parametrize(
    "rule",
    [
        lambda dose, data: dose + 0.2 * (data.x2 > 0),
        lambda dose, data: dose.groupby(data.x2 > 0).apply(lambda own: own + 0.1),
        lambda dose, _: pd.Series(np.where(dose > 0, dose - 0.2, dose)),
    ],
)
def test_new_doses_whose_rows_are_in_doubt_are_refused(rule):
    data = dosed()
    with pytest.raises(cb.OptionError, match="other row labels"):
        cb.shift(FORMULA, data.sample(frac=1, random_state=0), to=lambda dose: rule(dose, data))


@may_warn
def test_new_doses_may_be_numbered_anew_or_differ_from_old_ones_by_rounding():
    data = dosed().assign(dose=lambda d: (d.dose.round().clip(-1, 2) + 2) / 10)[::2]
    fit = cb.shift(FORMULA, data, to=lambda x: pd.Series(np.minimum(x.values + 0.1, 0.4)), **EXACT)
    assert fit.estimate > 0 and not any("guess" in text for text in fit.warnings)


@may_warn
def test_the_observed_mean_has_the_same_interval_whatever_the_shift():
    small, large = (cb.shift(FORMULA, dosed(), by=by, **EXACT).tidy() for by in (0.1, 2.5))
    np.testing.assert_allclose(small.loc["mean_observed"], large.loc["mean_observed"])


@may_warn
def test_copies_whose_curves_differ_in_size_or_in_a_jump_are_pooled():
    data = dosed().assign(dose=lambda d: (d.dose + 1).clip(0))
    data["y"] = data.x3 + data.dose + 2 * (data.dose > 0)
    copies = [data.assign(dose=data.dose.mask(data.index < k, 1.0)) for k in (0, 300)]
    fits = [cb.dose_response(FORMULA, copy, features="all") for copy in copies]
    assert ["jump" in fit.methods() for fit in fits] == [True, False]
    expected = np.mean([fit.curve([0, 1]).estimate for fit in fits], axis=0)
    for ordered in (fits, fits[::-1]):
        np.testing.assert_allclose(cb.pool(ordered).curve([0, 1]).estimate, expected, atol=0.1)
    assert fits[0].curve(-1).estimate.item() == pytest.approx(-1, abs=0.5)


def test_a_dose_that_is_an_expression_is_named_in_the_curve_as_written():
    data = dosed()
    logged, formula = data.assign(dose=np.exp(data.dose)), "y ~ x1 + x2 + x3 | log(dose)"
    found = cb.dose_response(formula, logged, "log(dose)", **EXACT).tidy()
    expected = cb.dose_response(FORMULA, data, "dose", **EXACT).tidy()
    np.testing.assert_allclose(found.estimate, expected.estimate)
    with pytest.raises(cb.FormulaError, match="only the dose"):
        cb.dose_response(formula, logged, "dose")
    named = data.rename(columns={"dose": "daily dose"})
    found = cb.dose_response("y ~ x1 + x2 + x3 | `daily dose`", named, "dose", **EXACT).tidy()
    np.testing.assert_allclose(found.estimate, expected.estimate)


@may_warn
def test_the_curve_is_that_of_its_terms_between_the_rows_doses():
    data = dosed()
    step = cb.dose_response(FORMULA, data, "I(dose > 0.5)", **EXACT)
    np.testing.assert_allclose(step.curve([0.5, 0.51]).estimate, step.tidy().estimate.cumsum())
    three = data.assign(dose=10 * data.dose.round().clip(-1, 1))
    bent = cb.dose_response(FORMULA, three, "dose + I(dose^2)", **EXACT)
    assert bent.curve(5).estimate.item() == pytest.approx(bent.tidy().estimate @ [1, 5, 25])


def test_a_summary_of_risks_has_no_p_values():
    assert "nan" not in cb.dose_response("ill ~ x1 | dose", dosed(), **EXACT).summary()


def test_pooling_shifts_by_different_rules_warns(tmp_path):
    data = dosed()
    other = data.assign(dose=data.dose + 0.1 * (data.index % 10 == 0))

    def capped(frame, cap):
        return cb.shift(FORMULA, frame, to=lambda dose: dose.clip(upper=cap), features="all")

    first = cb.load(capped(data, 1.5).save(tmp_path / "first"))
    assert len(cb.pool([first, capped(other, 1.5)]).fits) == 2
    with pytest.warns(cb.CrossbalWarning, match="differ in their new doses"):
        cb.pool([first, capped(other, 2)])
