"""Values that were measured on other depth increments than the samples that need them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from socmap.arrays import Array, FloatArray
from socmap.exceptions import InputError
from socmap.io.survey.column_values import numeric_columns, usable_names
from socmap.io.tables.joins import own_keys, row_keys
from socmap.io.tables.table import Table, number_cells
from socmap.notices import note

LEAST_COVERED = 0.5
"""The share of a layer that other increments must cover to speak for it."""


def layers_of(keys: Array, top: Array, bottom: Array) -> pd.DataFrame:
    return pd.DataFrame({"key": keys, "top": np.round(top, 4), "bottom": np.round(bottom, 4)})


def increments(ends: tuple[FloatArray, FloatArray]) -> set[tuple[float, float]]:
    both = np.column_stack(ends).round(2)
    return set(map(tuple, np.unique(both[np.isfinite(both).all(axis=1)], axis=0).tolist()))


def overlaps(own: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """The pairs of `layers_of` that share a key and some depth: `own`, `other` and `share`."""
    pairs = own.reset_index(names="own").merge(other.reset_index(names="other"), on="key")
    shared = np.minimum(pairs["bottom_x"], pairs["bottom_y"])
    shared -= np.maximum(pairs["top_x"], pairs["top_y"])
    pairs["share"] = shared / (pairs["bottom_x"] - pairs["top_x"])
    pairs["is_same"] = (pairs["top_x"] == pairs["top_y"]) & (pairs["bottom_x"] == pairs["bottom_y"])
    return pairs[shared > 0]


def mean_over(pairs: pd.DataFrame, values: FloatArray, count: int) -> FloatArray:
    """For each of `count` own layers, the other `values` averaged by the depth that they share.

    A value of the very same depths is preferred, and repeats of one increment count once.
    """
    pairs = pairs.assign(value=values[pairs["other"]]).dropna(subset="value")
    pairs = pairs[pairs["is_same"] == pairs.groupby("own")["is_same"].transform("any")]
    repeats = pairs.groupby(["own", "top_y", "bottom_y"])["own"].transform("size")
    weight = pairs["share"] / repeats
    covered = np.bincount(pairs["own"], weight, count)
    total = np.bincount(pairs["own"], weight * pairs["value"], count)
    return np.asarray(total / np.where(covered >= LEAST_COVERED - 1e-9, covered, np.nan))


def laid_over(
    earlier: Sequence[Table],
    other: Table,
    by: Mapping[str, str],
    own_cm: tuple[FloatArray, FloatArray],
    other_cm: tuple[FloatArray, FloatArray],
) -> Table | None:
    """As `laid_beside`, but by depth within each site that `by` matches. None if none overlaps."""
    own = own_keys(earlier, by)
    keys = row_keys([other.text(name) for name in by.values()])
    pairs = overlaps(layers_of(own, *own_cm), layers_of(keys, *other_cm)[keys != ""])
    if pairs.empty:
        return None
    nearest = pairs.sort_values(["is_same", "share"], kind="stable").groupby("own")["other"].last()
    found = nearest.reindex(range(len(own)), fill_value=-1).to_numpy()
    cells = np.vstack([other.cells, np.full(len(other.columns), "", dtype=object)])[found]
    for name in numeric_columns(other, usable_names(other)):
        try:
            values = other.numbers(name)
        except InputError:
            continue  # Its cells stay as written, and are refused if they are ever read.
        if name not in by.values():
            means = mean_over(pairs, values, len(found))
            cells[:, other.columns.index(name)] = number_cells(means)
    if not pairs["is_same"].all():
        problem = (
            f"{other.path.name} has other depth increments than the samples. Each sample gets the "
            "mean over its own depths, if half of them are covered."
        )
        other.warn(note("other_increments", problem, "Measure on the same increments."))
    points = other.points
    if points is not None:
        points = np.vstack([points, [np.nan, np.nan]])[found]
    return replace(other, cells=cells, rows=np.append(other.rows, 0)[found], points=points)
