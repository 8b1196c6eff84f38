"""Explain an option that crossbal does not have, which is often another package's."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from crossbal.errors import OptionError, suggestion

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_ELSEWHERE = {
    "weights s_weights weight pweight pweights sampling_weights sample_weights": (
        "for sampling weights use sample_weight=, and for counts of identical rows frequency="
    ),
    "repweights rscales scale rho": "use replicate_weights=, replicate_type= and replicate_scale=",
    "lonely_psu": "use lonely_cluster=",
    "fweight fweights freq_weights": "use frequency=",
    "method": (
        "features= says what to balance and dispersion= how; entropy balancing is "
        "features='all', folds=1, tolerance=0, dispersion='entropy'"
    ),
    "focal": "name the target's level with treated=",
    "by": "use subgroup_effects(formula, data, by=...)",
    "moments int": "write powers and products in the formula, as in I(age^2) or (a + b)^2",
    "subset": "choose the rows in the data first",
    "na_action na_rm": "use missing=",
    "random_state": "use seed=",
    "ids clusters groups vce": "name the independent units with cluster=",
    "treatment treat outcome covariates": "the formula is outcome ~ covariates | treatment",
}


class UnknownOptionError(OptionError, TypeError):
    """Python's own error for an unknown argument is a `TypeError`."""


def unknown_option(caller: str, name: str, known: Collection[str]) -> UnknownOptionError:
    spelt = name.replace(".", "_")
    advice = next((text for names, text in _ELSEWHERE.items() if spelt in names.split()), None)
    return UnknownOptionError(
        f"{caller} has no option {name!r}; {advice or suggestion(name, known)}"
    )


def explaining_options(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """For an entry point whose signature lists all its options."""
    known = inspect.signature(function).parameters

    @functools.wraps(function)
    def entry_point(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        for name in options.keys() - known.keys():
            raise unknown_option(function.__name__, name, known)
        return function(*arguments, **options)

    return entry_point
