"""Difference in differences without covariates against R's did, live."""

import numpy as np
import pytest
from helpers import may_warn

import crossbal as cb
from r_bridge.session import RFunction
from simulations.panels.designs import staggered

pytestmark = [may_warn, pytest.mark.r("did")]

# The errors come from R's influence functions, summed within clusters: its own need a bootstrap.
DID = RFunction(
    "att_gt",
    """function(y, unit, year, start, site, w, comparison, base, anticipation) {
      data <- data.frame(y, unit, year, start, site, w)
      fit <- suppressMessages(suppressWarnings(did::att_gt(
        "y", "year", "unit", "start", data = data, control_group = comparison, base_period = base,
        anticipation = anticipation, weightsname = "w",
        bstrap = FALSE, cband = FALSE, faster_mode = FALSE)))
      used <- as.data.frame(fit$DIDparams$data)
      sites <- data$site[match(unique(used$unit), data$unit)]
      errors <- function(u) sqrt(colSums(rowsum(as.matrix(u), sites)^2)) / fit$n
      each <- lapply(c("group", "dynamic", "calendar"), function(type) did::aggte(fit, type))
      c(fit$att, each[[1]]$overall.att, unlist(lapply(each, `[[`, "att.egt")),
        errors(fit$inffunc), errors(each[[1]]$inf.function$selective.inf.func),
        errors(each[[1]]$inf.function$selective.inf.func.g),
        errors(each[[2]]$inf.function$dynamic.inf.func.e),
        errors(each[[3]]$inf.function$calendar.inf.func.t))
    }""",
    ("did",),
)
IN_R = {"never": "nevertreated", "not_yet": "notyettreated"}


def panel():
    data = staggered(0, 900)
    weight = np.random.default_rng(0).uniform(0.5, 2, 900)
    return data.assign(
        start=data.start.replace(np.inf, 0), site=data.unit // 3, w=weight[data.unit]
    )


def check(data, comparison="never", base_period="varying", anticipation=0, **options):
    fit = cb.did(
        "y ~ 1 | start", data, "unit", "year", comparison=comparison, base_period=base_period,
        anticipation=anticipation, **options,
    )  # fmt: skip
    sites, w = data[options.get("cluster", "unit")], data.w ** ("sample_weight" in options)
    columns = data[["y", "unit", "year", "start"]].assign(site=sites, w=w).astype(float)
    theirs = DID(
        **{name: column.to_numpy() for name, column in columns.items()},
        comparison=IN_R[comparison], base=base_period, anticipation=anticipation,
    )  # fmt: skip
    estimates, errors = np.split(np.asarray(theirs), 2)
    tables = fit.group_time(), fit.tidy(), fit.by_cohort(), fit.event_study(), fit.by_time()
    ours = np.vstack([table[["estimate", "std_error"]] for table in tables])
    np.testing.assert_allclose(ours[:, 0], estimates, atol=1e-8)
    np.testing.assert_allclose(np.nan_to_num(ours[:, 1]), np.nan_to_num(errors), rtol=0.03)


@pytest.mark.parametrize("anticipation", [0, 1])
@pytest.mark.parametrize("base_period", ["varying", "universal"])
@pytest.mark.parametrize("comparison", IN_R)
def test_each_table_is_dids(comparison, base_period, anticipation):
    check(panel(), comparison, base_period, anticipation)


@pytest.mark.parametrize("comparison", IN_R)
def test_with_clusters_and_sampling_weights(comparison):
    check(panel(), comparison, cluster="site")
    check(panel(), comparison, cluster="site", sample_weight="w")


@pytest.mark.parametrize("comparison", IN_R)
def test_on_an_unbalanced_panel(comparison):
    check(panel().sample(frac=0.96, random_state=0), comparison)


def test_with_gaps_between_the_years_and_no_unit_that_is_never_treated():
    data = panel().replace({k: {4: 7, 5: 8, 6: 11} for k in ("year", "start")})
    check(data)
    check(data[data.start > 0], "not_yet")
