"""Which zones the report lists, and in which order."""

import re
from typing import Any

import pandas as pd

from socmap.report.run_view import RunView

MOST_ZONES_LISTED = 30
_KINDS = {"zone": "Zones", "land_use": "Land use", "soil": "Soil"}


def listed_zones(run: RunView) -> list[dict[str, Any]]:
    """For each kind of zone, each layer's rows. They gain a `name` and a `depth` of nesting."""
    kinds = []
    for kind, title in _KINDS.items() if len(run.totals) else ():
        rows = run.totals[run.totals["kind"] == kind]
        first = rows[rows["layer"] == run.results[0]]
        if first.empty:
            continue
        shown = _in_order(first, kind)
        layers = {layer: shown.merge(own, on="zone") for layer, own in rows.groupby("layer")}
        kinds.append(
            {"title": title, "count": len(first), "is_users": kind == "zone", "layers": layers}
        )
    return kinds


def _in_order(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """The largest zones by name, each followed by its parts."""
    parents = dict(rows.reindex(columns=["zone", "parent"]).dropna().to_numpy().tolist())

    def lineage(zone: str) -> list[str]:
        return [*lineage(parents[zone]), zone] if zone in parents else [zone]

    # Of equal areas the first is kept, and a zone stands before its parts.
    largest = rows.nlargest(MOST_ZONES_LISTED, "area_ha")["zone"]
    zones = sorted(largest, key=lambda zone: list(map(name_order, lineage(zone))))
    names = [zone.removeprefix(f"{kind}:") for zone in zones]
    return pd.DataFrame(
        {"zone": zones, "name": names, "depth": [len(lineage(z)) - 1 for z in zones]}
    )


def name_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """
    >>> sorted(["Field 10", "field 2", "Barn"], key=name_order)
    ['Barn', 'field 2', 'Field 10']
    """
    parts = [part.lstrip("0") for part in re.split(r"([0-9]+)", name.casefold())]
    return [(len(part) * (position % 2), part) for position, part in enumerate(parts)], name
