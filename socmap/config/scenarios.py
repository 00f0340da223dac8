"""The `scenarios` section: other land uses on the mapped stock."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from socmap.config.maps import ClassMap
from socmap.config.properties import FILE_NAME, TAKEN_NAMES
from socmap.config.section import ConfigPath, PolygonSource, Section, as_list
from socmap.names import name_key

SURVEY = "survey"
IPCC = "ipcc_"
NamedFactors = Literal[
    "survey",
    "ipcc_cool_dry",
    "ipcc_cool_moist",
    "ipcc_warm_dry",
    "ipcc_warm_moist",
    "ipcc_tropical_dry",
    "ipcc_tropical_moist",
]
Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]


class Scenario(Section):
    """Another land use, and the factors that say what it does to the stock."""

    convert: dict[str, str] = Field(default_factory=dict)
    """Each class of `land_use` that changes, with what it becomes."""
    land_use: ClassMap | None = None
    """A second land-use map, in place of `convert`. It has the codes of the first, unless it is
    given `classes` of its own."""
    within: PolygonSource | None = None
    """Only the cells whose centres lie in these polygons change. Default: the whole map."""
    factors: NamedFactors | ConfigPath
    """A table with `land_use, top, bottom, factor, factor_sd`, the IPCC's Tier 1 for a climate, or
    the survey's own contrast. See docs/scenarios.md."""
    years: float | None = Field(None, gt=0)
    """Years since the change, which is linear over 20 years and then complete. Default: 20."""
    treat_as: dict[str, str] = Field(default_factory=dict)
    """The name that a class has among the factors, as in `{wheat: cropland + no_till}`."""
    organic_soils: Names | None = None
    """The classes of `soil` to leave out as organic, or `[]` for none. Default: those named peat,
    histosol or organic, and cells with over 72 kg of carbon in a cubic metre of topsoil."""
    compare_by: Names = ()
    """Further layers of soil, terrain or climate that the survey's contrast holds equal."""
    scatter: float | None = Field(None, ge=0, le=2)
    """How much the ratio differs from place to place, as an sd of its logarithm. Default: 0.35,
    from published pairs of sites."""

    @field_validator("factors", mode="wrap")
    @classmethod
    def _tell_names_from_files(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        word = value.strip().lower() if isinstance(value, str) else ""
        if word in get_args(NamedFactors):
            return word
        if word.startswith("ipcc") and not Path(word).suffix:
            known = ", ".join(name for name in get_args(NamedFactors) if name != SURVEY)
            raise ValueError(f"no such climate; choose from {known}, or give a table of factors")
        return TypeAdapter(ConfigPath).validate_python(value, context=info.context)

    @model_validator(mode="after")
    def _say_what_changes_once(self) -> Self:
        if bool(self.convert) == bool(self.land_use):
            raise ValueError("give either `convert`, as in {cropland: grassland}, or `land_use`")
        for key, names in (("convert", self.convert), ("treat_as", self.treat_as)):
            if len(set(map(name_key, names))) < len(names):
                raise ValueError(f"`{key}` names one class twice; keep one")
        if self.treat_as and self.factors == SURVEY:
            raise ValueError("the survey compares the map's own classes; remove `treat_as`")
        return self


def change_name(scenario: str, depth_cm: tuple[float, float]) -> str:
    """
    >>> change_name("restored", (0, 30))
    'restored_change_0-30cm'
    """
    return "{}_change_{:g}-{:g}cm".format(scenario, *depth_cm)


def _check_names(scenarios: dict[str, Scenario]) -> dict[str, Scenario]:
    for name in scenarios:
        if not FILE_NAME.fullmatch(name):
            raise ValueError(
                f"{name[:60]!r} becomes part of a file's name, so it takes up to 40 letters, "
                "digits, _ and -. Choose another name"
            )
        if TAKEN_NAMES.fullmatch(name.casefold()) or name.casefold() == "transitions":
            raise ValueError(
                f"{name!r} is like the name of one of socmap's own outputs. Choose another name"
            )
    # Some file systems ignore letter case.
    if len({name.casefold() for name in scenarios}) < len(scenarios):
        raise ValueError("two names differ only in letter case. Rename one")
    return scenarios


Scenarios = Annotated[dict[str, Scenario], AfterValidator(_check_names)]
