"""The checked options of an estimate, and the tolerances that follow from them."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from crossbal.balancing.solvers.weights import Weighting
from crossbal.data.study import Study
from crossbal.errors import OptionError, check_choice, check_count, is_number, suggestion
from crossbal.numerics.arrays import Floats, Mask
from crossbal.options import Inference, Tolerance, ToleranceScale
from crossbal.recipes.protocols import FeatureBuilder

if TYPE_CHECKING:
    from crossbal.balancing.weighers.weigher import Weigher


@dataclass(frozen=True)
class Settings:
    builders: tuple[FeatureBuilder, ...]
    weighting: Weighting
    tolerance: Tolerance | None = None
    tolerance_scale: ToleranceScale = "pooled"
    folds: int | None = None  # None leaves it to the recipe
    repeats: int = 1
    seed: int = 0
    inference: Inference = "population"
    weigher: "type[Weigher] | None" = None  # None leaves it to the features

    def __post_init__(self) -> None:
        check_choice("tolerance_scale", self.tolerance_scale, get_args(ToleranceScale))
        check_choice("inference", self.inference, get_args(Inference))
        for name, least in (("folds", 1), ("repeats", 1), ("seed", 0)):
            if name != "folds" or self.folds is not None:
                object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        given = self.tolerance
        if given is None or (isinstance(given, str) and given == "tune"):
            return
        values = given.values() if isinstance(given, Mapping) else [given]
        if not all(is_number(value) and value >= 0 for value in values):
            raise OptionError(
                f"tolerance={given!r} is not allowed; use None, a number that is zero or more, a "
                "dict of such numbers by term, or 'tune'"
            )
        if isinstance(given, Mapping):
            object.__setattr__(self, "tolerance", dict(given))

    def __reduce__(self) -> tuple[Any, ...]:
        # Through cloudpickle, so that a pipeline with a lambda reaches any kind of worker.
        import cloudpickle

        return _unpickle, (cloudpickle.dumps(vars(self)),)

    @property
    def tuned(self) -> bool:
        return self.tolerance == "tune"

    def default_tolerance(self, study: Study) -> float:
        """It shrinks with n, since the theory needs imbalance of smaller order than 1 / sqrt(n)."""
        if isinstance(self.tolerance, Real):
            return float(self.tolerance)
        return min(0.01, 2 / study.sampling.count_rows())

    def _named(self, study: Study) -> list[tuple[list[int], float]]:
        """The columns and the value of each entry of a `tolerance=` dict."""
        dictionary, found = study.dictionary, []
        for label, value in self.tolerance.items() if isinstance(self.tolerance, Mapping) else ():
            if (columns := dictionary.columns_of(str(label))) is None:
                known = dict.fromkeys(dictionary.terms + dictionary.names)
                raise OptionError(
                    f"tolerance= has {label!r}, which is no term or column of the dictionary; "
                    + suggestion(str(label), known)
                )
            found.append((columns, value))
        return found

    def named_in_tolerance(self, study: Study) -> Mask:
        named = [column for columns, _ in self._named(study) for column in columns]
        return np.isin(np.arange(len(study.dictionary.names)), named)

    def column_tolerances(self, study: Study) -> Floats:
        tolerances = np.full(len(study.dictionary.names), self.default_tolerance(study))
        for columns, value in sorted(self._named(study), key=lambda pair: -len(pair[0])):
            tolerances[columns] = value  # a column's own entry overrides its term's
        return tolerances


def _unpickle(fields: bytes) -> Settings:
    return Settings(**pickle.loads(fields))
