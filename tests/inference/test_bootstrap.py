"""The bootstrap's draws, and how they compare with the Wald interval."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, may_warn, study

import crossbal as cb


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "refit"),
    [
        ({"features": "lm"}, True),
        ({"features": "lasso"}, False),
        ({"features": cb.Learn("linear", "linear"), "estimand": "ate"}, False),
        ({"features": "all", "cluster": "site", "sample_weight": "w"}, True),
    ],
    ids=str,
)
def test_bootstrap_and_wald_errors_are_within_15_percent(options, refit):
    data = study(1500).assign(y=lambda d: d.y + d.treat * (d.x1 + np.sin(d.site)))
    fit = cb.cross_balance(FORMULA, data, **options)
    np.testing.assert_allclose(
        fit.bootstrap(400, refit).tidy().std_error, fit.tidy().std_error, rtol=0.15
    )


@pytest.mark.slow
def test_transport_resamples_each_sample():
    fit = cb.transport("y ~ x1 + x2 + x3", study(800), study(200, 1), features="all")
    assert fit.bootstrap(400).std_error == pytest.approx(fit.std_error, rel=0.15)


def test_intervals_are_percentiles_of_the_draws():
    fit = cb.cross_balance(FORMULA, study().assign(y=lambda d: d.y > 1), features="all")
    result = fit.bootstrap(101)
    assert result.conf_int(0.9) == pytest.approx(tuple(result.draws.effect.quantile([0.05, 0.95])))
    assert result.tidy(0.9).conf_low["risk_ratio"] == pytest.approx(
        result.draws.risk_ratio.quantile(0.05)
    )
    pd.testing.assert_series_equal(result.tidy().estimate, fit.tidy().estimate)
    assert "101 draws" in str(result)


@may_warn
def test_no_row_is_on_both_sides_of_a_split():
    trained, applied = [], []

    class Spy:
        def build(self, training):
            rows = training.X[:, 0]
            assert pd.Series(training.inner_folds).groupby(rows).nunique().max() == 1
            trained.append(rows)
            return cb.Features(
                scores=[cb.Score("x1", lambda X: applied.append(X[:, 0]) or X[:, 0])]
            )

    cb.cross_balance(FORMULA, study(), features=Spy()).bootstrap(5)
    assert len(trained) == len(applied) == 12
    assert len(set(trained[-1])) < len(trained[-1])  # the draws do repeat rows
    assert not any(set(a) & set(b) for a, b in zip(trained, applied, strict=True))


def test_without_refit_nothing_is_learned_again_and_scores_stay_with_their_rows():
    calls = []

    class Copy:
        def build(self, training):
            calls.append(1)
            return cb.Features(scores=[cb.Score("copy", lambda X: X[:, 0])], uses_outcome=False)

    learned = cb.cross_balance("y ~ x1 | treat", study(), features=Copy(), folds=1, tolerance=0)
    chosen = cb.cross_balance("y ~ x1 | treat", study(), features="all", folds=1, tolerance=0)
    pd.testing.assert_frame_equal(learned.bootstrap(5, False).draws, chosen.bootstrap(5).draws)
    assert len(calls) == 1


@may_warn
def test_failed_draws_are_counted_and_reported():
    data = study()
    few = pd.concat([data[data.treat == 0], data[data.treat == 1].head(6)])
    fit = cb.cross_balance("y ~ x1 | treat", few, features="all")
    with pytest.warns(cb.CrossbalWarning, match=r"\d+ of 60 bootstrap draws failed"):
        result = fit.bootstrap(60)
    assert [draw for draw, _ in result.failures] == list(np.flatnonzero(result.draws.effect.isna()))
    assert "treated" in result.failures[0][1]


def test_progress_shows_only_when_asked_or_watched(capsys):
    fit = cb.cross_balance(FORMULA, study(), features="all")
    fit.bootstrap(3)
    assert capsys.readouterr().err == ""
    fit.bootstrap(3, progress=True)
    assert "3/3" in capsys.readouterr().err
