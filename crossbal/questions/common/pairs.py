"""The contrasts between several means."""

from collections.abc import Sequence
from typing import Any, get_args

from crossbal.data.groups import differences, pairings
from crossbal.errors import OptionError, check_choice
from crossbal.inference.estimates import Estimates
from crossbal.inference.means import Means
from crossbal.options import EffectScale


def pair_contrasts(
    means: Means, labels: Sequence[Any], binary: bool, reference: Any, scale: EffectScale
) -> tuple[Estimates, str]:
    """Of each pair, or of each with the `reference`; and what a ratio is called."""
    check_choice("scale", scale, get_args(EffectScale))
    if scale == "difference":
        return Estimates.of(means).linear(differences(labels, reference), risks=binary), ""
    if not binary:
        raise OptionError(f"scale={scale!r} needs an outcome of 0s and 1s; leave it out")
    pairs = {f"{labels[a]} / {labels[b]}": (a, b) for a, b in pairings(labels, reference)}
    ratios = Estimates.of(means).ratio(pairs, odds=scale == "odds_ratio")
    return ratios, scale.replace("_", " ").capitalize()
