"""Labels that sort a survey's sites into groups: further columns and zones."""

import numpy as np
import pandas as pd
import shapely

from socmap.config.maps import Zones
from socmap.io.zones import read_zones
from socmap.messages import some_of
from socmap.names import name_key
from socmap.notices import Notice, caution
from socmap.soil.survey import Survey


def column_labels(survey: Survey, column: str, warnings: list[Notice]) -> pd.Series:
    """Each site's value in a further column, indexed by site; missing if its rows disagree."""
    rows = survey.samples.dropna(subset=column)
    labels = one_spelling(rows[column]).groupby(rows["site"])
    mixed = labels.nunique() > 1
    if mixed.any():
        warnings.append(
            caution(
                "mixed_labels",
                f"Column {column} has several values at the sites {some_of(mixed.index[mixed])}, "
                "which are left out of its groups.",
                "Give each site one value.",
            )
        )
    return labels.first()[~mixed].reindex(survey.sites["site"])


def one_spelling(labels: pd.Series) -> pd.Series:
    """Names that differ only in case, spaces or padding become the first in the alphabet."""
    known = labels.dropna().astype(str)
    spelling = {name_key(name): name for name in sorted(set(known), reverse=True)}
    return known.map(name_key).map(spelling).reindex(labels.index)


def sites_in_zones(zones: Zones, sites: pd.DataFrame, crs: str) -> dict[str, np.ndarray]:
    """For each zone that has sites, which rows of `sites` it covers. Zones may overlap."""
    read = read_zones(zones, crs, every_level=True)
    points = shapely.STRtree(shapely.points(sites[["x", "y"]].to_numpy(float)))
    zone, site = points.query(read.shapes, predicate="intersects")
    return {
        read.names[index]: np.isin(np.arange(len(sites)), site[zone == index])
        for index in np.unique(zone)
    }
