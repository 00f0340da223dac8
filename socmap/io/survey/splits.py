"""Unused columns that split the samples into groups which cannot be of one unit or one system."""

import re

import numpy as np
import pandas as pd

from socmap.io.survey.column_names import LIKELY, carbon_rank, rank
from socmap.io.survey.coordinates import places_in_metres
from socmap.io.survey.examined import Examined
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.survey.horizons import HorizonKind
from socmap.io.units import FACTORS, name_words
from socmap.messages import some_of
from socmap.notices import caution, note, serious

_MOST_GROUPS = 40
_FEWEST_SITES = 3
_TENFOLD = 5
_USUAL_TOPSOIL_PCT = 2.0
_OF_ORIGIN = re.compile(
    r"(data)?(source|set)|lab\w*|metho\w*|metodo|project\w*|study|survey|batch|campaign|year|origin"
    r"|author|ref\w*|provider|fuente|fonte|quelle|units?"
)
_OF_THE_SOIL = ("land_use", "soil", "horizon", "depth", "top", "bottom")


def name_carbon_splits(entry: Examined, findings: Findings) -> None:
    """Groups are compared at equal depths. One that is as light as peat is rich, and no fault."""
    if entry.columns.carbon_role() != "soc":
        return
    rows = entry.rows[(entry.rows["soc_pct"] > 0) & (entry.rows["kind"] != HorizonKind.O_HORIZON)]
    band = np.digitize(rows["top_m"], [0.05, 0.2, 0.5])
    rows = rows.assign(log=np.log(rows["soc_pct"]), band=band)
    splits = []
    for name, labels in entry.groupings(_MOST_GROUPS).items():
        if carbon_rank(name) > LIKELY or any(rank(name, one) > LIKELY for one in _OF_THE_SOIL):
            continue
        labels = labels[rows.index]
        if split := _tenfold(rows, labels):
            is_origin = any(map(_OF_ORIGIN.fullmatch, name_words(name)))
            splits.append((is_origin, split[1], name, labels, split[0]))
    if not splits:
        return
    is_origin, ratio, name, labels, rich = max(splits, key=lambda split: split[:2])
    is_rich = labels.isin(rich)
    column, unit = entry.used["soc"][0], entry.columns.units_read["soc"].removeprefix("om_")
    factors = FACTORS["content"]
    units = {round(np.log10(factor / factors[unit])): one for one, factor in factors.items()}
    # Of the two sides, the one that is further from a usual topsoil is taken to be off.
    top = rows["band"] == rows["band"].min()
    middle_pct = np.exp(rows["log"][top].groupby(is_rich).median().mean())
    is_too_rich = unit == "percent" or middle_pct > _USUAL_TOPSOIL_PCT
    odd = sorted(labels[is_rich == is_too_rich].dropna().unique())
    problem = (
        f"{entry.file}: where {name} is {some_of(odd)}, the carbon in {column} is {ratio:.0f} "
        f"times {'higher' if is_too_rich else 'lower'} than in the other rows at those depths, as "
        "if it were in another unit."
    )
    remedy = f"Give their unit under `soc_units_by`, or if the soils differ, `ignore: [{name}]`."
    notice = (serious if is_origin else caution)("carbon_groups", problem, remedy)
    if other := units.get(-1 if is_too_rich else 1):
        by_group = entry.source.soc_units_by | {name: dict.fromkeys(odd, other)}
        findings.assume(Assumption(entry.source, notice, "soc_units_by", unit, by_group))
    else:
        findings.warn(notice)


def _tenfold(rows: pd.DataFrame, labels: pd.Series) -> tuple[list[str], float] | None:
    """The groups above a tenfold gap in carbon, and the ratio across it."""
    sites = rows["site"].groupby(labels).nunique()
    excess = rows["log"] - rows["log"].groupby(rows["band"]).transform("median")
    medians = excess.groupby(labels).median()[sites >= _FEWEST_SITES].sort_values()
    if len(medians) < 2 or (steps := np.diff(medians)).max() < np.log(_TENFOLD) / 2:
        return None
    rich = list(medians.index[steps.argmax() + 1 :])
    rows = rows[labels.isin(medians.index)].assign(is_rich=labels.isin(rich))
    by_band = rows.groupby(["band", "is_rich"])["log"].median().unstack().dropna()
    if by_band.empty:
        return None
    ratios = np.exp(by_band[True] - by_band[False])
    density = rows.groupby("is_rich")["bulk_density_g_cm3"].median()
    # A unit is off at every depth, while a rich soil mostly differs near the surface.
    if ratios.min() < _TENFOLD or density[True] < 0.7 * density[False]:
        return None
    return rich, float(ratios.median())


def name_position_splits(entry: Examined, findings: Findings) -> None:
    rows = entry.rows.dropna(subset=["x", "y"]).drop_duplicates(["x", "y"])
    if entry.crs is None or len(rows) < 2 * _FEWEST_SITES:
        return
    x, y = rows["x"].to_numpy(), rows["y"].to_numpy()
    places = pd.DataFrame(places_in_metres(x, y, entry.crs), rows.index)
    for name, labels in entry.groupings(4).items():
        each = places.groupby(labels[rows.index])
        if each.ngroups < 2 or each.size().min() < _FEWEST_SITES:
            continue
        centres = each.median()
        width_m = np.linalg.norm(each.quantile(0.9) - each.quantile(0.1), axis=1).max()
        offsets = abs(centres - centres.loc[each.size().idxmax()])
        apart_m = np.linalg.norm(offsets, axis=1)
        if apart_m.max() < max(100_000, 3 * width_m):
            continue
        problem = (
            f"{entry.file}: the sites whose {name} is {centres.index[apart_m.argmax()][:60]} lie "
            f"{apart_m.max() / 1000:,.0f} km from the others."
        )
        remedy = (
            "If they are in another coordinate system, list the table once for each, with `where` "
            "and `crs`."
        )
        level = caution if entry.crs.is_projected else note
        findings.warn(level("position_groups", problem, remedy))
        return
