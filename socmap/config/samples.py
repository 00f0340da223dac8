"""The `samples` section: one table of soil samples and how to read it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from socmap.config.section import ConfigPath, DepthRangeCm, Section, Source, as_list

LabRmse = Annotated[float, Field(ge=0, le=20)]
CarbonUnit = Literal["percent", "g/kg", "dg/kg", "mg/kg", "fraction"]
DensityBasis = Literal["fine_earth", "whole_soil", "fine_earth_in_whole_volume", "published"]
OpenKey = Literal[
    "columns.soc",
    "columns.stock",
    "columns.bulk_density",
    "columns.stones",
    "units.depth",
    "units.soc",
    "units.stones",
    "units.stock",
    "bulk_density_ptf",
]


class Columns(Section):
    """Which column holds what. A key that is left out stands for the column of its own name."""

    site: str | None = None
    """The name of the site or profile. Without such a column, each place is one site."""
    x: str | None = None
    """Easting or longitude. A point layer needs none."""
    y: str | None = None
    """Northing or latitude."""
    top: str | None = None
    """Upper depth of the sample."""
    bottom: str | None = None
    """Lower depth of the sample. Alone, each sample starts where the one above it ends."""
    depth: str | None = None
    """Both depths in one column, written like 0-5, in place of `top` and `bottom`."""
    thickness: str | None = None
    """Thickness of the sample, in place of `top` and `bottom` or of one of them. Alone, it needs
    the rows of each site in order from the surface down."""
    soc: str | None = None
    """Organic carbon content of the fine earth."""
    soc_rmse: str | None = None
    """Laboratory error of each row, in the unit of `soc`. Optional."""
    stock: str | None = None
    """A ready-made carbon stock of the row's depths, in place of `soc` and `stones`."""
    core_mass: str | None = None
    """Oven-dry fine earth of the sample in grams, in place of density and stones. Needs `core`."""
    bulk_density: str | None = None
    """Dry bulk density. Optional."""
    stones: str | Annotated[tuple[str, ...], Field(min_length=1, max_length=20)] | None = None
    """Coarse fragments, or a list of size classes to add up. Missing values count as none."""
    land_use: str | None = None
    """Land use at the site. Optional."""
    soil: str | None = None
    """Soil type at the site. Optional."""
    horizon: str | None = None
    """Horizon designation. Optional; R and Cr mark bedrock, and O an organic horizon."""
    stratum: str | None = None
    """The site's stratum in a stratified random sample. Optional."""
    soil_depth: str | None = None
    """Depth of the soil down to rock, in the unit of the other depths. Optional."""
    k: str | None = None
    """The site's decay coefficient in 1/m. Read only when named here: K is often potassium."""


class Units(Section):
    """A unit that is left out is the one that the table states, or else the usual one."""

    depth: Literal["cm", "m", "mm", "dm", "in", "ft"] | None = None
    """Unit of the depth columns. Usually cm."""
    soc: (
        Literal["percent", "g/kg", "dg/kg", "mg/kg", "fraction", "om_percent", "om_g/kg"] | None
    ) = None
    """Unit of the carbon column. Usually percent. `om_` is organic matter, divided by 1.72."""
    bulk_density: Literal["g/cm3", "kg/m3", "cg/cm3", "lb/ft3"] | None = None
    """Unit of the density column. Usually g/cm3."""
    stones: (
        Literal[
            "mass_fraction",
            "mass_percent",
            "mass_permille",
            "volume_fraction",
            "volume_percent",
            "volume_permille",
        ]
        | None
    ) = None
    """Unit of the stones column. Usually mass_fraction."""
    stock: Literal["t/ha", "kg/m2", "g/m2", "kg/ha", "g/cm2", "tCO2/ha"] | None = None
    """Unit of the stock column."""


class Core(Section):
    """The corer, for `columns.core_mass`."""

    diameter: float = Field(ge=5, le=500)
    """Inner diameter in mm."""
    count: int = Field(1, ge=1, le=1000)
    """Cores bulked into each sample."""


class RmseRange(Section):
    """Laboratory error over one range of carbon content, all in % SOC."""

    lower: float = Field(ge=0)
    """Where the range starts."""
    upper: float
    """Where it ends."""
    rmse: LabRmse
    """The error inside it."""

    @model_validator(mode="before")
    @classmethod
    def _accept_three_numbers(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and len(value) == 3:
            return dict(zip(("lower", "upper", "rmse"), value, strict=True))
        return value


class Long(Section):
    """A table with one row for each analysis. Each name in it becomes a column."""

    name: str
    """The column that says what was analysed."""
    value: str
    """The column of results."""
    unit: str | None = None
    """The column of their units. Optional."""


class Join(Section):
    """A table that describes the samples further, such as their horizons or densities."""

    path: ConfigPath
    """The file."""
    sheet: str | None = None
    """Which sheet of a workbook or layer of a file."""
    by: dict[str, str] = Field(min_length=1)
    """The columns to match: a name or a list, or {name in the samples: name in this table}."""
    rename: dict[str, str] = Field(default_factory=dict)
    """{name in the file: new name}, for a column that is called like one of another table."""
    long: Long | None = None
    """How to unfold it, if it has one row for each analysis."""

    @field_validator("by", mode="before")
    @classmethod
    def _accept_shared_names(cls, value: Any) -> Any:
        names = [value] if isinstance(value, str) else value
        is_list = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
        return {name: name for name in names} if is_list else value


class SampleTable(Source):
    """A CSV, TSV, Excel or R table or a point layer, with the samples."""

    crs: str | None = None
    """Coordinate system of x and y, such as EPSG:4326. Needed unless the file carries one."""
    sheet: str | None = None
    """Which sheet of a workbook or layer of a file. Default: the one with the columns."""
    sites: ConfigPath | None = None
    """A second table with one row per site, joined on the site column."""
    join: tuple[Join, ...] = ()
    """Further tables, whose columns are added to the samples' rows in this order."""
    where: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Keep only the rows with these values, such as {Year: 2008} or {Plot: [A, B]}. A year also
    matches the dates within it."""
    rename: dict[str, str] = Field(default_factory=dict)
    """{name in the file: new name}. The other keys use the new names."""
    long: Long | None = None
    """How to unfold the table, if it has one row for each analysis."""
    columns: Columns = Columns()
    """Which column holds what."""
    depth: DepthRangeCm | None = None
    """[top, bottom] in cm, for a table with no depth columns."""
    units: Units = Units()
    """The units of the columns."""
    soc_units_by: dict[str, dict[str, CarbonUnit]] = Field(default_factory=dict)
    """The unit of carbon in some of the rows, such as {source: {B: percent}}."""
    density_of: DensityBasis | None = None
    """What the bulk density is of: `fine_earth`; `whole_soil`, with its stones;
    `fine_earth_in_whole_volume`, which allows for them already; or `published`, for Wiese's
    Eq. 3-3. Default: what the column's name says, or else `fine_earth`."""
    ignore: tuple[str, ...] = ()
    """Columns that are rightly unused, so that no warning names them."""
    other_readings: dict[OpenKey, tuple[str, ...]] = Field(default_factory=dict)
    """What else a key might be, such as {units.depth: [in]}. A run says what each would change.
    `init` lists its doubts here; delete those that you have settled."""
    core: Core | None = None
    """The corer that took the samples, for `columns.core_mass`."""
    profile_end: Literal["rock", "soil"] | None = None
    """What lies below a profile's last horizon: `rock`, or more `soil`. Default: not known, so
    the totals allow for both where profiles stop early at irregular depths."""
    o_horizons: Literal["include", "exclude"] = "include"
    """`exclude` leaves out the O horizons on mineral soil, and counts depth from below them."""
    bulk_density_ptf: Literal["manrique_jones", "adams"] | None = None
    """Estimates missing bulk densities from carbon. Default: manrique_jones, with a warning."""
    soc_factor: float = Field(1.0, ge=0.5, le=2)
    """Multiplies the carbon column and its error column, or a ready-made stock. Use it to correct
    Walkley-Black results to dry combustion."""
    soc_rmse: LabRmse | Literal["thesis"] | tuple[RmseRange, ...] | ConfigPath | None = None
    """Laboratory error in % SOC: a number; ranges (lower, upper, rmse) as a list or a table's
    path; or `thesis` for the NIR ranges of Wiese's Table 6-4. Default: a column of
    that name, else none."""

    @field_validator("ignore", mode="before")
    @classmethod
    def _accept_one_column(cls, value: Any) -> Any:
        return as_list(value)

    @field_validator("where", "other_readings", mode="before")
    @classmethod
    def _accept_single_values(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {key: one if isinstance(one, list | tuple) else [one] for key, one in value.items()}

    @field_validator("soc_rmse", mode="wrap")
    @classmethod
    def _choose_one_form(
        cls, value: Any, _union: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> Any:
        # Left to the union, a mistyped number such as -1 would pass as the name of a file.
        if value is None or value == "thesis":
            return value
        form: Any = LabRmse
        if isinstance(value, list | tuple):
            form = Annotated[tuple[RmseRange, ...], Field(min_length=1)]
        elif isinstance(value, Path) or Path(str(value)).suffix[1:].isalpha():
            form = ConfigPath
        return TypeAdapter(form).validate_python(value, context=info.context)

    @model_validator(mode="after")
    def _check_one_source_of_depths(self) -> Self:
        pair = self.columns.top or self.columns.bottom or self.columns.thickness
        if sum(map(bool, (self.depth, self.columns.depth, pair))) > 1:
            raise ValueError(
                "give the depths once: as `depth`, as `columns.depth`, or as `columns.top` "
                "and `columns.bottom` or `columns.thickness`"
            )
        return self

    @model_validator(mode="after")
    def _check_one_source_of_carbon(self) -> Self:
        named = self.columns
        if named.stock and (named.soc or named.stones or named.soc_rmse):
            raise ValueError(
                "`columns.stock` is a finished stock, so it replaces `soc`, `soc_rmse` and "
                "`stones`; leave those out"
            )
        if bool(self.core) != bool(named.core_mass):
            raise ValueError(
                "`core` and `columns.core_mass` go together: the mass means nothing without the "
                "corer's diameter"
            )
        if self.core and (named.bulk_density or named.stones):
            raise ValueError(
                "`columns.core_mass` is the fine earth in the whole core, so it replaces "
                "`bulk_density` and `stones`; leave those out"
            )
        return self

    def with_keys(self, keys: Mapping[str, Any]) -> Self:
        """With keys such as `units.depth` set anew."""
        settings = self.model_dump()
        for dotted, value in keys.items():
            section, _, key = dotted.rpartition(".")
            (settings[section] if section else settings)[key] = value
        return self.model_validate(settings)
