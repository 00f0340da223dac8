"""Noticing a rerun that tries to be a scenario."""

from collections.abc import Mapping
from typing import Any

_LAND_USE = "covariates/land_use.tif"


def land_use_swapped(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """The line to print if two summaries have one survey and one grid, but two land-use maps."""
    old, new = (one.get("outputs", {}).get(_LAND_USE) for one in (before, after))
    if not (old and new) or old == new or _ground(before) != _ground(after):
        return []
    return [
        "The land-use map changed under the same survey, so the sites were relabelled. The "
        "difference between the two runs is not the effect of a change of land use. For that, keep "
        "today's map as `land_use`, and give the other under `scenarios`."
    ]


def _ground(summary: Mapping[str, Any]) -> list[Any]:
    config = summary["config"]
    files = [config.get("model"), *(table["path"] for table in config["samples"])]
    grid = [summary["grid"].get(key) for key in ("crs", "west", "north", "width", "height")]
    return [grid, *(summary["inputs"].get(file) for file in files)]
