"""A report says what each of its numbers is."""

import docx
import numpy as np
import pytest
from helpers import follow_up, may_warn, study

import crossbal as cb

pytestmark = may_warn
EXACT = {"features": "all", "folds": 1}
RISKS = study(300).assign(y=lambda d: d.y > 1, sex=lambda d: 1 * (d.x4 > 0))


def exported(table, tmp_path):
    return cb.export(table, tmp_path / "table.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("levels", "labels", "words"),
    [
        (["alive", "relapse", "death"], {}, "relapse"),
        ([0, 1, 2], {"event": "Ending", "event[1]": "Relapse", "time": "Years"}, "Relapse"),
        ([0, 1, 2], {"event": "Ending"}, "Ending = 1"),
    ],
)
def test_among_competing_events_the_one_of_interest_is_named(levels, labels, words, tmp_path):
    data = follow_up(300, competing=0.1).assign(event=lambda d: np.take(levels, d.event))
    formula = "Surv(time, event) ~ x1 | treat"
    found = cb.survival(formula, data, event=levels[1], labels=labels, **EXACT)
    assert f"of treat on {words}," in str(found) and f"of treat on {words} " in found.methods()
    assert f"the risk of {words} by" in found._answer()
    assert "Cause-specific hazard ratio" in exported(found.hazard_ratio(), tmp_path)
    assert "survival" not in exported(found.rmst(2), tmp_path)


def test_a_table_at_one_horizon_states_it(tmp_path):
    found = cb.survival("Surv(time, event) ~ x1 | treat", follow_up(300), **EXACT)
    assert "Risk by time 2.5, treated" in exported(found.risk(2.5), tmp_path)
    assert "Restricted mean survival to time 2, control" in exported(found.rmst(2), tmp_path)
    assert "by time" not in exported(found.risk([1, 2]), tmp_path)


def test_a_logistic_report_has_odds_ratios_and_says_for_whom(tmp_path):
    fit = cb.cross_balance("y ~ x1 + sex | treat", RISKS, **EXACT)
    model = fit.regress("y ~ treat * sex + x1", RISKS, "binomial")
    document = docx.Document(model.report(tmp_path / "paper.docx"))
    header, _, treat, *_ = (row.cells[1].text for row in document.tables[0].rows)
    assert header == "Odds ratio (95% CI)"
    assert treat.startswith(f"{np.exp(model.params['treat']):.2f}")
    assert document.paragraphs[1].text.endswith("the reference level of sex.")
    assert "interactions" not in fit.regress("y ~ treat + sex * x1", RISKS)._answer()


def test_subgroups_and_arms_of_a_yes_or_no_outcome_speak_of_risks(tmp_path):
    text = exported(cb.subgroup_effects("y ~ x1 | treat", RISKS, by="sex", **EXACT), tmp_path)
    assert "Effects of treat on y in each subgroup of sex" in text
    assert "Risk difference (95% CI)" in text
    assert "the risk of y would" in cb.multi_arm("y ~ x1 | group", RISKS, **EXACT)._answer()


def test_a_word_report_turns_only_the_pages_of_a_wide_table(tmp_path):
    data = study(300).assign(arm=np.arange(300) % 4)
    arms = cb.design_weights("arm ~ x1", data, estimand="ate")
    document = docx.Document(arms.report(tmp_path / "paper.docx"))
    assert [page.page_width > page.page_height for page in document.sections] == [0, 1, 0]
    heading, table = [*document.sections[1].iter_inner_content()][:3:2]
    assert heading.text == "Table 1" and len(table.columns) > 8
    (page,) = docx.Document(cb.export(arms.table1(), tmp_path / "table.docx")).sections
    assert page.page_width > page.page_height


def test_a_refusal_says_what_to_do_instead():
    with pytest.raises(cb.FormulaError, match="each arm's rows in turn"):
        cb.transport("y ~ x1 | treat", RISKS, RISKS)
    with pytest.raises(cb.OptionError, match=r"pd\.concat"):
        cb.compare({"all": cb.survival("Surv(time, event) ~ x1 | treat", follow_up(300), **EXACT)})
