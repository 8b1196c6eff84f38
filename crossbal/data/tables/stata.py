"""Read a Stata file with its labels, which `pandas.read_stata` leaves behind."""

from pathlib import Path

import pandas as pd

from crossbal.data.tables.labels import VALUE_LABELS, VARIABLE_LABELS
from crossbal.errors import DataError, check_flag, warn
from crossbal.storage.files import PathLike, as_path


def _categories(file: Path, names: list[str]) -> dict[str, pd.Series]:
    """The columns that have value labels. Only by converting does pandas say which those are."""
    try:
        frame = pd.read_stata(file, columns=names)
    except ValueError:  # for the whole file, if one column's labels repeat
        if half := len(names) // 2:
            return _categories(file, names[:half]) | _categories(file, names[half:])
        warn(
            f"column {names[0]!r} has one label for several codes, so it stays as numbers; write "
            f"factor({names[0]}) if they are categories"
        )
        return {}
    return {name: x for name, x in frame.items() if isinstance(x.dtype, pd.CategoricalDtype)}


def read_stata(path: PathLike, *, convert_categoricals: bool = True) -> pd.DataFrame:
    """Read a Stata file, and keep its labels in the frame's `attrs` as the default for `labels=`.

    Parameters
    ----------
    path : str or Path
        A `.dta` file.
    convert_categoricals : bool
        Whether a column with value labels becomes categories. One of 0s and 1s never does, so it
        can be the treatment or the outcome as it is.

    Examples
    --------
    >>> data.to_stata("study.dta", variable_labels={"x1": "Age"})
    >>> cb.cross_balance("y ~ x1 + x2 | treat", cb.read_stata("study.dta")).table1().index[2]
    ('Age', 'mean (SD)')
    """
    check_flag("convert_categoricals", convert_categoricals)
    file = as_path(path, "study.dta")
    try:
        with pd.read_stata(file, iterator=True, convert_categoricals=False) as reader:
            frame, variables = reader.read(), reader.variable_labels()
            labelled = bool(reader.value_labels())
    except Exception as error:  # a file of another kind can fail anywhere in the reader
        raise DataError(
            f"{str(file)!r} cannot be read ({error}); give a .dta file that Stata saved"
        ) from error
    values = {}
    for name, words in (_categories(file, list(frame)) if labelled else {}).items():
        if convert_categoricals and not frame[name].dropna().isin((0, 1)).all():
            frame[name] = words
        else:
            pairs = words.set_axis(frame[name])[~frame[name].duplicated().to_numpy()]
            values[name] = {code: x for code, x in pairs.items() if isinstance(x, str)}
    frame.attrs = {VARIABLE_LABELS: {k: x for k, x in variables.items() if x}, VALUE_LABELS: values}
    return frame
