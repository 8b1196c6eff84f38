"""The `features=` option as a tuple of builders."""

from typing import Any

from crossbal.errors import OptionError, listing
from crossbal.features.auto import Auto
from crossbal.features.learn import Learn
from crossbal.features.protocols import FeatureBuilder
from crossbal.features.select import METHODS, AllColumns, Select

NAMED: dict[str, FeatureBuilder] = {
    **{method: Select(method) for method in METHODS},
    "forest": Learn(),
    "auto": Auto(),
    "all": AllColumns(),
}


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
