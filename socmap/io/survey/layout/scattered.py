"""One sample on several rows: repeated, or with its carbon on some and its density on others."""

import numpy as np
import pandas as pd

from socmap.io.survey.layout.increments import layers_of, mean_over, overlaps

_LENT = ("bulk_density_g_cm3", "stones")


def gathered(rows: pd.DataFrame, labels: list[str]) -> tuple[pd.DataFrame, int]:
    """One row for each sample, and the number of samples filled from other depth increments.

    `labels` are columns that the caller tells samples apart by.
    """
    layer = ["code", "top_m", "bottom_m"]
    has_carbon = rows["soc_pct"].notna().to_numpy()
    lends = ~has_carbon & rows[list(_LENT)].notna().any(axis=1).to_numpy()
    is_shared = rows.duplicated(layer, keep=False).to_numpy()
    if not (is_shared.any() or lends.any()):
        return rows, 0

    rows = rows.reset_index(drop=True)
    sample = [*layer, "x", "y", "day", *labels, "soc_pct", "ready_cv_kg_m3"]
    repeats = rows[is_shared & has_carbon]
    for name in _LENT:
        each = repeats.groupby(sample, dropna=False)[name]
        lowest = each.transform("min")
        agreed = lowest.where(lowest == each.transform("max"))
        rows.loc[repeats.index, name] = repeats[name].fillna(agreed)

    layers = layers_of(
        rows["code"].to_numpy(), rows["top_m"].to_numpy(), rows["bottom_m"].to_numpy()
    )
    is_spent, is_resampled = np.zeros((2, len(rows)), dtype=bool)
    for name in _LENT:
        values = rows[name].to_numpy()
        lacks = has_carbon & np.isnan(values)
        # A density of 0 is an empty cell, while no stones are a measurement.
        gives = lends & (values >= 0 if name == "stones" else values > 0)
        pairs = overlaps(layers[lacks], layers[gives])
        means = mean_over(pairs, values, len(rows))
        pairs = pairs[np.isfinite(means[pairs["own"]])]
        is_spent[pairs["other"]] = True
        is_resampled[np.setdiff1d(pairs["own"], pairs["own"][pairs["is_same"]])] = True
        rows[name] = np.where(lacks, means, values)

    shared = rows[is_shared]
    has_sample = shared.groupby(layer)["soc_pct"].transform("count") > 0
    is_spent[shared.index[has_sample & shared["soc_pct"].isna()]] = True
    is_repeat = shared.duplicated([*sample, *_LENT]) & shared["soc_pct"].notna()
    is_spent[shared.index[is_repeat]] = True
    return rows[~is_spent], int(is_resampled.sum())
