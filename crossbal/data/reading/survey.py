"""Read the options that describe the sampling: weights, frequencies, clusters and strata."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from crossbal.data.sampling import Sampling, Strata
from crossbal.data.study import Note
from crossbal.data.tables.columns import is_missing, refuse_numbers_as_text
from crossbal.data.tables.slips import warn_of_odd_levels
from crossbal.data.tables.table import Table
from crossbal.data.variables import Variable, as_labels
from crossbal.errors import DataError, listing
from crossbal.numerics.arrays import Floats, Ints, Mask, as_row_weights, as_vector
from crossbal.options import LonelyCluster

# Collapsed data are written out in full up to this many rows. Beyond it each row is cut into
# fewer pieces, each of which stands for several copies, so that folds can still divide it.
MOST_PIECES = 200_000
NOTES = {
    "sample_weight": "Sampling weights",
    "frequency": "Frequencies",
    "cluster": "Clusters",
    "strata": "Strata",
}

Named = Mapping[str, str | None]  # the column of each option


def read_numbers(table: Table, option: str, name: str, rows: Mask) -> Floats:
    column = table[name][rows]
    refuse_numbers_as_text(name, column)
    return as_vector(option, column, int(rows.sum()))


def read_weights(table: Table, name: str | None, rows: Mask) -> Floats:
    weights = np.ones(len(table))
    if name is not None:
        weights[rows] = as_row_weights(read_numbers(table, "sample_weight", name, rows), rows.sum())
    return weights


def read_frequencies(table: Table, name: str | None, rows: Mask) -> Floats:
    counts = np.ones(len(table))
    if name is not None:
        counts[rows] = read_numbers(table, "frequency", name, rows)
        if (odd := (counts < 0) | (counts % 1 != 0)).any():
            raise DataError(
                f"frequency={name!r} must count identical rows, but {odd.sum()} rows have values "
                f"such as {counts[odd][0]:g}; for weights that are not counts use sample_weight="
            )
    return counts


def pieces(counts: Floats) -> tuple[Ints, Floats | None]:
    """The row that each piece comes from, and the copies that it stands for unless all are 1."""
    cuts = counts
    if counts.sum() > MOST_PIECES:
        least = np.clip(MOST_PIECES // (10 * np.count_nonzero(counts)), 1, 40)
        cuts = np.minimum(counts, np.maximum(np.ceil(counts * MOST_PIECES / counts.sum()), least))
    rows = np.repeat(np.arange(len(counts)), cuts.astype(np.intp))
    if len(rows) == counts.sum():
        return rows, None
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    return rows, counts[rows] // cuts[rows] + (place < counts[rows] % cuts[rows])


def _all_labels(table: Table, name: str) -> pd.Categorical:
    if (exact := table.long_integers(name)) is not None:
        return exact
    raw = pd.Series(table.raw(name)).infer_objects()
    return pd.Categorical(raw if raw.dtype.kind in "biuM" else table[name])


def read_labels(table: Table, option: str, name: str | None, rows: Ints) -> pd.Categorical | None:
    if name is None:
        return None
    labels = _all_labels(table, name)[rows]
    if count := len(np.unique(rows[is_missing(labels)])):
        raise DataError(
            f"{option}={name!r} is missing in {count} rows; give those rows a label, or drop them"
        )
    return labels.remove_unused_categories()


def _fractions(
    table: Table, name: str, rows: Ints, labels: pd.Categorical, drawn: Floats
) -> Floats:
    """From population sizes, or from sampling fractions if they are at most 1."""
    used = np.isin(np.arange(len(table)), rows)
    given = pd.Series(read_numbers(table, "fpc", name, used)[np.cumsum(used)[rows] - 1])
    low, high = given.groupby(labels.codes).agg(["min", "max"]).to_numpy().T
    if (varies := high - low > 1e-6 * np.abs(high)).any():
        raise DataError(
            f"fpc={name!r} varies within the strata {listing(labels.categories[varies].tolist())}; "
            "give each stratum's number of clusters (or rows) in the population, and strata="
        )
    fractions = np.where(high > 1, drawn / np.maximum(high, 1), high)
    if (odd := (fractions > 1) | (fractions < 0)).any():
        at = int(np.argmax(odd))
        raise DataError(
            f"fpc={name!r} is {high[at]:g} in the stratum {labels.categories.tolist()[at]!r}, from "
            f"which {drawn[at]:.0f} units were drawn; give the population's number of units, or "
            "the fraction that was drawn"
        )
    return fractions


def _stratified(
    table: Table, named: Named, rows: Ints, lonely_cluster: LonelyCluster
) -> tuple[Strata, Ints | None]:
    """The strata and the nested clusters of these rows, as a part of the whole table's design."""
    labels = read_labels(table, "strata", named["strata"], rows)
    if labels is None or named["strata"] is None:
        labels, whole = pd.Categorical(np.full(len(rows), "all")), np.zeros(len(table), np.intp)
    else:
        warn_of_odd_levels(named["strata"], labels)
        whole = _all_labels(table, named["strata"]).set_categories(labels.categories).codes
    count, known, clusters = len(labels.categories), whole >= 0, None
    if named["cluster"] is not None:
        own = _all_labels(table, named["cluster"]).codes.astype(np.intp)
        nested = own * count + whole
        drawn = np.bincount(np.unique(nested[known & (own >= 0)]) % count) * 1.0
        clusters = pd.factorize(nested[rows])[0]
    else:
        sizes = np.ones(len(table)) if named["frequency"] is None else table[named["frequency"]]
        drawn = np.bincount(whole[known], np.nan_to_num(np.asarray(sizes, float))[known]) * 1.0
    fractions: Floats = np.zeros(count)
    if named["fpc"] is not None:
        fractions = _fractions(table, named["fpc"], rows, labels, drawn)
    if (fractions == 1).all():
        raise DataError(
            "fpc= says that the whole population was drawn, which would leave no error at all; "
            "leave it out, and use inference='sample' for the effect in these rows"
        )
    unit, lonely = "row" if clusters is None else "cluster", (drawn == 1) & (fractions < 1)
    if lonely.any() and lonely_cluster == "raise":
        raise DataError(
            f"the strata {listing(labels.categories[lonely].tolist())} have only one {unit} each, "
            "so their variance cannot be estimated; merge each with a similar stratum, or use "
            "lonely_cluster='adjust', which errs on the wide side, or 'certain' if it was certain "
            "to be drawn. For a subpopulation, keep all rows and give the others a sample_weight "
            "of 0"
        )
    if lonely_cluster == "certain" and ((fractions := np.where(lonely, 1, fractions)) == 1).all():
        raise DataError(
            f"no stratum has more than one {unit} that could vary, so lonely_cluster='certain' "
            "would leave no error at all; use 'adjust', or leave strata= out"
        )
    return Strata(labels.codes.astype(np.intp), drawn, fractions), clusters


def read_sampling(
    table: Table, named: Named, rows: Ints, weights: Floats, copies: Floats | None,
    lonely_cluster: LonelyCluster,
) -> Sampling:  # fmt: skip
    labels = read_labels(table, "cluster", named["cluster"], rows)
    if named["strata"] is None and named["fpc"] is None:
        return Sampling(
            weights, None if labels is None else pd.factorize(labels.codes)[0], None, copies
        )
    strata, clusters = _stratified(table, named, rows, lonely_cluster)
    return Sampling(weights, clusters, strata, copies)


def rows_outside(table: Table, named: Named, used: Mask, weights: Floats) -> Mask:
    """Those that a stratified design still counts: of zero weight, or of units that were lost."""
    columns = [_all_labels(table, x).codes for x in (named["strata"], named["cluster"]) if x]
    units = np.arange(len(table))
    if named["cluster"] is not None:
        units = np.unique(np.array(columns), axis=1, return_inverse=True)[1].ravel()
    known = np.all([np.ones(len(table), bool), *(codes >= 0 for codes in columns)], axis=0)
    return known & ~used & ((weights == 0) | ~np.isin(units, units[used]))


def _lonely_notes(sampling: Sampling) -> Iterator[Note]:
    if (strata := sampling.strata) is None:
        return
    ways = {
        "centred at the mean of all": strata.lonely,
        "taken to be certain to be drawn": (strata.sampled == 1) & ~strata.lonely,
    }
    unit = "row" if sampling.clusters is None else "cluster"
    for way, count in ((way, int(own.sum())) for way, own in ways.items() if own.any()):
        which = f"{count} {'stratum' if count == 1 else 'strata'} with one {unit}"
        yield Note(f"In {which}, that is {way}", f"In {which}, that {unit} was {way}.")


def sampling_notes(named: Named, sampling: Sampling) -> list[Note]:
    shown = {k: "as given" if x == "sample_weight" else x for k, x in named.items()}  # an array's
    notes = [f"{note}: {shown[option]}" for option, note in NOTES.items() if named[option]]
    if named["fpc"] is not None:
        notes.append(
            f"Finite-population correction: {named['fpc']}. The intervals are for what a census "
            "of that population would estimate"
        )
    if sampling.strata is not None:
        notes.append(f"The design has {sampling.survey_degrees:.0f} degrees of freedom")
    return [*map(Note, notes), *_lonely_notes(sampling)]


def design_variables(table: Table, named: Named, rows: Ints) -> dict[str, Variable]:
    """The options' columns as the user gave them, to hand on with the weights."""
    found = {}
    for option in (*NOTES, "fpc"):
        if (name := named[option]) is not None:
            labels = (
                read_labels(table, option, name, rows) if option in ("cluster", "strata") else None
            )
            found[name] = Variable(table[name][rows] if labels is None else as_labels(labels))
    return found
