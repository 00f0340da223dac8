"""Which rows belong to one site, and what is known of the site as a whole."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyproj

from socmap.arrays import Array, FloatArray, IntArray
from socmap.exceptions import InputError
from socmap.io.survey.coordinates import distance_m, transform
from socmap.io.survey.findings import Findings
from socmap.io.survey.rows import CLASS_ROLES, SampleRows
from socmap.io.tables.joins import name_keys
from socmap.messages import counted, some_of
from socmap.notices import caution

# Replicate cores may lie anywhere in a plot, but two tables must agree on where a site is.
MAX_SITE_WIDTH_M = 250
MAX_OFFSET_BETWEEN_TABLES_M = 30
_MAX_K_PER_M = 100
_MAX_SOIL_DEPTH_M = 100


def identify_sites(
    tables: Sequence[SampleRows], findings: Findings
) -> tuple[pd.DataFrame, pyproj.CRS | None]:
    """All tables' rows in one coordinate system, with one spelling and one `code` per site.

    Codes count up in the order of the names. Rows that name no site, and sites that contradict
    themselves, are left out.
    """
    crs = next((table.crs for table in tables if table.crs), None)
    frames: list[pd.DataFrame] = []
    for index, table in enumerate(tables):
        keys = pd.Series(name_keys(table.rows["site"]), dtype=object)
        rows = table.rows.assign(table=index, key=keys)
        findings.drop_rows(
            rows[rows["key"] == ""], "no site name or position; merged cells must be filled down"
        )
        rows = rows[rows["key"] != ""].copy()
        if crs and table.crs:
            x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
            rows["x"], rows["y"] = transform(x, y, table.crs, crs)
            if frames:
                _separate_namesakes(rows, pd.concat(frames), table, crs, findings)
        frames.append(rows)
    rows = pd.concat(frames, ignore_index=True)

    codes = pd.factorize(rows["key"])[0]
    first_table = rows["table"].groupby(codes).transform("min")
    names = _usual_spelling(codes, rows["site"].where(rows["table"] == first_table))
    order = np.argsort(names, kind="stable")
    rows["site"], rows["code"] = pd.Series(names[codes], dtype=object), np.argsort(order)[codes]

    unclear = rows.groupby("code")["contradicted"].transform("any").to_numpy()
    findings.drop_sites(rows["site"][unclear], "its rows in the sites table disagree")
    if crs:
        scattered = _scattered(rows, crs, tables) & ~unclear
        findings.drop_sites(
            rows["site"][scattered], f"its rows lie more than {MAX_SITE_WIDTH_M} m apart"
        )
        unclear = unclear | scattered
    return rows[~unclear], crs


def describe_sites(rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """One row per site, indexed by code."""
    rows = rows[["site", "code", "x", "y", "k", "soil_depth_m", *CLASS_ROLES]].copy()
    for column, faulty, what in (
        ("k", abs(rows["k"]) > _MAX_K_PER_M, "k"),
        ("soil_depth_m", abs(rows["soil_depth_m"] - 50) > _MAX_SOIL_DEPTH_M / 2, "soil depth"),
    ):
        findings.repair_sites(rows["site"][faulty], f"an impossible {what} counts as missing")
        rows.loc[faulty, column] = np.nan
    sites = rows.groupby("code").agg(site=("site", "first"))
    for column in ("x", "y", "k", "soil_depth_m"):
        distinct = rows[["code", column]].dropna().drop_duplicates().sort_values(["code", column])
        sites[column] = distinct.groupby("code")[column].mean()

    for column in CLASS_ROLES:
        given = rows.loc[rows[column].notna(), ["site", "code", column]]
        classes = pd.factorize(name_keys(given[column]))[0]
        spelled = pd.Series(_usual_spelling(classes, given[column])[classes], dtype=object)
        site, codes = pd.factorize(given["code"])
        labels = np.full(len(sites), None, dtype=object)
        labels[sites.index.get_indexer(codes)] = (usual := _usual_spelling(site, spelled))
        sites[column] = pd.Series(labels, index=sites.index, dtype=object)
        differs = usual[site] != spelled.to_numpy()
        outcome = "the most frequent is used"
        if column == "stratum":
            sites.loc[given["code"][differs], column], outcome = None, "it is given none"
        findings.repair_sites(given["site"][differs], f"its rows differ in {column}, and {outcome}")
    return sites


def _usual_spelling(groups: IntArray, texts: pd.Series) -> Array:
    """For groups 0, 1, ..., the most frequent text; ties go to the first in the alphabet."""
    codes, distinct = pd.factorize(texts)
    tidy = np.array([" ".join(text.split()) for text in distinct], dtype=object)
    known = codes >= 0
    any_one = np.full(groups.max(initial=-1) + 1, -1)
    any_one[groups[known]] = codes[known]
    # Nearly every survey spells each name one way, and then nothing has to be counted.
    if (any_one >= 0).all() and (any_one[groups[known]] == codes[known]).all():
        return np.asarray(tidy[any_one])
    spellings = np.array(sorted(dict.fromkeys(tidy)), dtype=object)
    rank = pd.Index(spellings, dtype=object).get_indexer(pd.Index(tidy, dtype=object))
    pairs = pd.DataFrame({"group": groups[codes >= 0], "text": rank[codes[codes >= 0]]})
    counts = pairs.value_counts(sort=False).reset_index()
    best = counts.sort_values(["group", "count", "text"], ascending=[True, False, True])
    return np.asarray(spellings[best.drop_duplicates("group")["text"].to_numpy()])


def _separate_namesakes(
    rows: pd.DataFrame, earlier: pd.DataFrame, table: SampleRows, crs: pyproj.CRS, found: Findings
) -> None:
    """Two surveys that both count from 1 must not be merged. Renames the later one's sites."""
    here, there = (frame.groupby("key")[["x", "y"]].mean() for frame in (rows, earlier))
    offset = (here - there).dropna()
    latitude = here["y"][offset.index].to_numpy()
    apart_m = distance_m(offset["x"].to_numpy(), offset["y"].to_numpy(), latitude, crs)
    apart = apart_m > MAX_OFFSET_BETWEEN_TABLES_M
    if not apart.any():
        return
    renamed = rows["key"].isin(offset.index if apart.mean() > 0.5 else offset.index[apart])
    found.warn(
        caution(
            "namesakes_apart",
            f"{table.source.path.name}: {counted(rows['key'][renamed].nunique(), 'site')} "
            f"with the name of a site in an earlier table but up to {apart_m.max():,.0f} m "
            f"away from it ({some_of(sorted(set(rows['site'][renamed])))}), kept apart as "
            "different sites.",
            "If they are the same, check the coordinates and each `crs`.",
        )
    )
    suffix = f" (table {rows['table'].iloc[0] + 1})"
    rows.loc[renamed, "site"] += suffix
    rows.loc[renamed, "key"] += suffix


def _scattered(rows: pd.DataFrame, crs: pyproj.CRS, tables: Sequence[SampleRows]) -> Array:
    places = rows.groupby("code")[["x", "y"]]
    extent: FloatArray = (places.max() - places.min()).to_numpy()
    width_m = distance_m(extent[:, 0], extent[:, 1], places.min()["y"].to_numpy(), crs)
    scattered = width_m > MAX_SITE_WIDTH_M
    of_row = scattered[rows["code"].to_numpy()]
    if scattered.sum() > len(scattered) / 2:
        first = rows[of_row].iloc[0]
        raise InputError(
            f"{tables[first['table']].source.path}: most site names stand for several places; "
            f"the rows of {first['site']!r} lie {width_m[first['code']]:,.0f} m apart. Set "
            "`columns.site` to a column that names one place each."
        )
    return of_row
