"""LaLonde's test: can survey controls recover the result of a job-training experiment?"""

from matplotlib.figure import Figure
from reporting import Output, command_line

import crossbal as cb

PLAIN = "age + educ + black + hisp + marr + nodegree + re74 + re75"
RICH = f"{PLAIN} + I(age^2) + I(educ^2) + I(re74 == 0) + I(re75 == 0)"


def main() -> None:
    arguments = command_line(__doc__, "lalonde").parse_args()
    output, survey = Output(arguments.out), cb.datasets.lalonde()
    repeats = 1 if arguments.quick else 10

    def fit(covariates: str, features: str) -> cb.Fit:
        formula = f"re78 ~ {covariates} | treat"
        return cb.cross_balance(
            formula, survey, features=features, repeats=repeats, n_jobs=arguments.jobs
        )

    unadjusted = {"features": "all", "folds": 1, "tolerance": float("inf")}
    fits = {
        "Experiment": cb.cross_balance(
            f"re78 ~ {PLAIN} | treat", cb.datasets.lalonde("experiment"), **unadjusted
        ),
        "CPS, unadjusted": cb.cross_balance(f"re78 ~ {PLAIN} | treat", survey, **unadjusted),
        "CPS, lasso": fit(PLAIN, "lasso"),
        "CPS, lasso, more terms": fit(RICH, "lasso"),
        "CPS, AIC, more terms": fit(RICH, "aic"),
    }
    if not arguments.quick:
        fits["CPS, the default"] = fit(PLAIN, "auto")
    table = cb.compare(fits)[["estimate", "conf_low", "conf_high", "effective_size_control"]]
    names = ["Comparison", "Effect", "Lower limit", "Upper limit", "Effective controls"]
    output.table("estimates", table.reset_index().set_axis(names, axis=1), digits=0)
    figure = cb.plot_estimates(fits, Figure((9, 3.2), layout="constrained").subplots())
    line = figure.axes[0].axvline(fits["Experiment"].estimate, color="#D55E00", ls="--", zorder=0)
    figure.legend([line], ["The experiment's estimate"], loc="outside upper center", frameon=False)
    figure.axes[0].set_xlabel("Effect on 1978 earnings in dollars")
    output.figure("estimates", figure)


if __name__ == "__main__":
    main()
