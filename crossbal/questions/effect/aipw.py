"""The paper's comparator: augmented inverse probability weighting."""

from dataclasses import fields, replace
from functools import partial
from typing import Unpack

from crossbal.balancing.design import Design
from crossbal.balancing.solvers.weights import Weighting
from crossbal.balancing.weighers.aipw import Aipw
from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.errors import (
    OptionError,
)
from crossbal.options import Data
from crossbal.questions.common.comparison import (
    Comparison,
)
from crossbal.questions.common.options import (
    AipwOptions,
    Recipes,
)
from crossbal.questions.common.request import Request
from crossbal.questions.effect.result import Fit
from crossbal.reports.framing import Framing
from crossbal.reports.methods_weights import features_in_words

BALANCING_ONLY = ("keep", "tolerance", "tolerance_scale", *(f.name for f in fields(Weighting)))


class Augmented(Comparison):
    method = "AIPW"
    unchecked = ("imbalance",)  # its outcome model, and not its weights, removes that

    def check_regression(self, design: Design) -> None:
        raise OptionError(
            "aipw's weights give its estimate only together with its outcome model; use "
            "cross_balance for a weighted regression"
        )

    def framing(self, design: Design) -> Framing:
        plan, usual = design.plan, super().framing(design)
        models, repeats = features_in_words(plan, usual.modelled), plan.settings.repeats
        said = [f"In each of {plan.fold_count} folds we used {models}, fitted on the other folds."]
        if repeats > 1:
            said.append(f"The estimates were averaged over {repeats} random splits.")
        return replace(
            usual,
            method="cross-fitted augmented inverse probability weighting (Robins, Rotnitzky and "
            "Zhao, 1994; Chernozhukov et al., 2018)",
            weights_line="Weights: inverse probabilities, of mean 1; the estimate also uses the "
            "outcome model",
            weights_sentences=said,
            use_of_indicators="added to the covariates",
        )


def aipw(
    formula: str, data: Data, *, features: Recipes = "forest", **options: Unpack[AipwOptions]
) -> Fit:
    """Cross-fitted augmented inverse probability weighting: the paper's comparator.

    With the same seed it uses the folds and the fitted models of `cross_balance`. Its weights are
    normalised to a mean of 1, and reproduce the estimate only together with the outcome model.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`.
    features : Learn
        With one outcome model and one treatment model.
    **options
        Those of `cross_balance` that do not concern balancing.

    Examples
    --------
    >>> models = cb.Learn("linear", "linear")
    >>> round(cb.aipw("y ~ x1 + x2 + x3 | treat", data, features=models).estimate, 2)
    0.4
    """
    refused = dict.fromkeys(BALANCING_ONLY, "it balances nothing, so leave the option out")
    request = Request.of({**options, "features": features}, "aipw", refused, Augmented)
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    return request.changed(weigher=Aipw).fit(read, Fit)
