"""The rows of one sample table in socmap's units, and the checks that each row must pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from socmap.arrays import Array, FloatArray
from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.survey.carbon import (
    check_carbon_scale,
    read_soc_pct,
    read_stock_as_density,
    warn_of_total_carbon,
)
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.coordinates import read_positions
from socmap.io.survey.depths import check_stacking, is_open_ended, read_depths_m, read_soil_depth_m
from socmap.io.survey.findings import Findings
from socmap.io.survey.horizons import MAX_DEPTH_M, is_bare_rock, read_horizon_kinds
from socmap.io.survey.lab_error import lab_rmse_pct
from socmap.io.survey.layout.scattered import gathered
from socmap.io.survey.repeats import warn_of_campaigns
from socmap.io.survey.units import density_of, read_density_g_cm3, read_stones_fraction
from socmap.io.survey.zeros import ZERO_CODES, clear_false_zeros
from socmap.messages import counted, some_of
from socmap.notices import Notice, note
from socmap.soil.density import (
    MAX_CARBON_KG_M3,
    MAX_SOC_PCT,
    ROCK_DENSITY_G_CM3,
    fine_earth_density,
    implied_soc_pct,
)

_MIN_DENSITY_G_CM3 = 0.01
CLASS_ROLES = ("land_use", "soil", "stratum")
EXTRA = "extra:"
"""Prefix that keeps the user's further columns apart from ours."""


@dataclass(frozen=True)
class SampleRows:
    """One entry of `samples`, read. `rows` is indexed by position in `columns`."""

    columns: SampleColumns
    rows: pd.DataFrame
    crs: pyproj.CRS | None
    has_carbon: bool
    depth_fault: InputError | None = None
    """Why the rows have no depths. It is raised only if something needs them."""

    @property
    def source(self) -> SampleTable:
        return self.columns.source


def _site_rows(
    columns: SampleColumns, findings: Findings
) -> tuple[pd.DataFrame, pyproj.CRS | None]:
    """Each row's place in the file, and its site's name, position and classes."""
    x, y, crs = read_positions(columns, findings)
    rows = pd.DataFrame({"x": x, "y": y, "row": columns.row_numbers()})
    rows["file"] = columns.source.path.name
    rows["site"] = _text(_site_names(columns, rows))
    for role in CLASS_ROLES:
        column = columns.column(role)
        rows[role] = _text(columns.labels(column) if column else np.full(len(rows), None))
    rows["kind"] = read_horizon_kinds(columns)
    rows["position"] = rows.index
    unread = dict.fromkeys(("top_m", "bottom_m", "soc_pct", "k", "soil_depth_m"), np.nan)
    return rows.assign(**unread, goes_on=False), crs


def read_carbon_rows(
    columns: SampleColumns, findings: Findings, extra_columns: Sequence[str] = ()
) -> SampleRows:
    """A table of carbon samples, or one that only gives the sites' k or soil depth."""
    rows, crs = _site_rows(columns, findings)
    if k := columns.column("k"):
        rows["k"] = columns.numbers(k)
    soil_depth = columns.column("soil_depth")
    has_carbon = bool(columns.column(columns.carbon_role()) or not (soil_depth or k))
    if has_carbon:
        _add_measurements(rows, columns, findings)
    if soil_depth:
        rows["soil_depth_m"] = read_soil_depth_m(columns, soil_depth)
    if has_carbon:
        clear_false_zeros(rows, columns, findings)
        rows["day"] = warn_of_campaigns(rows, columns, findings)
    for name in extra_columns:
        if has_carbon or columns.has(name):
            rows[EXTRA + name] = _text(columns.labels(name))
    rows["is_sample"] = columns.is_sample & has_carbon
    rows["contradicted"] = columns.contradicted
    depth_fault = None if has_carbon else _add_depths(rows, columns, findings)
    return SampleRows(columns, rows, crs, has_carbon, depth_fault)


def read_rows_without_carbon(columns: SampleColumns, findings: Findings) -> SampleRows:
    """For properties, whose table needs neither carbon nor depths."""
    rows, crs = _site_rows(columns, findings)
    rows["contradicted"] = columns.contradicted
    depth_fault = _add_depths(rows, columns, findings)
    warn_of_campaigns(rows, columns, findings)
    # An O horizon that has no name is known by its carbon.
    if columns.source.o_horizons == "exclude":
        rows["soc_pct"] = carbon_if_readable(columns)[0]
    return SampleRows(columns, rows, crs, False, depth_fault)


def _add_depths(
    rows: pd.DataFrame, columns: SampleColumns, findings: Findings
) -> InputError | None:
    try:
        rows["top_m"], rows["bottom_m"] = read_depths_m(columns, rows["site"], findings)
    except InputError as fault:
        return fault
    return None


def carbon_if_readable(columns: SampleColumns) -> tuple[FloatArray, list[Notice]]:
    """Each row's carbon in % as the stocks read it, or NaN, and what was said of its zeros."""
    findings = Findings()
    try:
        rows = read_carbon_rows(columns, findings).rows
    except InputError:
        return np.full(len(columns.is_sample), np.nan), []
    return rows["soc_pct"].to_numpy(), [one for one in findings.notes if one.code in ZERO_CODES]


def usable_samples(
    rows: pd.DataFrame, columns: SampleColumns, findings: Findings
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The samples that pass every check, and counts of what was missing."""
    source = columns.source
    written, rows = len(rows), _one_row_each(rows, source, findings)
    facts: dict[str, Any] = {
        f"missing_{name}": int(rows[column].isna().sum())
        for name, column in (
            ("soc", "soc_pct"),
            ("bulk_density", "bulk_density_g_cm3"),
            ("stones", "stones"),
        )
    }
    if len(rows) < written:
        facts["rows_merged"] = written - len(rows)
    rows = _as_fine_earth(rows[~is_bare_rock(rows)], density_of(columns), findings)
    top, bottom, soc, density, stones = (
        rows[name].to_numpy()
        for name in ("top_m", "bottom_m", "soc_pct", "bulk_density_g_cm3", "stones")
    )
    possible = (density >= _MIN_DENSITY_G_CM3) & (density <= ROCK_DENSITY_G_CM3)
    keep = np.ones(len(rows), dtype=bool)
    for faulty, reason in (
        (np.isnan(soc), "no carbon value"),
        (np.isnan(top + bottom), "no depth"),
        (top > bottom, "inverted, with the top below the bottom"),
        (top == bottom, "no thickness"),
        (rows["ready_cv_kg_m3"].to_numpy() > MAX_CARBON_KG_M3, "more carbon than a soil can hold"),
        (bottom <= 0, "litter, above the mineral surface"),
        (bottom > MAX_DEPTH_M, f"deeper than {MAX_DEPTH_M} m"),
        ((soc < 0) | (soc > MAX_SOC_PCT), f"carbon outside 0 to {MAX_SOC_PCT:g} %"),
        ((stones < 0) | (stones > 1), "stones outside 0 to 100 %"),
        (
            possible & (10 * soc * np.where(possible, density, 0) > MAX_CARBON_KG_M3),
            "the bulk density is too high for so much carbon, so one of them is wrong",
        ),
    ):
        findings.drop_rows(rows[keep & faulty], reason)
        keep &= ~faulty
    findings.repair_rows(rows[keep & (top < 0)], "the part above the mineral surface is cut off")
    findings.repair_rows(
        rows[keep & ~possible & ~np.isnan(density)],
        f"a bulk density outside {_MIN_DENSITY_G_CM3} to {ROCK_DENSITY_G_CM3} g/cm³ is replaced "
        "by an estimate",
    )
    if unknown := int(np.isnan(stones[keep]).sum()):
        findings.warn(
            note(
                "stones_missing",
                f"{source.path.name}: {counted(unknown, 'sample')} with no value for stones, "
                "taken to have none.",
                "Fill in their stones if they have any.",
            )
        )

    usable = rows.assign(
        top_m=np.maximum(top, 0),
        bulk_density_g_cm3=np.where(possible, density, np.nan),
        stones=np.nan_to_num(stones),
    )[keep]
    own_rmse = usable["soc_rmse_pct"].to_numpy()
    general_rmse = lab_rmse_pct(source, usable["soc_pct"].to_numpy())
    usable["soc_rmse_pct"] = np.where(own_rmse > 0, own_rmse, general_rmse)
    return usable, facts


def _one_row_each(rows: pd.DataFrame, source: SampleTable, findings: Findings) -> pd.DataFrame:
    samples, resampled = gathered(rows, [name for name in rows if name.startswith(EXTRA)])
    if spent := len(rows) - len(samples):
        problem = (
            f"{source.path.name}: {counted(spent, 'row')} that only repeat a sample, or give its "
            "density or stones, count as part of it and not as replicates."
        )
        if resampled:
            problem += f" {counted(resampled, 'sample')} got the mean of other depth increments."
        findings.warn(note("rows_merged", problem, "Replicates differ in a value or a position."))
    return samples


def _as_fine_earth(rows: pd.DataFrame, basis: str, findings: Findings) -> pd.DataFrame:
    """With the density of the earth between the stones, which is what estimates are of too."""
    if basis in ("fine_earth", "published"):
        return rows
    written, stones = rows["bulk_density_g_cm3"].to_numpy(), rows["stones"].to_numpy()
    is_sound = (written >= _MIN_DENSITY_G_CM3) & (written <= ROCK_DENSITY_G_CM3)
    is_sound &= (stones > 0) & (stones <= 1) & rows["soc_pct"].notna().to_numpy()
    by_mass = rows["stones_by_mass"].to_numpy(bool)
    density = fine_earth_density(written, np.where(is_sound, stones, 0), by_mass, basis)
    clashes = is_sound & ((density < _MIN_DENSITY_G_CM3) | (density > ROCK_DENSITY_G_CM3))
    if basis == "whole_soil":
        reason = "its stones would outweigh the whole soil, so its density is estimated"
        findings.repair_rows(rows[clashes], reason)
        return rows.assign(bulk_density_g_cm3=np.where(clashes, np.nan, density))
    # The density allows for the stones already, whatever their share is said to be.
    return rows.assign(
        bulk_density_g_cm3=np.where(clashes, written, density), stones=np.where(clashes, 0, stones)
    )


def _text(values: Array) -> pd.Series:
    return pd.Series(values, dtype=object)


def _site_names(columns: SampleColumns, rows: pd.DataFrame) -> Array:
    if (names := columns.site_names()) is not None:
        return np.where(pd.isna(names), "", names)
    if rows["x"].isna().all():
        columns.require("site")
    places = zip(rows["x"], rows["y"], strict=True)
    return np.array([f"{x:.10g} {y:.10g}" if x == x else "" for x, y in places], dtype=object)


def _add_measurements(rows: pd.DataFrame, columns: SampleColumns, findings: Findings) -> None:
    is_stock = columns.carbon_role() == "stock"
    columns.require(columns.carbon_role(), ", or `columns.stock` to a ready-made stock")
    top_m, bottom_m = read_depths_m(columns, rows["site"], findings)
    rows["top_m"], rows["bottom_m"], rows["goes_on"] = top_m, bottom_m, is_open_ended(columns)
    thickness_m = np.where(bottom_m > top_m, bottom_m - top_m, np.nan)
    rows["ready_cv_kg_m3"] = rows["soc_rmse_pct"] = np.nan
    if is_stock:
        density = read_density_g_cm3(columns, thickness_m, None)
        rows["ready_cv_kg_m3"] = cv = read_stock_as_density(columns, top_m, thickness_m, findings)
        rows["soc_pct"] = implied_soc_pct(cv, density)
    else:
        soc_pct, rows["soc_rmse_pct"] = read_soc_pct(columns, findings)
        density = read_density_g_cm3(columns, thickness_m, soc_pct)
        check_carbon_scale(columns, soc_pct, top_m, density, findings)
        warn_of_total_carbon(columns, findings)
        rows["soc_pct"] = soc_pct * columns.source.soc_factor
    rows["bulk_density_g_cm3"] = density
    check_stacking(rows, columns, findings)
    # A ready-made stock and the fine earth of a whole core have allowed for stones already.
    has_stones = not (is_stock or columns.source.core)
    rows["stones"] = read_stones_fraction(columns, findings) if has_stones else 0.0
    rows["stones_by_mass"] = columns.units_read.get("stones", "").startswith("mass")


def check_extra_columns(extra_columns: Sequence[str], ours: Sequence[str]) -> None:
    if clashing := sorted(set(extra_columns) & set(ours) - {"site"}):
        raise InputError(
            f"The column name {some_of(clashing)} is one that socmap uses itself. Rename it in "
            "the table."
        )
