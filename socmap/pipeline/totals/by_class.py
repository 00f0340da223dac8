"""totals_by_class.csv: each land use within the whole map and within each zone."""

from pathlib import Path

import pandas as pd

from socmap.io.tables.write import write_table
from socmap.pipeline.totals.zoning import CROSSED, USERS, WHOLE_MAP, Zoning

BY_CLASS = "totals_by_class.csv"


def without_crossed(totals: pd.DataFrame) -> pd.DataFrame:
    return totals[totals["kind"] != CROSSED]


def write_totals_by_class(totals: pd.DataFrame, zoning: Zoning, path: Path) -> None:
    """`totals` is indexed by the zones' numbers. With no land-use map, nothing is written."""
    rows = totals[totals["kind"].isin(["land_use", CROSSED])].copy()
    if rows.empty:
        return
    is_whole = (rows["kind"] == "land_use").to_numpy()
    crossed = zoning.table.reindex(index=rows.index, columns=["land_use"])["land_use"]
    uses = rows["zone"].str.removeprefix("land_use:").where(is_whole, crossed.to_numpy())
    rows.insert(1, "land_use", uses.to_numpy())
    rows["zone"] = rows["zone"].mask(is_whole, WHOLE_MAP)
    rows["kind"] = [WHOLE_MAP if whole else USERS for whole in is_whole]
    write_table(rows, path)
