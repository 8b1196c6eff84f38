"""The `features=` option as a tuple of builders."""

from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

from crossbal.errors import OptionError, listing
from crossbal.numerics.matrices import is_sparse
from crossbal.recipes.default.auto import Auto, Scores
from crossbal.recipes.learn import Learn
from crossbal.recipes.protocols import FeatureBuilder, Features, Training, on_dense_rows
from crossbal.recipes.select import METHODS, AllColumns, Select

NAMED: dict[str, FeatureBuilder] = {
    **{method: Select(method) for method in METHODS},
    "forest": Learn(),
    "auto": Auto(),
    "all": AllColumns(),
}


@runtime_checkable
class Planner(Protocol):
    """A builder with wishes about what is settled before it sees any rows."""

    balances_thin_levels: bool  # of a factor with too many levels to judge each alone
    balances_curvature: bool  # by a score from all rows, which needs no outcome

    def fold_count(self, fewest_units: int, rows: int) -> int:
        """For a study whose smallest group has that many independent units."""
        ...

    def prepared(self, everyone: Training) -> FeatureBuilder:
        """The builder for the folds, with what it learns from all rows, whose outcomes are hidden.

        It must serve whichever of two groups is the source.
        """
        ...


def public_form(builder: FeatureBuilder) -> Any:
    """The builder, or its name if its class is not public."""
    return next((name for name in ("auto", "all") if NAMED[name] == builder), builder)


def as_builders(features: Any) -> tuple[FeatureBuilder, ...]:
    if isinstance(features, list | tuple) and features:
        return tuple(builder for member in features for builder in as_builders(member))
    if isinstance(features, str) and features in NAMED:
        return (NAMED[features],)
    if isinstance(features, FeatureBuilder) and not isinstance(features, type):
        return (features,)
    raise OptionError(
        f"features={features!r} is not allowed; use one of {listing(NAMED)}, Select(...), "
        "Learn(...), an object with a build method, or a list of these"
    )


def built(builder: FeatureBuilder, training: Training) -> Features:
    """A user's builder, and its scores, see only arrays."""
    ours = type(builder) in (Auto, Scores, Select, Learn, AllColumns)
    copied = is_sparse(training.X) and not ours
    features = builder.build(training._as_dense(repr(builder)) if copied else training)
    if not isinstance(features, Features):
        raise OptionError(f"{builder!r}.build must return Features, not {features!r:.60}")
    if not copied:
        return features
    scores = [replace(s, function=on_dense_rows(s.function, s.name)) for s in features.scores]
    return replace(features, scores=scores)


def _without(reason: str, builder: FeatureBuilder, why: str) -> FeatureBuilder:
    """The builder with no model of the `"outcome"`, or of the `"treatment"`."""
    other = "treatment" if reason == "outcome" else "outcome"
    if builder == Auto():
        return AllColumns()
    if isinstance(builder, Select) and builder.by != reason:
        offered = builder.candidates and _without(reason, builder.candidates, why)
        return replace(builder, by=other, candidates=offered)  # type: ignore[arg-type]
    if isinstance(builder, Learn) and any(own == other for own, _, _ in builder.models()):
        return replace(builder, **{reason: None})
    if isinstance(builder, Select | Learn):
        raise OptionError(f"{builder!r} models only the {reason}, but {why}; use features='all'")
    return builder


def without_outcome(builders: tuple[FeatureBuilder, ...]) -> tuple[FeatureBuilder, ...]:
    why = "design_weights has none"
    return tuple(_without("outcome", builder, why) for builder in builders)


def without_target_rows(builders: tuple[FeatureBuilder, ...]) -> tuple[FeatureBuilder, ...]:
    why = "published means have no rows to model it on"
    return tuple(_without("treatment", builder, why) for builder in builders)
