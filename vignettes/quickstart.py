"""Does quitting smoking make people gain weight? The NHEFS study, offline."""

from pathlib import Path

import crossbal as cb

data = cb.datasets.nhefs()
fit = cb.cross_balance(
    "wt82_71 ~ sex + race + education + exercise + active"
    " + bs(age) + bs(wt71) + smokeintensity + smokeyrs | qsmk",
    data,
)
print(fit)

print("\nThe columns that were furthest apart before weighting:")
balance = fit.balance().sort_values("smd_before", key=abs, ascending=False)
print(balance[["smd_before", "smd_after"]].head(8).round(3))

Path("output/nhefs").mkdir(parents=True, exist_ok=True)
fit.plot_balance().savefig("output/nhefs/balance.png", dpi=100)
print(f"\nThe full report is in {fit.report('output/nhefs/report.html')}")
