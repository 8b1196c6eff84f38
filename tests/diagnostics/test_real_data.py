"""The guards on every study in causaldata that has a usable treatment: no false alarms."""

import importlib

import pytest
from helpers import may_warn

import crossbal as cb

NHEFS = "sex + race + age + education + smokeintensity + smokeyrs + exercise + active + wt71"
LALONDE = "age + educ + black + hisp + marr + nodegree + re74 + re75"
MISSING = "have missing values"
# The formula, the options, and a part of each warning that the data deserve.
STUDIES = {
    "Mroz": ("lfp ~ k5 + k618 + age + hc + inc | wc", {}, []),
    "abortion": (
        "lnr ~ factor(year) + age + race + sex + alcohol + ur | repeal",
        {"cluster": "fip"},
        [MISSING, "few clusters (5 with treated"],
    ),
    "adult_services": (
        "lnw ~ age + bmi + schooling + llength + reg + hot + cohab | unsafe",
        {"cluster": "id"},
        [MISSING],
    ),
    "auto": ("price ~ mpg + headroom + trunk | foreign", {"treated": "Foreign"}, []),
    "black_politicians": (
        "responded ~ totalpop + medianhhincom + urbanpercent + leg_senator + south | treat_out",
        {},
        [],
    ),
    "castle": ("homicide ~ unemployrt + poverty + year | I(post > 0)", {"cluster": "sid"}, []),
    "ccdrug": (
        "custody ~ first_offense + age + offense + prev_convictions + drg_class | male",
        {},
        [],
    ),
    "close_college": ("lwage ~ black + smsa + south + exper | nearc4", {}, []),
    "close_elections_lmb": (
        "score ~ year + lagdemvoteshare + lagdemocrat | democrat",
        {"cluster": "state"},
        [MISSING, "poor overlap"],  # few seats change party
    ),
    "credit_cards": ("LateSept ~ BillApril + AGE | LateApril", {}, []),
    "gov_transfers": ("Support ~ Education + Age | Participation", {}, [MISSING]),
    "mortgages": ("home_ownership ~ bpl + factor(qob) + nonwhite | vet_wwko", {}, []),
    "nhefs": (f"death ~ {NHEFS} | qsmk", {}, []),
    "nhefs_complete": (f"wt82_71 ~ {NHEFS} | qsmk", {"estimand": "ate"}, []),
    "nsw_mixtape": (f"re78 ~ {LALONDE} | treat", {}, []),
    "restaurant_inspections": ("inspection_score ~ Year + NumberofLocations | Weekend", {}, []),
    "social_insure": (
        "takeup_survey ~ age + agpop + ricearea_2010 + male + literacy + village | intensive",
        {"cluster": "address"},
        [MISSING],
    ),
    "thornton_hiv": ("got ~ distvct + age + hiv2004 | any", {"cluster": "villnum"}, [MISSING]),
    "titanic": ("survived ~ `class` + age | sex", {"treated": "women"}, []),
}


@may_warn
@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_default_gives_only_the_warnings_that_the_data_deserve(name):
    formula, options, deserved = STUDIES[name]
    data = importlib.import_module(f"causaldata.{name}").load_pandas().data
    data = data.dropna(subset=options["cluster"]) if "cluster" in options else data
    fit = cb.cross_balance(formula, data.head(15_000 if name != "abortion" else None), **options)
    assert len(fit.warnings) == len(deserved), fit.warnings
    assert all(part in text for part, text in zip(deserved, fit.warnings, strict=True))
