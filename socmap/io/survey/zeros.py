"""Zeros that stand for empty cells, as a GIS writes them, told by the rest of their site."""

import numpy as np
import pandas as pd

from socmap.exceptions import InputError
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Findings
from socmap.io.survey.horizons import HorizonKind
from socmap.io.tables.joins import name_keys
from socmap.messages import counted, some_of
from socmap.notices import caution
from socmap.soil.profile_ends import TOPSOIL_M

# Beside less carbon than this, a laboratory may well report 0.
_CLEARLY_CARBON_PCT = 0.3
_ABRUPT_PCT = 1.0
_CLEARLY_STONY = 0.3
ZERO_CODES = ("zero_as_missing", "doubtful_zero")


def clear_false_zeros(rows: pd.DataFrame, columns: SampleColumns, findings: Findings) -> None:
    """Make them missing, in place. A zero that may be true is kept, and at most questioned."""
    is_zero = rows[["soc_pct", "soil_depth_m", "stones"]] == 0
    is_zero["soc_pct"] &= rows["kind"] != HorizonKind.ROCK
    is_zero["stones"] &= (rows["stones"] >= _CLEARLY_STONY).any()
    if not is_zero.any(axis=None):
        return
    layers = rows.assign(key=pd.factorize(name_keys(rows["site"]))[0])
    layers = layers.sort_values(["key", "top_m", "soc_pct", "stones"])

    def report(role: str, affected: pd.Series, what: str, is_cleared: bool) -> None:
        if affected.any():
            findings.warn(
                caution(
                    "zero_as_missing" if is_cleared else "doubtful_zero",
                    f"{columns.path_of(role).name}, column {columns.column(role)}: "
                    f"{counted(affected.sum(), 'row')} with {what} "
                    f"({some_of(sorted(set(rows['site'][affected])))}), "
                    f"{'taken as empty cells' if is_cleared else 'kept as zero'}.",
                    "If a zero was measured, write a small value such as 0.001."
                    if is_cleared
                    else "If they stand for missing values, empty those cells.",
                )
            )

    role = columns.carbon_role()
    false, doubtful = (is_zero["soc_pct"] & found for found in _carbon_zeros(layers))
    richest = layers["soc_pct"].groupby(layers["key"]).max().dropna()
    if (richest == 0).mean() > 0.5:
        raise InputError(
            f"{columns.path_of(role)}, column {columns.column(role)}: {(richest == 0).sum():,} of "
            f"{counted(len(richest), 'site')} have zero carbon in every sample. If 0 stands for "
            "a missing value, empty those cells; otherwise check the column."
        )
    report(role, false, "zero carbon where the soil must have some", True)
    report(role, doubtful & ~false, "a sudden fall to zero carbon", False)
    rows.loc[false, ["soc_pct", "ready_cv_kg_m3"]] = np.nan

    has_soil = (layers["soc_pct"] > 0).groupby(layers["key"]).transform("any")
    no_depth = is_zero["soil_depth_m"] & has_soil
    report("soil_depth", no_depth, "a soil depth of zero at a site with samples", True)
    rows.loc[no_depth, "soil_depth_m"] = np.nan

    above, below = _neighbours(layers, "stones")
    between_stones = is_zero["stones"] & (np.minimum(above, below) >= _CLEARLY_STONY)
    report("stones", between_stones, "zero stones between two stony layers", False)


def _carbon_zeros(layers: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The rows in which a zero would be false, and those in which it would be doubtful."""
    soc, top_m = layers["soc_pct"], layers["top_m"]
    above, below = _neighbours(layers, "soc_pct")
    usual_topsoil = soc[(top_m < 0.1) & (soc > 0)].median()
    is_bare = ~(soc > 0).groupby(layers["key"]).transform("any")
    false = (is_bare | (top_m < 0.1)) & (usual_topsoil >= _CLEARLY_CARBON_PCT)
    false |= below >= _CLEARLY_CARBON_PCT
    false |= (top_m < TOPSOIL_M) & (above >= _ABRUPT_PCT)
    false |= layers["bulk_density_g_cm3"] == 0
    # Where true zeros occur, so do values close to zero.
    is_isolated = soc[soc > 0].min() >= _CLEARLY_CARBON_PCT / 2
    return false, (above >= _ABRUPT_PCT) | is_isolated


def _neighbours(layers: pd.DataFrame, column: str) -> tuple[pd.Series, pd.Series]:
    """The nearest value over 0 above and below each layer of a site."""
    positive = layers[column].where(layers[column] > 0).groupby(layers["key"])
    return positive.ffill(), positive.bfill()
