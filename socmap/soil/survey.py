"""A checked soil survey, in metres and kg/m³."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from socmap.notices import Notice

CV0_ERRORS = {
    "delta": "cv0_sd",
    "published": "cv0_sd_published",
    "monte_carlo": "cv0_sd_monte_carlo",
}
"""The column of `Survey.sites` for each method of propagation."""


@dataclass(frozen=True)
class Survey:
    """Only data frames and JSON data, all sorted, so the order of rows in a file never matters.

    Every site that was read is either in `sites` or has an entry in `dropped` with no `row`.
    """

    samples: pd.DataFrame
    """One row per usable sample, replicates kept: site, top_m, bottom_m, soc_pct, soc_rmse_pct,
    bulk_density_g_cm3, bulk_density_estimated, bulk_density_sd_g_cm3 (of the estimate, else 0),
    stones_volume_fraction, cv_kg_m3, and any further columns asked for, as text."""
    horizons: pd.DataFrame
    """Replicates combined and overlaps repaired: site, top_m, bottom_m, cv_kg_m3, cv_sd_kg_m3,
    soc_pct, bulk_density_g_cm3, stones_volume_fraction, ptf_relative_sd (the whole error from
    estimated density), ptf_shared_relative_sd (the part of it that the survey shares)."""
    sites: pd.DataFrame
    """site, x, y, land_use, soil, cv0, cv0_sd, cv0_sd_published, cv0_sd_monte_carlo, cv0_ptf_sd,
    cv0_ptf_shared_sd, sampled_to_m, described_to_m (the deepest soil seen, analysed or not),
    rock_m (where the soil is known to end), possible_rock_m (where a profile stops early and
    nothing says why), k, soil_depth_m, stratum, twin_of (the first site of a group of copies)."""
    crs: str | None
    surface_m: list[float]
    """Top and bottom of the layer whose carbon density is Cv0."""
    warnings: list[Notice]
    dropped: list[dict[str, Any]]
    """`site` and `reason`; with `file` and `row` when only that row was left out."""
    facts: dict[str, Any]
    """Counts of what was read, and where the variance between replicates came from."""
    assumptions: list[dict[str, Any]] = field(default_factory=list)
    """The choices that the tables do not settle, each with its effect, largest first."""
