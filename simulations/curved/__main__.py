"""Whether the intervals for surveys, survival, rates, instruments and modifiers hold."""

import zlib
from functools import partial

import numpy as np
import pandas as pd

from simulations.by_design import study_designs
from simulations.curved import effects, surveys, times
from simulations.resumable import Record

RIVAL_DRAWS = 100
DESIGNS = {
    "replicates": ("Replicate weights", surveys.replicates),
    "lonely": ("Lonely clusters", surveys.lonely),
    "sites": ("Treatment by site", surveys.sites),
    "delayed": ("Delayed entry", times.delayed),
    "prevalent": ("Treated before entry", times.prevalent),
    "arms": ("Survival in three arms", times.arms),
    "subgroups": ("Survival in subgroups", times.subgroups),
    "rates": ("An offset", times.rates),
    "compliers": ("An instrument", partial(effects.compliers, effects.STRONG)),
    "weak": ("A weak instrument", partial(effects.compliers, effects.WEAK)),
    "modifiers": ("Modifiers", effects.modifiers),
}


def replicate(_: None, task: tuple[str, int]) -> list[Record]:
    name, seed = task
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    return list(DESIGNS[name][1](rng, seed % 1000 < RIVAL_DRAWS))


def summary(own: pd.DataFrame) -> Record:
    """The ratio is on the draws that DoubleML was given too."""
    both = (own[["error", "rival"]].dropna() ** 2).mean() ** 0.5
    return {
        "Interval": own["interval"].iloc[0],
        "Draws": len(own),
        "Coverage": f"{own['covered'].mean():.1%}",
        "Bias in SDs": own["error"].mean() / own["error"].std(),
        "Ratio to DoubleML": both["error"] / both["rival"],
        "Mean F": own["F"].mean() if "F" in own else np.nan,
    }


if __name__ == "__main__":
    titles = {name: title for name, (title, _) in DESIGNS.items()}
    study_designs(__doc__, "curved", titles, replicate, summary, 500)
