"""Survey variances against R's survey, and pooling against mice, live."""

import numpy as np
import pytest
from helpers import FORMULA, may_warn, study, survey
from scipy import linalg, stats

import crossbal as cb
from r_bridge.session import RFunction

pytestmark = may_warn
SAME = 1e-8  # relative; both sides do the same arithmetic in another order

TOTAL = RFunction(
    "svytotal",
    """function(u, used, psu, stratum, size, lonely = "fail") {
      before <- options(survey.lonely.psu = lonely)
      on.exit(options(before))
      data <- data.frame(u, used, psu, stratum, one = 1)
      design <- survey::svydesign(ids = ~psu, strata = ~stratum, weights = ~one, fpc = size,
                                  nest = TRUE, data = data)
      design <- subset(design, used == 1)
      c(vcov(survey::svytotal(~u, design)), survey::degf(design))
    }""",
    ("survey",),
)
RECENT = RFunction(
    "packageVersion", """function() 1 * (packageVersion("survey") >= "4.3")""", ("survey",)
)
REPLICATES = RFunction(
    "as.svrepdesign",
    """function(w, psu, stratum, type, rho) {
      set.seed(1)
      strata <- if (type != "JK1") ~stratum
      design <- survey::svydesign(~psu, strata = strata, weights = ~w, nest = TRUE,
                                  data = data.frame(w, psu, stratum))
      design <- survey::as.svrepdesign(design, type, fay.rho = rho)
      list(weights = c(weights(design, "analysis")), scales = design$scale * design$rscales)
    }""",
    ("survey",),
)
REPLICATED_TOTAL = RFunction(
    "svrepdesign",
    """function(u, w, replicates, type, rho, scales) {
      design <- suppressMessages(suppressWarnings(survey::svrepdesign(
        data.frame(u = u / w), replicates, w, type = type, rho = rho, rscales = scales)))
      c(vcov(survey::svytotal(~u, design)), survey::degf(design))
    }""",
    ("survey",),
)
POOL = RFunction(
    "pool.scalar",
    """function(Q, U, df)
      unlist(mice::pool.scalar(Q, U, n = df + 1)[c("qbar", "t", "df", "fmi")])""",
    ("mice",),
)


@pytest.mark.r("survey")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"strata": "stratum", "cluster": "psu"},
        {"strata": "stratum", "cluster": "psu", "fpc": "size", "estimand": "ate"},
        {"strata": "stratum", "cluster": "psu", "fpc": "fraction", "repeats": 2},
        {"strata": "stratum"},
        {"strata": "stratum", "fpc": "fraction"},
        {"cluster": "site", "fpc": "sites"},
    ],
    ids=str,
)
def test_the_variance_is_svytotals(options, gaps):
    data = survey().assign(fraction=lambda d: 4 / d["size"], sites=150)
    if gaps:  # a whole cluster, and some other rows, are left out but stay in the design
        data.loc[((data.stratum == 2) & (data.psu == 1)) | (data.index % 13 == 0), "x1"] = np.nan
    fit = cb.cross_balance(FORMULA, data, features="lasso", sample_weight="w", **options)
    variance, degrees = TOTAL(
        u=fit.influence.fillna(0),
        used=fit.influence.notna(),
        psu=data.get(options.get("cluster"), data.index),
        stratum=data.get(options.get("strata"), 1),
        size=data.get(options.get("fpc")),
    )
    assert fit.std_error**2 == pytest.approx(variance, rel=SAME)
    assert f"{degrees:.0f} degrees of freedom" in repr(fit)


@pytest.mark.r("survey")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("fpc", [None, "size"])
@pytest.mark.parametrize(("ours", "theirs"), [("adjust", "adjust"), ("certain", "certainty")])
def test_a_lonely_clusters_variance_is_svytotals(ours, theirs, fpc, gaps):
    if ours == "adjust" and not RECENT()[0]:
        pytest.skip(
            "an older survey centres a lonely cluster at zero; make test-conda has a recent one"
        )
    data = survey().query("stratum % 5 > 0 or psu == 0").reset_index(drop=True)
    if gaps:  # among them, all the rows of one lonely cluster
        data.loc[(data.stratum == 5) | (data.index % 13 == 0), "x1"] = np.nan
    design = {"strata": "stratum", "cluster": "psu", "fpc": fpc, "sample_weight": "w"}
    fit = cb.cross_balance(FORMULA, data, lonely_cluster=ours, **design)
    variance, degrees = TOTAL(
        u=fit.influence.fillna(0), used=fit.influence.notna(), psu=data.psu, stratum=data.stratum,
        size=data.get(fpc), lonely=theirs,
    )  # fmt: skip
    assert fit.std_error**2 == pytest.approx(variance, rel=SAME)
    assert f"{degrees:.0f} degrees of freedom" in repr(fit)


@pytest.mark.slow
@pytest.mark.r("survey")
@pytest.mark.filterwarnings("error:.*(replicate|Fay)")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("jackknife", "JK1"), ("jackknife", "JKn"), ("brr", "BRR"), ("fay", "Fay"),
        ("bootstrap", "bootstrap"), ("sdr", "ACS"),
    ],
)  # fmt: skip
def test_the_variance_from_replicate_weights_is_svytotals(ours, theirs, gaps):
    data = survey().assign(stratum=lambda d: 2 * d.stratum + d.psu // 2, psu=lambda d: d.psu % 2)
    rho, scales = 0.3 * (ours == "fay"), None
    if ours == "sdr":  # R reads these, but does not make them
        signs = linalg.hadamard(32)[1:][(2 * data.stratum + data.psu).to_numpy() % 31]
        replicates = data.w.to_numpy()[:, None] * (1 + (signs - np.roll(signs, 1, 0)) / 8**0.5)
    else:
        psu = 2 * data.stratum + data.psu
        made = REPLICATES(w=data.w, psu=psu, stratum=data.stratum, type=theirs, rho=rho)
        replicates = made["weights"].reshape(-1, len(data)).T
        scales = made["scales"] if theirs == "JKn" else None
    if gaps:
        data.loc[data.index % 13 == 0, "x1"] = np.nan
    fit = cb.cross_balance(
        FORMULA, data, sample_weight="w", replicate_weights=replicates, replicate_type=ours,
        replicate_scale=scales,
    )  # fmt: skip
    variance, degrees = REPLICATED_TOTAL(
        u=fit.influence.fillna(0), w=data.w, replicates=replicates, type=theirs, rho=rho or None,
        scales=scales,
    )  # fmt: skip
    assert fit.std_error**2 == pytest.approx(variance, rel=SAME)
    assert f"{degrees:.0f} degrees of freedom" in repr(fit)


@pytest.mark.r("mice")
@pytest.mark.parametrize(("options", "degrees"), [({}, 598), ({"strata": "group"}, 597)])
@pytest.mark.parametrize("term", ["effect", "risk_ratio"])
def test_pooling_is_mices(options, degrees, term):
    data, rng, fits = study(), np.random.default_rng(0), []
    for _ in range(6):
        copy = data.assign(x1=data.x1.mask(data.index % 4 == 0, rng.normal(size=600)), y=data.y > 1)
        fits.append(cb.cross_balance(FORMULA, copy, features="all", **options))
    pooled, scale = cb.pool(fits), np.log if term == "risk_ratio" else np.positive
    table, row = cb.compare(dict(enumerate(fits)), term=term), pooled.tidy().loc[term]
    mean, variance, df, lost = POOL(Q=scale(table.estimate), U=table.std_error**2, df=degrees)
    assert (scale(row.estimate), row.std_error**2) == pytest.approx((mean, variance), rel=SAME)
    high = mean + stats.t.ppf(0.975, df) * variance**0.5
    assert scale(row.conf_high) == pytest.approx(high, rel=SAME)
    if term == "effect":
        assert (pooled.df, pooled.missing_information) == pytest.approx((df, lost), rel=SAME)
