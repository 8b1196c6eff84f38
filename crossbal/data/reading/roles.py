"""The options that concern the data."""

from dataclasses import dataclass, replace
from typing import Any, get_args

from crossbal.errors import OptionError, check_choice
from crossbal.options import Inference, LonelyCluster, Missing, MissingOutcome, ReplicateType

BY_ROW = ("sample_weight", "frequency", "cluster", "strata", "fpc", "folds", "by")
MOST_CROSSED = 9  # columns that one option names; a longer list holds a label for each row


def names_columns(value: Any, rows: int | None = None) -> bool:
    """Whether an option's value is a list of column names."""
    few = isinstance(value, list | tuple) and 0 < len(value) <= MOST_CROSSED and len(value) != rows
    return few and all(isinstance(name, str) for name in value)


@dataclass(frozen=True)
class Roles:
    """As the user gave them."""

    keep: Any = None
    treated: Any = None
    control: Any = None
    sample_weight: Any = None
    frequency: Any = None
    cluster: Any = None
    strata: Any = None
    fpc: Any = None
    lonely_cluster: LonelyCluster = "raise"
    replicate_weights: Any = None
    replicate_type: ReplicateType | None = None
    replicate_scale: Any = None
    folds: Any = None  # labels, or None for a random split
    by: Any = None
    missing: Missing = "drop"
    missing_outcome: MissingOutcome = "drop"
    na_values: Any = None
    inference: Inference = "population"
    labels: Any = None
    # From this many levels on, each level of the treatment is a group; otherwise there are two.
    arms_from: int | None = None
    refused: tuple[str, ...] = ()  # options that the entry point lacks, which no advice may offer

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, get_args(Missing))
        check_choice("missing_outcome", self.missing_outcome, get_args(MissingOutcome))
        check_choice("lonely_cluster", self.lonely_cluster, get_args(LonelyCluster))
        for name in ("replicate_type", "replicate_scale"):
            if getattr(self, name) is not None and self.replicate_weights is None:
                raise OptionError(f"{name}= needs replicate_weights=; name those columns too")

    @property
    def by_row(self) -> dict[str, Any]:
        """The options that give one value for each row."""
        return {name: getattr(self, name) for name in BY_ROW}

    def undrawn(self) -> "Roles":
        """Without the options that describe the rows, or how they were drawn."""
        names = *BY_ROW, "replicate_weights", "replicate_type", "replicate_scale", "na_values"
        cleared: Any = dict.fromkeys(names)
        return replace(self, **cleared)

    @property
    def named_columns(self) -> set[str]:
        values = [v if isinstance(v, tuple) else (v,) for v in self.by_row.values()]
        values += [v for v in self.by_row.values() if names_columns(v)]
        return {name for value in values for name in value if isinstance(name, str)}
