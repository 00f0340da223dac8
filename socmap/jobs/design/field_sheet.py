"""The sheet that is filled in in the field and the laboratory, and is then a survey."""

from itertools import pairwise

import numpy as np
import pandas as pd

from socmap.config import Config
from socmap.io.crs import move_points
from socmap.jobs.site_labels import sites_in_zones

BELOW_THE_LAYER_CM = 20
"""A later, looser core must still hold the first one's mass of soil."""
_BLANK = ("soc (%)", "bulk_density (g/cm3)", "stones", "date", "notes", "lab")


def field_sheet(sites: pd.DataFrame, config: Config, crs: str) -> pd.DataFrame:
    """A row for each site and depth increment, under the names and in the units that `samples`
    takes by default."""
    spans = [*config.stock.intervals, *filter(None, [config.surface.depth])]
    edges_cm = sorted({0, *(edge for span in spans for edge in span)})
    edges = [f"{edge:g}" for edge in (*edges_cm, edges_cm[-1] + BELOW_THE_LAYER_CM)]
    increments = pd.DataFrame(pairwise(edges), columns=["top (cm)", "bottom (cm)"])
    chosen = sites[sites["reserve"] == 0].drop(columns="reserve")
    rows = chosen.merge(increments, how="cross").assign(**dict.fromkeys(_BLANK))
    longitude, latitude = move_points(rows["x"].to_numpy(), rows["y"].to_numpy(), crs, "EPSG:4326")
    rows = rows.assign(latitude=latitude.round(6), longitude=longitude.round(6))
    if config.zones:
        fields = np.full(len(rows), None)
        for name, inside in sites_in_zones(config.zones, rows, crs).items():
            fields[inside] = name
        rows["field"] = fields
    return rows
