"""The whole configuration."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    field_validator,
    model_serializer,
    model_validator,
)

from socmap.config.covariates import Covariates
from socmap.config.depth import Depth
from socmap.config.design import Design
from socmap.config.maps import ClassMap, Dem, GridSettings, Zones, as_list
from socmap.config.models import Errors, Stock, Surface, Validation
from socmap.config.properties import Properties
from socmap.config.samples import SampleTable
from socmap.config.scenarios import Scenarios
from socmap.config.section import ConfigPath, Section

FORMAT = 1


class Config(Section):
    """A socmap job. Paths are relative to the configuration file."""

    format: int = Field(FORMAT, ge=1)
    """Version of the configuration format."""
    title: str | None = Field(None, max_length=200)
    """The title of the report, the map page, the QGIS project and the page of a change."""
    output: ConfigPath = Field(Path("out"), validate_default=True)
    """The output folder."""
    cache: ConfigPath | None = None
    """A folder for finished work that several runs share. Default: inside the output folder."""
    seed: int = Field(0, ge=0, lt=2**31)
    """Seed of everything random."""
    samples: Annotated[tuple[SampleTable, ...], BeforeValidator(as_list)] = ()
    """The survey: one table or a list. Required, except with `model` or with
    `stock.route: pedotransfer`."""
    model: ConfigPath | None = None
    """An earlier run's `model` folder, or that run's own, in place of `samples`. See
    docs/regional.md."""
    dem: Dem | None = None
    """The elevation model. Without it there are no terrain layers."""
    grid: GridSettings = GridSettings()
    """The grid and the area to map."""
    land_use: ClassMap | None = None
    """The land-use map: a raster, or polygons with `field`."""
    soil: ClassMap | None = None
    """The soil map, in the same form."""
    covariates: Covariates = Covariates()
    """What the models learn from."""
    surface: Surface = Surface()
    """The map of surface carbon density, Cv0."""
    depth: Depth = Depth()
    """How carbon falls with depth."""
    stock: Stock = Stock()
    """The stock maps. With `properties`, stocks are mapped only if this section is there."""
    properties: Properties = Field(default_factory=dict)
    """Other columns to map, by name, such as clay or pH."""
    validation: Validation = Validation()
    """Cross-validation."""
    errors: Errors = Errors()
    """The error maps."""
    zones: Zones | None = None
    """Polygons, such as farms, to total the carbon in."""
    design: Design | None = None
    """Declares that the survey is a stratified random sample. See docs/design.md."""
    scenarios: Scenarios = Field(default_factory=dict)
    """Other land uses, by name, to work out the change of stock for. See docs/scenarios.md."""

    _learners: dict[str, Any] = PrivateAttr(default_factory=dict)

    @field_validator("format")
    @classmethod
    def _known_format(cls, value: int) -> int:
        if value > FORMAT:
            raise ValueError(f"this socmap reads formats up to {FORMAT}; upgrade socmap")
        return value

    @model_validator(mode="wrap")
    @classmethod
    def _keep_an_empty_stock_section(cls, value: Any, validate: Any) -> Any:
        is_empty = isinstance(value, dict) and value.get("stock", {}) is None
        return validate(value | {"stock": {}} if is_empty else value)

    @model_serializer(mode="wrap")
    def _leave_out_unasked_sections(self, serialize: Any) -> Any:
        """Written out with its defaults, `stock` would ask for stocks."""
        is_asked = {"stock": self.maps_stocks, "scenarios": bool(self.scenarios)}
        return {k: v for k, v in serialize(self).items() if is_asked.get(k, True)}

    @property
    def maps_stocks(self) -> bool:
        return not self.properties or "stock" in self.model_fields_set

    @property
    def learners(self) -> Mapping[str, Any]:
        """The user's own, by name. No file can hold them, so they are no key."""
        return self._learners

    def with_learners(self, learners: Mapping[str, Any]) -> Self:
        config = self.model_copy()
        config._learners = dict(learners)
        return config

    def writing_to(self, output: str | PathLike[str] | None) -> Self:
        """With another output folder, given from the working directory."""
        return (
            self if output is None else self.model_copy(update={"output": Path(output).resolve()})
        )

    @property
    def intervals_m(self) -> list[tuple[float, float]]:
        return [(top / 100, bottom / 100) for top, bottom in self.stock.intervals]
