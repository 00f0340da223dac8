"""Samples that are not the independent cores they seem: other campaigns, and copies."""

import re
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pyproj

from socmap.arrays import Array, FloatArray
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.coordinates import places_in_metres
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.tables.dates import days_of, year_of
from socmap.io.tables.joins import name_keys
from socmap.io.tables.table import Table
from socmap.io.units import name_words
from socmap.messages import counted, some_of
from socmap.notices import caution, serious
from socmap.soil.twins import find_twins

# Fieldwork at one site may be spread over a season.
_SAME_CAMPAIGN_DAYS = 120
_MOST_CAMPAIGNS = 12
_TIME_WORD = re.compile(r"\w*(?:date|datum)|fecha|data|time\w*|when|sampled")
_CAMPAIGN_WORD = re.compile(
    r"\w*(?:year|jahr)|yr|ano|anio|annee|campaign|campana|campanha|campagne|kampagne|round|visit"
    r"|wave|period|epoch|cycle|season|survey|inventory|inventur|timepoint|event|occasion"
)
_FULL_DATE = r"\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4}"
_LABORATORY_WORD = re.compile(r"lab\w*|analy\w*|anali\w*|updat\w*|modif\w*|edit\w*|entry|entered")
_EXCEL_DAY_0 = 1900 * 365.25 - 1


def campaign_columns(table: Table) -> dict[str, pd.Series]:
    """The columns that may tell campaigns apart, each as days or else as the names of campaigns.

    Dates count under any name. Bare years and other labels need a name that suggests time, or
    very few values.
    """
    found, uses = {}, Counter(table.columns)
    for position, name in enumerate(table.columns):
        words = name_words(name)
        if not words or uses[name] > 1 or any(map(_LABORATORY_WORD.fullmatch, words)):
            continue
        is_campaign = any(map(_CAMPAIGN_WORD.fullmatch, words))
        is_time = is_campaign or any(map(_TIME_WORD.fullmatch, words))
        glance = pd.Series(table.cells[:: 1 + len(table) // 200, position], dtype=object)
        glance = glance[glance != ""]
        numbers = pd.to_numeric(glance, errors="coerce")
        is_dated = np.isfinite(days_of(glance)).sum() > len(glance) / 2
        if is_dated and (is_time or _are_no_codes(glance, numbers)):
            found[name] = pd.Series(days_of(table.text(name)))
        elif is_time and len(glance) and numbers.between(20_000, 60_000).all():
            found[name] = pd.to_numeric(table.text(name), errors="coerce") + _EXCEL_DAY_0
        elif is_campaign and 1 < glance.nunique() <= _MOST_CAMPAIGNS:
            found[name] = pd.Series(name_keys(table.text(name)), dtype=object).replace("", None)
    return found


def _are_no_codes(texts: pd.Series, numbers: pd.Series) -> bool:
    """Samples may be coded 1-2-10 or numbered 2001, but many rows share a date."""
    if numbers.notna().any():
        return bool(
            numbers.nunique() <= min(4, len(texts) / 4) and numbers.between(1950, 2050).all()
        )
    return bool(texts.nunique() <= len(texts) / 2 or texts.str.match(_FULL_DATE).all())


def warn_of_campaigns(rows: pd.DataFrame, columns: SampleColumns, findings: Findings) -> FloatArray:
    """Warn if one table holds several visits to a site or place. Returns each row's day, or NaN."""
    days = np.full(len(rows), np.nan)
    for holder, table in enumerate(columns.tables):
        for name, campaigns in campaign_columns(table).items():
            values = pd.Series(columns.of_rows(holder, campaigns.to_numpy(), np.nan))
            if values.dtype.kind == "f" and np.isnan(days).all():
                days = values.to_numpy()
            if not (mixed := _revisited(rows, values)).any():
                continue
            written = pd.Series(columns.of_rows(holder, table.text(name).to_numpy(), None))
            labels = _campaign_labels(written[mixed].dropna())
            notice = serious(
                "several_campaigns",
                f"{table.path.name}: column {name} shows several campaigns "
                f"({some_of(labels)}) at {counted(rows['site'][mixed].nunique(), 'site')}, "
                "and their samples are averaged as if they were of one date.",
                f"To map one survey, set `where: {{{name}: {labels[-1]}}}`.",
            )
            source, one = columns.source, {**columns.source.where, name: labels[-1:]}
            findings.assume(Assumption(source, notice, "where", source.where, one, {}, False))
            return days
    return days


def _revisited(rows: pd.DataFrame, campaigns: pd.Series) -> pd.Series:
    """Rows whose site has several campaigns, or whose place has if that is true of many places."""

    def differ_within(groups: Array | pd.Series) -> pd.Series:
        each = campaigns.groupby(groups)
        if campaigns.dtype.kind == "f":
            return each.transform("max") - each.transform("min") > _SAME_CAMPAIGN_DAYS
        # A label that only changes with depth names a part of one survey.
        layers = campaigns.groupby([groups, rows["top_m"], rows["bottom_m"]], dropna=False)
        return (layers.transform("nunique") > 1) & pd.notna(groups)

    by_place = differ_within(rows.groupby(["x", "y"]).ngroup().where(rows["x"].notna()))
    return differ_within(name_keys(rows["site"])) | (by_place & (by_place.mean() > 0.1))


def _campaign_labels(written: pd.Series) -> list[str]:
    """Years, if they tell the campaigns apart, as `where` takes them."""
    years = pd.Series(year_of(days_of(written))).dropna().unique()
    return sorted({f"{year:.0f}" for year in years} if len(years) > 1 else set(written))


def warn_of_repeated_tables(samples: pd.DataFrame, findings: Findings) -> None:
    """Two tables that hold the same layers of the same sites may be two campaigns."""
    if samples["table"].nunique() < 2:
        return
    layer = ["code", "top_m", "bottom_m"]
    tables = [
        (own["file"].iloc[0], own.groupby(layer)[["soc_pct", "day"]].mean())
        for _, own in samples.groupby("table")
    ]
    for (file, one), (other_file, other) in combinations(tables, 2):
        both = one.join(other.add_suffix("_other"), how="inner")
        if both.empty:
            continue
        change = np.log((both["soc_pct_other"] + 0.01) / (both["soc_pct"] + 0.01))
        by_site = change.groupby("code").mean()
        differs = len(by_site) > 4 and abs(by_site.mean()) > max(0.05, 3 * by_site.sem())
        is_later = (abs(both["day_other"] - both["day"]) > _SAME_CAMPAIGN_DAYS).any()
        # Surface cores beside the top of a pit are one campaign's usual design.
        same_design = set(one.index.droplevel("code")) == set(other.index.droplevel("code"))
        if not (differs or is_later or same_design or len(both) > len(by_site)):
            continue
        evidence = " Their dates differ." * bool(is_later)
        if differs:
            evidence += f" Carbon differs by {100 * np.expm1(by_site.mean()):+.0f} % in the second."
        findings.warn(
            (serious if evidence else caution)(
                "several_campaigns",
                f"{file} and {other_file} hold the same layers of {counted(len(by_site), 'site')}, "
                f"which are averaged as replicates.{evidence}",
                "If they are two campaigns or years, list one; `socmap change` compares two.",
            )
        )


def name_twins(
    sites: pd.DataFrame, samples: pd.DataFrame, crs: pyproj.CRS | str | None, findings: Findings
) -> pd.Series:
    """The name of the first site of each site's group of copies, or None.

    `samples` has site, bottom_m and value, and is sorted by site and depth.
    """
    first = np.full(len(sites), -1)
    if crs:
        places_m = places_in_metres(sites["x"].to_numpy(), sites["y"].to_numpy(), pyproj.CRS(crs))
        site_of = pd.Index(sites["site"], dtype=object).get_indexer(samples["site"])
        first = find_twins(places_m, site_of, samples)
    names = sites["site"].to_numpy(object)
    copies = np.flatnonzero((first >= 0) & (first != np.arange(len(sites))))
    if len(copies):
        pairs = some_of(f"{names[copy]} = {names[first[copy]]}" for copy in copies)
        findings.warn(
            caution(
                "same_profile_twice",
                f"{counted(len(copies), 'site')} with the same values as a site beside it, like a "
                f"profile listed twice ({pairs}). Validation keeps each pair in one fold.",
                "Remove the duplicates, which count double in the map.",
            )
        )
    return pd.Series(np.where(first >= 0, names[first], None), sites.index, dtype=object)
