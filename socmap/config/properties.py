"""The `properties` section: columns of the survey that are mapped as they are."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from socmap.config.section import DepthRangeCm, Section

STANDARD_DEPTHS_CM = ((0, 5), (5, 15), (15, 30), (30, 60), (60, 100), (100, 200))
"""Those of GlobalSoilMap."""
FILE_NAME = re.compile(r"[^\W_][\w.+-]{0,39}(?<!\.)")
TAKEN_NAMES = re.compile(
    r"sites?|x|y|land_use|soil|fold|role|fid|geom|geometry|applicability|covariates|survey|totals"
    r"|summary|report|lookup|estimates|next_sites|socmap|cv0(_.*)?|stock(_\d.*)?|con|prn|aux|nul"
    r"|.*_(sd|q05|q95|rmse|predicted|measured|fold|applicability|cross_validated)"
    r"|spatial_ref|(gpkg|sqlite|rtree)(_.*)?"
)


class Property(Section):
    """A numeric column of the samples. See docs/properties.md."""

    column: str | None = None
    """The column. Default: the one with the property's name."""
    unit: str | None = Field(None, max_length=30)
    """A label for the values, which are not converted. Default: what the table states."""
    title: str | None = Field(None, max_length=80)
    """What the report calls it. Default: its name."""
    range: tuple[float | None, float | None] | None = None
    """[lowest, highest] possible value; either may be null. Samples outside it are refused, and
    maps and limits stay inside. Default: from 0 up, unless a sample is negative."""
    depths: tuple[DepthRangeCm, ...] = Field((), max_length=20)
    """Depth intervals in cm, or `standard` for GlobalSoilMap's six. Default: the sampled depth."""

    @field_validator("depths", mode="before")
    @classmethod
    def _accept_shorter_forms(cls, value: Any) -> Any:
        if value == "standard":
            return STANDARD_DEPTHS_CM
        is_flat = (
            isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
        )
        return [value] if is_flat else value

    @field_validator("range")
    @classmethod
    def _check_order(cls, ends: Any) -> Any:
        if ends and None not in ends and ends[0] >= ends[1]:
            raise ValueError("write [lowest, highest], with the lowest first")
        return ends

    def layers(self, name: str) -> dict[str, tuple[float, float] | None]:
        """The names of its maps, each with its depths in cm.

        >>> Property(depths=[0, 7.5]).layers("soc"), Property().layers("clay")
        ({'soc_0-7.5cm': (0.0, 7.5)}, {'clay': None})
        """
        if not self.depths:
            return {name: None}
        return {f"{name}_{top:g}-{bottom:g}cm": (top, bottom) for top, bottom in self.depths}


def _accept_shorter_forms(value: Any) -> Any:
    """A list of columns, or a column in place of a property's keys."""
    if isinstance(value, str):
        value = [value]
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        value = dict.fromkeys(value)
    if not isinstance(value, Mapping):
        return value
    return {
        name: {"column": keys} if keys is None or isinstance(keys, str) else keys
        for name, keys in value.items()
    }


def _check_names(properties: dict[str, Property]) -> dict[str, Property]:
    # Each layer becomes a file, and some file systems ignore letter case.
    seen: set[str] = set()
    for name, one in properties.items():
        fix = f"Choose another name, and set its `column` to {(one.column or name)[:60]!r}"
        if not FILE_NAME.fullmatch(name):
            raise ValueError(
                f"{name[:60]!r} becomes a file's name, so it takes up to 40 letters, digits, "
                f"_ and -. {fix}"
            )
        if TAKEN_NAMES.fullmatch(name.casefold()):
            raise ValueError(f"{name!r} is like the name of one of socmap's own outputs. {fix}")
        for layer in one.layers(name):
            if layer.casefold() in seen:
                raise ValueError(f"two properties would both write {layer}.tif. {fix}")
            seen.add(layer.casefold())
    return properties


Properties = Annotated[
    dict[str, Property], BeforeValidator(_accept_shorter_forms), AfterValidator(_check_names)
]
