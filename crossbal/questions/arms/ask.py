"""The entry point for several arms."""

from functools import partial
from typing import Unpack, overload

from crossbal.data.formulas.reader import callers_scope
from crossbal.data.reading import inputs
from crossbal.errors import (
    OptionError,
)
from crossbal.options import ArmsEstimand, ByRow, Data
from crossbal.questions.arms.result import MultiArm
from crossbal.questions.common.options import (
    ArmsOptions,
)
from crossbal.questions.common.request import Request
from crossbal.questions.outcomes import MultiOutcome, one_or_several
from crossbal.questions.subgroups import Subgroups, by_subgroup


def check_focal(request: Request) -> None:
    estimand, named = request.question.estimand, request.roles.treated is not None
    if estimand == "atc" or named != (estimand == "att"):
        raise OptionError(
            "with several arms, weight to one arm with estimand='att' and treated= naming it, or "
            "to everyone with estimand='ate' or 'ato' and no treated="
        )


@overload
def multi_arm(
    formula: str,
    data: Data,
    *,
    estimand: ArmsEstimand = ...,
    by: None = ...,
    **options: Unpack[ArmsOptions],
) -> MultiArm | MultiOutcome[MultiArm]: ...
@overload
def multi_arm(
    formula: str,
    data: Data,
    *,
    estimand: ArmsEstimand = ...,
    by: ByRow,
    **options: Unpack[ArmsOptions],
) -> Subgroups[MultiArm]: ...
def multi_arm(
    formula: str,
    data: Data,
    *,
    estimand: ArmsEstimand = "ate",
    by: ByRow | None = None,
    **options: Unpack[ArmsOptions],
) -> MultiArm | MultiOutcome[MultiArm] | Subgroups[MultiArm]:
    """Weight every level of a treatment to one population, and compare their mean outcomes.

    Parameters
    ----------
    formula : str
        As for `cross_balance`.
    data : DataFrame
        As for `cross_balance`.
    estimand : {"ate", "att", "ato"}
        The population: everyone, the arm that `treated=` names, or where all the arms overlap.
    by : column name or array, optional
        Subgroups, as in `subgroup_effects`.
    **options
        As for `cross_balance`, without `control`.

    Returns
    -------
    MultiArm
        Or a mapping of them: `Subgroups` with `by`, and a `MultiOutcome` for `cbind(y1, y2)`.

    Examples
    --------
    >>> data["arm"] = np.resize(["a", "b", "c"], len(data))
    >>> list(cb.multi_arm("y ~ x1 + x2 | arm", data).tidy().index)
    ['b - a', 'c - a', 'c - b']
    """
    why = "all arms are compared; choose one with tidy(reference=)"
    request = Request.of({**options, "estimand": estimand}, "multi_arm", {"control": why})
    check_focal(request := request.with_roles(arms_from=2))
    read = partial(inputs.from_formula, formula, data, scope=callers_scope())
    if by is None:
        return one_or_several(request, partial(read, left_side=inputs.read_outcomes), MultiArm)
    return by_subgroup(request, read, by, MultiArm)
