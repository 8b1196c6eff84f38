"""The evidence for the weights' and forests' constants, on seeds that the study does not report."""

import contextlib
import warnings
from collections.abc import Iterator
from types import ModuleType

import pandas as pd
from sklearn.ensemble import RandomForestRegressor

import crossbal as cb
from crossbal.balancing.solvers import weights
from crossbal.balancing.weighers import leave_out, linearisation
from crossbal.numerics.parallel import Workers
from simulations.resumable import Record
from simulations.simulation_methods import Sample
from vignettes.replay import Remembered
from vignettes.reporting import Output, command_line

FIRST_SEED = 100_000
Change = tuple[ModuleType, str, float]
VARIANTS: dict[str, list[Change]] = {
    "The defaults": [],
    **{f"Cap of {cap}": [(weights, "RELAXATION_CAP", cap)] for cap in (1, 3, 30)},
    "Regression on all source rows alike": [(linearisation, "LEAST_RESPONSE", 1)],
    "That, with plain residuals": [
        (linearisation, "LEAST_RESPONSE", 1),
        (leave_out, "MAX_LEVERAGE", 0),
    ],
}
_BAGGED = RandomForestRegressor(min_samples_leaf=5, max_features=0.5)
FORESTS = {
    "The default forest": cb.Learn(),
    "Random forest, leaves of 5": cb.Learn(_BAGGED, _BAGGED),
}


@contextlib.contextmanager
def changed(changes: list[Change]) -> Iterator[None]:
    before = [(module, name, getattr(module, name)) for module, name, _ in changes]
    try:
        for change in changes:
            setattr(*change)
        yield
    finally:
        for change in before:
            setattr(*change)


def replicate(_: None, task: tuple[str, int]) -> list[Record]:
    setting, seed = task
    sample, lasso, records = Sample(setting, 1000, seed), Remembered(cb.Select()), []
    for name in FORESTS if setting.startswith("lowdim") else VARIANTS:
        with changed(VARIANTS.get(name, [])):
            fit = sample.balance(FORESTS.get(name, lasso))
        records.append({"setting": setting, "Variant": name, **sample.score(fit)})
    return records


def check_variants(results: pd.DataFrame) -> None:
    """A constant that has moved can still be set, to no effect, and its row would then be false."""
    seen: dict[bytes, str] = {}
    for name, own in results.groupby("Variant", sort=False):
        key = own.select_dtypes("number").to_numpy().tobytes()
        if seen.setdefault(key, str(name)) != name:
            raise RuntimeError(f"the variant {name!r} gives the very results of {seen[key]!r}")


def main() -> None:
    arguments = command_line(__doc__, "defaults").parse_args()
    warnings.simplefilter("ignore", cb.CrossbalWarning)
    for name, settings, count in (
        ("weights", ("highdim-2", "highdim-4", "raw-2"), 150),
        ("forests", ("lowdim-1", "lowdim-3", "lowdim-5"), 40),
    ):
        seeds = range(FIRST_SEED, FIRST_SEED + (1 if arguments.quick else count))
        tasks = [(setting, seed) for setting in settings for seed in seeds]
        found = Workers(arguments.jobs, None).run(replicate, None, tasks, name)
        results = pd.DataFrame([record for records in found for record in records])
        # A cap matters only where a tolerance is relaxed, which a quick run need not meet.
        check_variants(results[~(results["Variant"].str.startswith("Cap") & arguments.quick)])
        cells = results.groupby(["Variant", "setting"], sort=False)[
            ["att_error", "att_covered"]
        ].apply(
            lambda part: f"{(part.att_error**2).mean() ** 0.5:.3f}, {part.att_covered.mean():.0%}"
        )
        table = cells.unstack().loc[results["Variant"].unique(), list(settings)]
        Output(arguments.out).table(name, table.reset_index())


if __name__ == "__main__":
    main()
