"""The methods paragraph's sentences on the features and the weights."""

from collections.abc import Iterator

import numpy as np

from crossbal.balancing.design import Design
from crossbal.balancing.plan import Plan
from crossbal.balancing.settings import Settings
from crossbal.errors import in_words
from crossbal.recipes.default.auto import Auto
from crossbal.recipes.learn import Learn
from crossbal.recipes.select import AllColumns, Select
from crossbal.reports.names import Names

SELECTORS = {
    "lasso": "the cross-validated lasso (Tibshirani, 1996)",
    "aic": "forward selection by AIC",
    "lm": "a p-value below 0.05 in one regression",
}
MODELS = {
    "forest": "extremely randomised trees",
    "boosting": "boosted trees",
    "lasso": "the lasso",
    "linear": "regression",
}
DEFAULT_MODELS = {
    "prognostic score (lasso)": "the lasso",
    "prognostic score (splines)": "splines",
    "prognostic score (quadratic)": "a quadratic ridge regression",
    "prognostic score (pooled splines)": "splines that also learned from other groups' outcomes",
    # These two, the boosted odds and the extreme rows are in fits that earlier releases saved.
    "prognostic score (boosting)": "boosted trees",
    "prognostic score (Gaussian process)": "Gaussian processes",
}
DEFAULT_SCORES = {
    "propensity score": "the propensity score (from splines on all rows)",
    "curvature score": "a score of powers and products (from all rows, without outcomes)",
    "treatment odds (boosting)": "the odds of {} (from boosted trees)",
    "extreme rows": "a mark of outlying observations",
}
SCALES = {"pooled": "pooled standard deviations", "raw": "of their own units"}


def _default_recipe(plan: Plan, treatment: str) -> str:
    """With the models that the sample allowed."""
    used = {found.score_models[j] for found in plan.features.values() for j in found.varying}
    models = [words for name, words in DEFAULT_MODELS.items() if name in used]
    parts = [f"predictions of the outcome (from {in_words(models)})"] if models else []
    parts += [words.format(treatment) for name, words in DEFAULT_SCORES.items() if name in used]
    every = all(len(f.columns) >= plan.study.dictionary.width for f in plan.features.values())
    return in_words([*parts, f"{'' if every else 'some of '}the covariates' columns"])


def _recipe(plan: Plan, builder: object, treatment: str) -> str:
    modelled = {"outcome": "the outcome", "treatment": treatment}
    if isinstance(builder, Auto):
        return _default_recipe(plan, treatment)
    if isinstance(builder, AllColumns):
        return "all the covariates' columns"
    if isinstance(builder, Select):
        what = modelled.get(builder.by) or " or ".join(modelled.values())
        kinds = "columns" if builder.candidates is None else "columns and learned scores"
        how = (
            SELECTORS.get(builder.method, "") if isinstance(builder.method, str) else builder.method
        )
        return f"the {kinds} that predicted {what}, as chosen by {how}"
    if isinstance(builder, Learn):
        return in_words(
            [
                f"predictions of {modelled[reason]} from "
                + (MODELS[model] if isinstance(model, str) else type(model).__name__)
                for reason, _, model in builder.models()
            ]
        )
    return f"the features from {builder!r}"


def features_in_words(plan: Plan, treatment: str) -> str:
    return "; and ".join(_recipe(plan, builder, treatment) for builder in plan.settings.builders)


def feature_sentences(plan: Plan, treatment: str) -> Iterator[str]:
    study, settings, count = plan.study, plan.settings, plan.fold_count
    features = features_in_words(plan, treatment)
    if kept := list(dict.fromkeys(np.array(study.dictionary.terms)[study.dictionary.kept])):
        features += f", and always {in_words(list(map(Names.of(study).column, map(str, kept))))}"
    if count == 1:
        yield f"The sample was not split, and the features to balance were {features}."
    elif set(map(type, settings.builders)) == {AllColumns}:
        yield f"The sample was split into {count} folds, and in each we balanced {features}."
    else:
        yield (
            f"The sample was split into {count} folds, and each fold's features came from the "
            f"other folds: {features}."
        )
    if Auto() in settings.builders:
        yield (
            "This choice of features and tolerances is the package's own default, and not one of "
            "Jin and Zubizarreta's recipes."
        )


def _tolerances(design: Design) -> str | None:
    """Those that the conditions had; None if there was no condition."""
    plan, settings = design.plan, design.plan.settings
    values = np.concatenate([found.tolerance for found in design.constraints.values()])
    unit, loose = SCALES["pooled"], any(found.loose for found in plan.features.values())
    if not (values := values[np.isfinite(values)]).size:
        return None
    if settings.tolerance_scale != "pooled" and not (loose or settings.tuned):
        own, default = (
            settings.column_tolerances(plan.study),
            settings.default_tolerance(plan.study),
        )
        given = [
            [*own[f.columns], *[default] * bool(f.score_names)] for f in plan.features.values()
        ]
        values = np.concatenate(given)
        values, scale = values[np.isfinite(values)], settings.tolerance_scale
        unit = SCALES.get(scale, f"standard deviations of the {scale}")
    span = " to ".join(dict.fromkeys(f"{x:.2g}" for x in (values.min(), values.max())))
    if settings.tuned:
        return f"{span} {unit}, as chosen by resampling (Wang and Zubizarreta, 2020)"
    if loose:
        return (
            f"{values.max():.2g} {unit} (median {np.median(values):.2g}) apart from each fold's "
            "chance deviation, which cancels over the folds; a tolerance was wider where closer "
            "balance was judged to cost more variance than it saved in bias"
        )
    return f"{span} {unit}"


def kind_of_weights(settings: Settings) -> str:
    kind = "of least variance (Zubizarreta, 2015)"
    if settings.weighting.dispersion == "entropy":
        kind = "of greatest entropy (Hainmueller, 2012)"
    sign = "non-negative weights" if settings.weighting.nonnegative else "weights of any sign"
    return f"the {sign} {kind}"


def weight_sentences(design: Design) -> Iterator[str]:
    settings = design.plan.settings
    if within := _tolerances(design):
        yield (
            f"We found {kind_of_weights(settings)} that brought those features' means to the "
            f"target's, within {within}."
        )
    else:
        yield "That left nothing to balance, so the estimate is unadjusted."
    if any(len(found.relaxed) for found in design.constraints.values()):
        yield "Some of these conditions could not be met, and were relaxed."
    if settings.repeats > 1:
        yield f"The weights were averaged over {settings.repeats} random splits."
