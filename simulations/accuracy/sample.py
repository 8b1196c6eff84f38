"""One data set whose effects are known, and where the public ones are kept."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

FORMULA = "y ~ . | treat"


@dataclass(frozen=True, eq=False)
class Sample:
    data: pd.DataFrame  # y, treat and the covariates
    truths: dict[str, float]  # by estimand
    unit: float = 1.0  # errors and lengths are reported in multiples of this

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covariates with factors as dummies, the outcome and the treatment."""
        X = pd.get_dummies(self.data.drop(columns=["y", "treat"]), drop_first=True)
        return X.to_numpy(float), self.data["y"].to_numpy(float), self.data["treat"].to_numpy(int)


def with_known_means(data: pd.DataFrame, effects: np.ndarray) -> Sample:
    """The truths are the mean effects of the rows at hand, and the unit is the outcome's SD."""
    truths = {"att": float(effects[data["treat"] == 1].mean()), "ate": float(effects.mean())}
    return Sample(data, truths, float(data["y"].std()))


def folder(name: str) -> Path:
    return Path(os.environ.get("CROSSBAL_DATA", ""), name)
