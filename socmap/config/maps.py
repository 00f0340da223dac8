"""The DEM, the grid, the class maps and the zones."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from socmap.config.section import (
    LayerSource,
    PolygonSource,
    Positive,
    RasterSource,
    Section,
    as_list,
)
from socmap.names import name_key

OTHER = "other"


class Dem(RasterSource):
    unit: Literal["m", "ft", "us_ft"] | None = None
    """Unit of the heights. Default: what the file declares, else that of its coordinates."""


class BoundaryFile(RasterSource, PolygonSource):
    """Polygons, or a raster whose valid cells are inside."""


class Exclusion(BoundaryFile):
    codes: Annotated[tuple[int, ...], BeforeValidator(as_list)] = ()
    """The classes of a raster to leave out, such as water. Default: all its valid cells, but
    not the zeros of a 0/1 mask."""


class GridSettings(Section):
    crs: str | None = None
    """A projected system. Default: the DEM's, or a metric one if the DEM is in degrees."""
    resolution: Positive | None = None
    """Cell size in the projection's metres. Default: the DEM's, or else the finest raster's."""
    boundary: Literal["sites"] | BoundaryFile | None = None
    """The area to map: polygons, a raster's valid cells or a 0/1 mask, or `sites` for the land
    near the survey's sites."""
    exclude: Annotated[tuple[Exclusion, ...], BeforeValidator(as_list)] = ()
    """Polygons or a raster's cells to leave out, such as wetlands: one file or a list."""
    sites_within: float | None = Field(default=None, ge=0, le=1e8)
    """Metres from the mapped area within which sites teach the models. 0 uses only those inside.
    Default: every site that lies on the layers."""
    margin: float | None = Field(default=None, ge=0, le=1e7)
    """Metres of DEM to keep around the boundary, for terrain. Default: the whole DEM, or 10,000
    if it or its grid has over 16 million cells."""
    chunk: int = Field(default=512, ge=16, le=4096)
    """Side, in cells, of the squares worked on at a time. It sets memory, never the result."""

    @field_validator("boundary", mode="wrap")
    @classmethod
    def _report_one_fault(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        # Left to the union, a fault in a file's keys would also be reported as "should be 'sites'".
        if isinstance(value, str) and value.strip().lower() == "sites":
            return "sites"
        return None if value is None else BoundaryFile.model_validate(value, context=info.context)


class ClassMap(LayerSource):
    classes: dict[str, Annotated[tuple[str, ...], BeforeValidator(as_list)]] = Field(
        default_factory=dict
    )
    """Each class name with its codes; `other` takes the remaining codes. Codes left out keep
    their own name."""

    @model_validator(mode="after")
    def _one_class_per_code(self) -> Self:
        owners: dict[str, str] = {}
        if len(set(map(name_key, self.classes))) < len(self.classes):
            raise ValueError("two class names differ only in case or spaces; merge them")
        for name, codes in self.classes.items():
            for code in codes:
                if (owner := owners.setdefault(name_key(code), name)) != name:
                    raise ValueError(f"{code} is given to both {owner} and {name}; keep one")
        return self


class Zones(PolygonSource):
    field: str | tuple[str, ...] | None = None
    """The attribute that names each zone. Polygons with the same name form one zone. A list such
    as `[farm, field]` gives zones at several levels, the largest first. Default: each polygon is
    a zone, named by its position in the file."""

    @field_validator("field")
    @classmethod
    def _name_each_level_once(cls, value: str | tuple[str, ...] | None) -> Any:
        if not isinstance(value, tuple):
            return value
        if not value or len(set(map(name_key, value))) < len(value):
            raise ValueError("list one attribute for each level, and each only once")
        return value if len(value) > 1 else value[0]

    @property
    def levels(self) -> tuple[str | None, ...]:
        return self.field if isinstance(self.field, tuple) else (self.field,)
