"""What horizon names say, and where each profile's soil starts and ends."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from socmap.arrays import IntArray
from socmap.config.samples import SampleTable
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Findings
from socmap.messages import counted, some_of
from socmap.notices import caution, note, serious
from socmap.soil.density import ORGANIC_SOC_PCT
from socmap.soil.profile_ends import TOPSOIL_M, early_stops

MAX_DEPTH_M = 100
# Thicker organic layers are a peat soil, not a cover on a mineral one.
_THICKEST_O_HORIZON_M = 0.4
_FEWEST_CORES = 5
_PREFIX, _SUFFIX = r"(?:\d+|i+|iv)? ?", r"['′]*\d?[bgjkmnqstyz]{0,3} ?\d*"
_ROCK_PART = rf"{_PREFIX}(?:c?r|rc){_SUFFIX}"
_C_PART = rf"{_PREFIX}c{_SUFFIX}"
_ROCK = re.compile(
    rf"(?:{_C_PART} ?[/+-] ?)?{_ROCK_PART}(?: ?[/+&-] ?(?:{_ROCK_PART}|{_C_PART}))?"
    r"(?:[ -](?:layer|horizon))?(?: ?\(.*\))?"
    r"|(?:(?:hard|soft|solid|weathered|parent|r) )?(?:bed ?)?rock|(?:para)?lithic(?: contact)?"
    r"|(?:roca|rocha|roche)(?:[ -](?:madre|m[aã]e|m[eè]re|dura|dure))?|fels|festgestein"
)
_O_HORIZON = re.compile(
    rf"{_PREFIX}o[aefhilm]{{0,2}}\d?(?: ?[/+] ?o[aefhilm]?)*|l|lf|lfh|fh|litter|forest floor"
)


class HorizonKind(IntEnum):
    UNNAMED, SOIL, O_HORIZON, ROCK = range(4)


def horizon_kind(name: str) -> HorizonKind:
    """
    >>> [horizon_kind(name).name for name in ("2Crk", "R/Cr", "Oe", "Br")]
    ['ROCK', 'ROCK', 'O_HORIZON', 'SOIL']
    """
    text = " ".join(name[:60].casefold().split())
    if _ROCK.fullmatch(text):
        return HorizonKind.ROCK
    return HorizonKind.O_HORIZON if _O_HORIZON.fullmatch(text) else HorizonKind.SOIL


def read_horizon_kinds(columns: SampleColumns) -> IntArray:
    if not (column := columns.column("horizon")):
        return np.full(len(columns.is_sample), HorizonKind.UNNAMED, dtype=np.int8)
    codes, names = pd.factorize(columns.text(column))
    return np.array([*map(horizon_kind, names), HorizonKind.UNNAMED], dtype=np.int8)[codes]


def is_bare_rock(rows: pd.DataFrame) -> pd.Series:
    """Weathered rock with a carbon value is a sample like any other, and the soil ends below it."""
    return (rows["kind"] == HorizonKind.ROCK) & ~(rows["soc_pct"] > 0)


def without_o_horizons(
    rows: pd.DataFrame, tables: Sequence[SampleTable], findings: Findings
) -> pd.DataFrame:
    """Where a table asks for it, take off the O horizons and count depth from below them."""
    asked = np.array([table.o_horizons == "exclude" for table in tables])[rows["table"]]
    if not asked.any():
        return rows
    can_tell = rows["top_m"].notna() & (
        (rows["kind"] != HorizonKind.UNNAMED) | rows["soc_pct"].notna()
    )
    if not can_tell[asked].any():
        findings.warn(
            caution(
                "o_horizons_unknown",
                "`o_horizons: exclude` leaves nothing out of any property or stock, because the "
                "samples have no depths, or neither horizon names nor carbon that can be read.",
                "Name the depths and `horizon` or `soc` in samples.columns.",
            )
        )
    is_rich = (rows["kind"] == HorizonKind.UNNAMED) & (rows["soc_pct"] >= ORGANIC_SOC_PCT)
    is_organic = (rows["kind"] == HorizonKind.O_HORIZON) | is_rich
    by_site = [rows["table"], rows["code"]]
    mineral_m = rows["top_m"].where(~is_organic).groupby(by_site).transform("min")
    is_cover = asked & is_organic & (rows["top_m"] < mineral_m)
    is_cover &= mineral_m < _THICKEST_O_HORIZON_M
    cover_m = np.minimum(rows["bottom_m"], mineral_m).where(is_cover).clip(lower=0)
    shift_m = cover_m.groupby(by_site).transform("max").fillna(0)
    if is_cover.any():
        sites = sorted(set(rows["site"][is_cover]))
        findings.warn(
            note(
                "o_horizons_excluded",
                f"The O horizons of {counted(len(sites), 'site')} are left out "
                f"({some_of(sites)}), and their depths count from the mineral surface.",
                "Remove `samples.o_horizons` to count them.",
            )
        )
    depths = {
        name: (rows[name] - shift_m).round(4) for name in ("top_m", "bottom_m", "soil_depth_m")
    }
    return rows.assign(**depths)[~is_cover]


def find_profile_ends(
    sites: pd.DataFrame, rows: pd.DataFrame, tables: Sequence[SampleTable], findings: Findings
) -> tuple[pd.DataFrame, dict[str, int]]:
    """described_to_m, rock_m and possible_rock_m of each site, and how many end in each way."""
    ends = _last_horizons(rows[rows["is_sample"]]).reindex(sites.index)
    sampled_m = sites["sampled_to_m"]
    end_m = np.fmax(ends["end_m"], sampled_m)
    named_m = np.fmax(ends["rock_top_m"], end_m).where(ends["ends_on_rock"].eq(True))
    # Carbon that was measured counts, even below the depth given for rock.
    rock_m = np.maximum(np.fmin(named_m, sites["soil_depth_m"]), sampled_m.fillna(0))
    said = ends["table"].map({index: table.profile_end for index, table in enumerate(tables)})
    is_open = rock_m.isna() & sampled_m.notna() & ends["goes_on"].ne(True)
    is_one_layer = ends["last_top_m"] <= 0.02

    declared = is_open & (said == "rock")
    declared &= ~_topsoil_cores(sites["site"], end_m, is_one_layer, declared, findings)
    unknown = is_open & said.isna()
    early = unknown.copy()
    early[unknown] = early_stops(end_m[unknown].to_numpy(), is_one_layer[unknown].to_numpy())
    rock_m = rock_m.mask(declared, end_m)
    described_m = np.minimum(end_m, rock_m.fillna(np.inf))
    found = {"described_to_m": described_m, "rock_m": rock_m, "possible_rock_m": end_m.where(early)}
    is_sampled = sampled_m.notna()
    return pd.DataFrame(found), {
        "rock": int((is_sampled & rock_m.notna()).sum()),
        "possible_rock": int(early.sum()),
        "soil": int((is_sampled & rock_m.isna() & ~early).sum()),
        "described_deeper": int((described_m > sampled_m).sum()),
    }


def _last_horizons(rows: pd.DataFrame) -> pd.DataFrame:
    """By site code, what the deepest rows say, whether or not they can be used as samples."""
    top_m, bottom_m = (rows[end].where(rows[end] <= MAX_DEPTH_M) for end in ("top_m", "bottom_m"))
    is_rock, is_soil = rows["kind"] == HorizonKind.ROCK, ~is_bare_rock(rows)
    reach_m = np.fmax(top_m, bottom_m).where(is_soil)
    is_last = reach_m == reach_m.groupby(rows["code"]).transform("max")
    # A last horizon with a top and no bottom was not dug through.
    goes_on = is_last & (rows["goes_on"] | bottom_m.isna())
    by_site = pd.DataFrame(
        {
            "end_m": reach_m.where(reach_m > 0),
            "last_top_m": top_m.where(is_soil),
            "soil_top_m": top_m.where(~is_rock),
            "deepest_rock_m": top_m.fillna(np.inf).where(is_rock),
            "table": rows["table"].where(is_last),
            "goes_on": goes_on,
        }
    ).groupby(rows["code"])
    ends = by_site.max()
    # Rock with soil below it is a boulder or a pan.
    ends["ends_on_rock"] = ends["deepest_rock_m"] >= ends["soil_top_m"].fillna(0)
    below_soil = is_rock & (top_m >= rows["code"].map(ends["soil_top_m"]).fillna(0))
    ends["rock_top_m"] = top_m[below_soil].groupby(rows["code"][below_soil]).min()
    return ends


def _topsoil_cores(
    names: pd.Series,
    end_m: pd.Series,
    is_one_layer: pd.Series,
    declared: pd.Series,
    findings: Findings,
) -> pd.Series:
    """The sites that `profile_end: rock` cannot mean: cores of one depth, among pits of many."""
    cores = declared & is_one_layer & (end_m <= TOPSOIL_M)
    sharing = end_m[cores].map(end_m[cores].value_counts()).reindex(end_m.index)
    cores &= sharing >= max(_FEWEST_CORES, 0.2 * declared.sum())
    if not cores.any():
        return cores
    pits = declared & ~cores
    said = (
        f"{counted(cores.sum(), 'site')} have one sample that ends at "
        f"{some_of(f'{100 * depth:g}' for depth in sorted(set(end_m[cores])))} cm "
        f"({some_of(names[cores])})"
    )
    if early_stops(end_m[pits].to_numpy(), is_one_layer[pits].to_numpy()).any():
        findings.warn(
            caution(
                "cores_among_pits",
                f"{said}. They are taken as topsoil cores, and `profile_end: rock` holds for the "
                "other profiles only.",
                "If they do end on rock, give their depth in a `soil_depth` column.",
            )
        )
        return cores
    findings.warn(
        serious(
            "cores_on_rock",
            f"{said}, as topsoil cores do, and `profile_end: rock` says that no soil lies below.",
            "If they are cores, remove `profile_end`, and mark rock by an R horizon or a "
            "`soil_depth` column.",
        )
    )
    return cores & False
