"""What each raster of a run is: which target it belongs to, and as which part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

MEAN = "mean"
PARTS = {
    "q05": "Lower limit, 5 %",
    "q95": "Upper limit, 95 %",
    "sd": "Error of one cell",
    "if_soil": "If soil goes on below short profiles",
    "if_rock": "If short profiles end on rock",
    "rmse": "Propagated error",
    "rmse_pct": "Relative propagated error",
    "applicability": "Where the scores apply",
}
"""The rasters that go with a target's mean, with their titles."""


@dataclass(frozen=True)
class MapRole:
    """`maps.<raster>.target` in summary.json. The last two fields are those of the `Target`."""

    name: str
    part: str = MEAN
    sums_to_tonnes: bool = False
    has_totals: bool = True

    @property
    def raster(self) -> str:
        """Its file's name, without `.tif`."""
        if self.part == MEAN:
            return self.name
        # Everything in a run of stocks rests on Cv0, so its area is the run's.
        is_the_runs = self.part == "applicability" and not self.has_totals
        return self.part if is_the_runs else f"{self.name}_{self.part}"

    @property
    def is_a_mean(self) -> bool:
        """Means can be averaged over larger cells. Errors cannot."""
        return self.part in (MEAN, "if_soil", "if_rock")


def roles_in(summary: Mapping[str, Any]) -> dict[str, MapRole]:
    """By raster. Covariates and the depth function's coefficients have none."""
    maps = summary["maps"]
    recorded = {name: MapRole(**one["target"]) for name, one in maps.items() if "target" in one}
    if recorded:
        return recorded
    # The first releases recorded only the names of their layers.
    layers = [("cv0", False, False)]
    layers += [(name, True, True) for name in summary.get("stock", {}).get("layers", ())]
    layers += [(name, False, True) for name in summary.get("properties", ())]
    roles = (MapRole(name, part, *kind) for name, *kind in layers for part in (MEAN, *PARTS))
    return {role.raster: role for role in roles if role.raster in maps}


def targets_in(summary: Mapping[str, Any]) -> list[MapRole]:
    """The role of each target's mean, in the order in which they were mapped."""
    return [role for role in roles_in(summary).values() if role.part == MEAN]
