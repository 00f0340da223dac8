"""Land use and soil: their maps, and each site's classes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.engine.raster import Raster
from socmap.io.rasters.class_maps import (
    ClassNames,
    MapClass,
    codes_at,
)
from socmap.mapping.ground import CLASS_MAPS
from socmap.names import name_key
from socmap.notices import Notice, caution
from socmap.soil.survey import Survey

Read = Callable[[Raster], FloatArray]


@dataclass(frozen=True)
class ClassLayer:
    raster: Raster
    legend: Sequence[MapClass]
    """The classes that occur on the grid."""

    @property
    def spellings(self) -> dict[int, tuple[str, str]]:
        """The name and the code of each number in the raster."""
        return {one.number: (one.name, one.code) for one in self.legend}


def sites_with_classes(
    config: Config, survey: Survey, mapped: Mapping[str, Collection[str]] | None = None
) -> tuple[pd.DataFrame, list[Notice]]:
    """`survey.sites` with `land_use` and `soil` filled from the maps, and any warnings.

    What the surveyor saw wins where it is one of the map's classes (`mapped`; by default those
    configured or found under a site). The columns `land_use_code` and `soil_code` hold the map's
    code where that agrees with the class.
    """
    sites, warnings = survey.sites.copy(), []
    for column in CLASS_MAPS:
        source = getattr(config, column)
        sites[f"{column}_code"] = None
        if source is None or survey.crs is None:
            continue
        names = ClassNames.of(source)
        codes = codes_at(source, sites["x"].to_numpy(), sites["y"].to_numpy(), survey.crs)
        under = [names(code) if code else None for code in codes]
        known = [*filter(None, under), *source.classes, *(mapped or {}).get(column, ())]
        spelling = {name_key(name): name for name in known}
        seen = [None if pd.isna(name) else str(name) for name in sites[column]]
        own = [as_map_class(name, names, spelling) for name in seen]
        classes = [a or (b and spelling[name_key(b)]) for a, b in zip(own, under, strict=True)]
        agreeing = [c if a == b else None for a, b, c in zip(classes, under, codes, strict=True)]
        sites[column] = pd.Series(classes, dtype=object)
        sites[f"{column}_code"] = pd.Series(agreeing, dtype=object)
        if unknown := sorted({a for a, b in zip(seen, own, strict=True) if a and not b}):
            warnings.append(
                caution(
                    "unknown_site_classes",
                    f"The survey's {column} values {', '.join(unknown[:10])} are not classes "
                    f"of {source.path.name}, so those sites take the class of the map under "
                    "them.",
                    f"To match them, name the map's codes in {column}.classes.",
                )
            )
    return sites, warnings


def as_map_class(seen: str | None, names: ClassNames, spelling: Mapping[str, str]) -> str | None:
    """The class that a survey's entry names, if any. `spelling` has the known ones by key."""
    if seen is None:
        return None
    return spelling.get(name_key(seen)) or (names(seen) if names.is_listed(seen) else None)
