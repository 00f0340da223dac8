"""From the tables of `samples` to one checked survey."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.survey.densities import add_carbon_density, organic_share
from socmap.io.survey.findings import Findings
from socmap.io.survey.horizons import find_profile_ends
from socmap.io.survey.open_choices import examine
from socmap.io.survey.pricing import Yardstick, priced
from socmap.io.survey.repeats import name_twins, warn_of_repeated_tables
from socmap.io.survey.rows import EXTRA, check_extra_columns, usable_samples
from socmap.io.survey.tables import SurveyTables
from socmap.messages import counted, some_of
from socmap.notices import caution, note
from socmap.soil.profiles import (
    CV0_COLUMNS,
    MAX_OVERLAPPING_LAYERS,
    MIN_SAMPLED_SHARE,
    NESTED,
    build_profiles,
    overlapping_sites,
    surface_density,
    usual_top_layer,
)
from socmap.soil.replicates import combine_replicates
from socmap.soil.survey import Survey

_SAMPLE_COLUMNS = [
    *("site", "top_m", "bottom_m", "soc_pct", "soc_rmse_pct", "bulk_density_g_cm3"),
    *("bulk_density_estimated", "bulk_density_sd_g_cm3", "stones_volume_fraction", "cv_kg_m3"),
]
_HORIZON_COLUMNS = [
    *("site", "top_m", "bottom_m", "cv_kg_m3", "cv_sd_kg_m3", "soc_pct", "bulk_density_g_cm3"),
    *("stones_volume_fraction", "ptf_relative_sd", "ptf_shared_relative_sd"),
]
_SITE_COLUMNS = [
    *("site", "x", "y", "land_use", "soil", *CV0_COLUMNS, "sampled_to_m", "described_to_m"),
    *("rock_m", "possible_rock_m", "k", "soil_depth_m", "stratum", "twin_of"),
]


def read_survey(
    tables: Sequence[SampleTable],
    surface_cm: tuple[float, float] | None = None,
    extra_columns: Sequence[str] = (),
) -> Survey:
    """Read, join, check and repair the samples of carbon. docs/survey.md gives the rules."""
    check_extra_columns(extra_columns, _SAMPLE_COLUMNS)
    extras = [name for name in dict.fromkeys(extra_columns) if name != "site"]
    return survey_of(SurveyTables(tables, extra_columns=extras), surface_cm)


def survey_of(
    tables: SurveyTables,
    surface_cm: tuple[float, float] | None = None,
    yardstick: Yardstick | None = None,
) -> Survey:
    """The sites with their carbon. Of tables that were read without it, the sites alone."""
    if tables.has_carbon:
        # What carbon loses, a property may keep.
        findings = tables.findings.copy()
        for table in tables.read:
            if table.has_carbon:
                examine(table, findings)
        survey = _with_carbon(tables, surface_cm, findings)
        return priced(
            survey,
            tables,
            findings.assumptions,
            yardstick or Yardstick(),
            lambda other: _with_carbon(other, surface_cm, other.findings),
        )
    findings = tables.findings
    facts = {
        "rows_read": sum(int(columns.is_sample.sum()) for columns in tables.tables),
        "sites_read": tables.sites_read,
        "sites_used": len(tables.sites),
        "repairs": findings.repairs,
    }
    return Survey(
        samples=pd.DataFrame(columns=_SAMPLE_COLUMNS),
        horizons=pd.DataFrame(columns=_HORIZON_COLUMNS),
        sites=_finished(tables.sites.reindex(columns=_SITE_COLUMNS)),
        crs=tables.crs,
        surface_m=[],
        warnings=findings.warnings(),
        dropped=findings.dropped,
        facts=facts,
    )


def _with_carbon(
    read: SurveyTables, surface_cm: tuple[float, float] | None, findings: Findings
) -> Survey:
    tables, extras, rows, crs = read.sources, read.extra_columns, read.rows, read.crs
    findings.notes += read.notes_on_cells()
    usable, table_facts = [], []
    for index, table in enumerate(read.read):
        facts: dict[str, Any] = {
            "file": table.source.path.name,
            "rows": int((table.rows["row"] > 0).sum()),
        }
        if table.has_carbon:
            own = rows[(rows["table"] == index) & rows["is_sample"]]
            checked, counts = usable_samples(own, table.columns, findings)
            usable.append(checked)
            facts |= counts | {"pedotransfer": None, "units": table.columns.units_read}
        table_facts.append(facts)
    if not sum(map(len, usable)):
        raise _nothing_usable(tables, findings)
    samples = _in_order(pd.concat(usable), extras)
    for index, estimate in add_carbon_density(samples, read.sites, tables, findings).items():
        table_facts[index]["pedotransfer"] = estimate
    surface_m = (
        [round(cm / 100, 4) for cm in surface_cm] if surface_cm else usual_top_layer(samples)
    )

    sites = read.sites
    layers, replicate_facts = combine_replicates(samples, surface_m[1])
    tangles = overlapping_sites(layers)
    hopeless = tangles.index[tangles > MAX_OVERLAPPING_LAYERS]
    findings.drop_sites(
        sites["site"][hopeless], f"more than {MAX_OVERLAPPING_LAYERS} layers, with overlaps"
    )
    sites = sites.drop(hopeless)
    samples, layers = (frame[~frame["code"].isin(hopeless)] for frame in (samples, layers))
    if layers.empty:
        raise _nothing_usable(tables, findings)
    horizons, repairs = build_profiles(layers)
    # Stocks from the surface down are meant to be taken apart.
    is_ready = samples["ready_cv_kg_m3"].notna()
    repairs[NESTED] = sorted(set(repairs.get(NESTED, ())) - set(samples["code"][is_ready]))
    for repair, codes in repairs.items():
        findings.repair_sites(sites["site"][codes], repair)

    sites["sampled_to_m"] = horizons.groupby("code")["bottom_m"].max()
    ends, end_facts = find_profile_ends(sites, rows, tables, findings)
    sites = sites.join([ends, surface_density(horizons, *surface_m)])
    sites = _without_empty_sites(sites, rows, findings)
    warn_of_repeated_tables(samples, findings)
    sites["twin_of"] = name_twins(sites, samples.assign(value=samples["soc_pct"]), crs, findings)
    _warn_of_holes(sites, horizons, surface_m, crs is not None, findings)
    _warn_of_borrowed_variance(replicate_facts["surface"], findings)
    horizons["site"] = horizons["code"].map(sites["site"])
    for name, sd in (("ptf_relative_sd", "sd_ptf"), ("ptf_shared_relative_sd", "sd_ptf_shared")):
        horizons[name] = (horizons[sd] / horizons["cv_kg_m3"]).replace([np.inf, np.nan], 0.0)
    share_organic = organic_share(samples, tables, findings)
    samples = samples[_SAMPLE_COLUMNS].assign(**{name: samples[EXTRA + name] for name in extras})
    return Survey(
        samples=_finished(samples),
        horizons=_finished(horizons[_HORIZON_COLUMNS]),
        sites=_finished(sites[_SITE_COLUMNS]),
        crs=crs,
        surface_m=surface_m,
        warnings=findings.warnings(),
        dropped=sorted(findings.dropped, key=_entry_order),
        facts={
            "rows_read": sum(facts["rows"] for facts in table_facts),
            "rows_used": len(samples) + sum(one.get("rows_merged", 0) for one in table_facts),
            "sites_read": read.sites_read,
            "sites_used": len(sites),
            "sites_with_cv0": int(sites["cv0"].notna().sum()),
            "tables": table_facts,
            "replicate_variance": replicate_facts,
            "profile_ends": end_facts,
            "organic_share": share_organic,
            "repairs": sorted(findings.repairs, key=_entry_order),
        },
    )


def _in_order(samples: pd.DataFrame, extras: Sequence[str]) -> pd.DataFrame:
    """By site and depth, and replicates by their values, whatever the order of the rows."""
    layer = ["code", "top_m", "bottom_m"]
    samples = samples.sort_values(layer, ignore_index=True)
    if np.diff(samples[layer].to_numpy(), axis=0).any(axis=1).all():
        return samples
    values = ["soc_pct", "soc_rmse_pct", "bulk_density_g_cm3", "stones", "kind", "table"]
    order = [*layer, *values, *(EXTRA + name for name in extras)]
    return samples.sort_values(order, ignore_index=True)


def _finished(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(site=frame["site"].astype(str)).reset_index(drop=True)


def _entry_order(entry: dict[str, Any]) -> tuple[Any, ...]:
    return entry["site"], entry["reason"], entry.get("file", ""), entry.get("row", 0)


def _nothing_usable(tables: Sequence[SampleTable], findings: Findings) -> InputError:
    reasons = Counter(entry["reason"] for entry in findings.dropped)
    why = "; ".join(f"{reason}: {count:,}" for reason, count in reasons.most_common(3))
    return InputError(
        f"{', '.join(str(table.path) for table in tables)}: no sample can be used "
        f"({why or 'no row has a carbon value'}). Check `columns` and `units`."
    )


def _without_empty_sites(
    sites: pd.DataFrame, rows: pd.DataFrame, findings: Findings
) -> pd.DataFrame:
    empty = sites[["sampled_to_m", "k", "soil_depth_m"]].isna().all(axis=1)
    empty &= sites["rock_m"] != 0
    had_rows = sites.index.isin(rows["code"][rows["is_sample"]])
    had_carbon = sites.index.isin(rows["code"][rows["soc_pct"].notna()])
    for sort, reason in (
        (~had_rows, "no samples"),
        (had_rows & ~had_carbon, "no carbon value in any sample"),
        (had_rows & had_carbon, "none of its samples passes the checks"),
    ):
        findings.drop_sites(sites["site"][empty & sort], reason)
    return sites[~empty]


def _warn_of_holes(
    sites: pd.DataFrame,
    horizons: pd.DataFrame,
    surface_m: list[float],
    has_positions: bool,
    findings: Findings,
) -> None:
    top_m, bottom_m = surface_m
    layer = f"the surface layer ({top_m * 100:g}-{bottom_m * 100:g} cm)"
    is_thin = sites["sampled_to_m"] < top_m + MIN_SAMPLED_SHARE * (bottom_m - top_m) - 1e-9
    is_thin &= ~(sites["rock_m"] <= sites["sampled_to_m"])
    if (sites["cv0"].isna() | is_thin).all():
        raise InputError(
            f"No site was sampled through {layer}. Set `surface.depth` to depths that the "
            "samples cover, or leave it out."
        )
    code, thickness_m = horizons["code"], horizons["bottom_m"] - horizons["top_m"]
    gap = (code == code.shift()) & (horizons["top_m"] > horizons["bottom_m"].shift())
    coarse = (horizons["top_m"] <= top_m) & (thickness_m > 3 * (bottom_m - top_m) + 1e-9)
    for affected, code_name, problem, remedy in (
        (
            sites["x"].isna() & has_positions,
            "no_position",
            "with no position, used for the depth functions only",
            "Give their coordinates.",
        ),
        (
            sites["cv0"].isna() & sites["sampled_to_m"].notna(),
            "no_surface_sample",
            f"with too little of {layer} sampled to give a surface carbon density",
            "A thinner surface.depth may suit them.",
        ),
        (
            sites["cv0"].notna() & is_thin & sites["possible_rock_m"].isna(),
            "thin_surface_sample",
            f"where a thinner sample stands for {layer}, which tends to overstate its carbon",
            "A thinner surface.depth may suit them.",
        ),
        (
            sites.index.isin(code[coarse]),
            "coarse_surface_horizon",
            f"where a horizon over three times as thick stands for {layer}, which tends to "
            "understate its carbon",
            "A thicker surface.depth may suit them.",
        ),
        (
            sites.index.isin(code[gap]),
            "profile_gap",
            "with a gap too wide to fill, so no stock is measured across it",
            "Add the missing horizons.",
        ),
    ):
        if len(names := sites["site"][affected]):
            findings.warn(
                caution(
                    code_name,
                    f"{counted(len(names), 'site')} {problem} ({some_of(names)}).",
                    remedy,
                )
            )


def _warn_of_borrowed_variance(surface: dict[str, Any], findings: Findings) -> None:
    spread = (
        f"{100 * surface['soc_relative_sd']:.0f} % in carbon and "
        f"{100 * surface['bulk_density_relative_sd']:.0f} % in bulk density"
    )
    if surface["source"] == "default":
        findings.warn(
            note(
                "borrowed_spread",
                "No site has replicates at the surface, so neighbouring cores are assumed to "
                f"differ by {spread}.",
                "Take replicate cores at some sites to measure it.",
            )
        )
    elif surface["single_layers"]:
        findings.warn(
            note(
                "borrowed_spread",
                f"{counted(surface['single_layers'], 'surface sample')} without replicates, "
                f"given the spread pooled over those with them: {spread} (degrees of freedom: "
                f"{surface['degrees_of_freedom']:,}).",
                "More replicates would measure it better.",
            )
        )
