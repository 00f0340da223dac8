"""A scenario's files and names, read and checked before any model is fitted."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from socmap.config import Config
from socmap.config.maps import ClassMap
from socmap.config.scenarios import IPCC, SURVEY, Scenario, change_name
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.io.factors import read_factors
from socmap.io.rasters.class_maps import ClassNames
from socmap.io.vectors import Polygons, read_polygons
from socmap.messages import some_of
from socmap.names import name_key
from socmap.pipeline.classes import ClassLayer
from socmap.pipeline.grid.alignment import align_classes
from socmap.pipeline.grid.stage import GridStage
from socmap.scenarios import ipcc
from socmap.scenarios.factors import ByDepth

_ORGANIC_WORDS = ("peat", "histosol", "organic")


@dataclass(frozen=True)
class ScenarioInputs:
    name: str
    settings: Scenario
    future: Raster
    """The second land-use map, or the first again."""
    future_names: Mapping[int, str]
    """The land use that each of its numbers stands for."""
    within: Polygons | None
    factors: Mapping[str, ByDepth] | None
    """By the key of each class that has any. None if the survey is to give them."""
    organic_soils: list[int]
    """Numbers in the soil map."""

    @property
    def is_ipcc(self) -> bool:
        return isinstance(self.settings.factors, str) and self.settings.factors != SURVEY


def read_scenarios(workspace: Workspace, config: Config, layers: GridStage) -> list[ScenarioInputs]:
    scenarios = []
    for name, settings in config.scenarios.items():
        try:
            _check_needs(config, name, settings)
            scenarios.append(_read(workspace, config, layers, name, settings))
        except InputError as error:
            raise InputError(f"scenarios.{name}: {error}") from error
    return scenarios


def _check_needs(config: Config, name: str, settings: Scenario) -> None:
    if config.land_use is None:
        raise InputError("A scenario starts from today's land use. Give that map as `land_use`.")
    if not config.maps_stocks:
        raise InputError("A scenario changes stocks, and this run maps none. Add `stock`.")
    if not config.errors.intervals:
        raise InputError("A scenario needs the map's errors. Leave errors.intervals on.")
    if str(settings.factors).startswith(IPCC) and ipcc.DEPTH_CM not in config.stock.intervals:
        raise InputError("The IPCC's factors are for 0-30 cm only. Add [0, 30] to stock.intervals.")
    changes = {change_name(name, depths).casefold() for depths in config.stock.intervals}
    for key, one in config.properties.items():
        if changes & {layer.casefold() for layer in one.layers(key)}:
            raise InputError(f"The property {key} would write the same files. Rename one of them.")


def _read(
    workspace: Workspace, config: Config, layers: GridStage, name: str, settings: Scenario
) -> ScenarioInputs:
    assert config.land_use is not None
    today = layers.class_maps["land_use"]
    classes = [*(one.name for one in today.legend), *config.land_use.classes]
    if settings.land_use:
        future = align_classes(workspace, layers.grid, f"land_use of {name}", settings.land_use)
        names = _names_in_second_map(future, settings.land_use, today, config.land_use)
        classes += names.values()
    else:
        _require_known("convert", settings.convert, classes, "land_use")
        becomes = {name_key(old): new for old, new in settings.convert.items()}
        future = today
        names = {one.number: becomes.get(name_key(one.name), one.name) for one in today.legend}
    _require_known("treat_as", settings.treat_as, [*classes, *names.values()], "land_use")
    factors = _factors(settings, classes)
    within = read_polygons(settings.within, layers.grid.crs) if settings.within else None
    organic = _organic_soils(config, settings, layers.class_maps.get("soil"))
    return ScenarioInputs(name, settings, future.raster, names, within, factors, organic)


def _require_known(key: str, names: Iterable[str], classes: Collection[str], layer: str) -> None:
    for name in names:
        if name_key(name) not in map(name_key, classes):
            raise InputError(
                f"`{key}` names {name[:60]!r}, which is no class of {layer}. Choose from "
                f"{some_of(dict.fromkeys(classes), 20)}."
            )


def _names_in_second_map(
    future: ClassLayer, source: ClassMap, today: ClassLayer, first: ClassMap
) -> dict[int, str]:
    """The first map's `other` takes no new code, or any legend at all would pass for its own."""
    own, inherited = ClassNames.of(source), ClassNames.of(first)
    present = {name_key(one.code) for one in today.legend}
    names, unknown = {}, []
    for one in future.legend:
        if one.name != one.code and source.classes:
            names[one.number] = one.name
        elif one.name != one.code and own.is_listed(one.code):
            names[one.number] = inherited(one.name) if inherited.is_listed(one.name) else one.name
        elif inherited.is_listed(one.code) or name_key(one.code) in present:
            names[one.number] = inherited(one.code)
        elif name_key(one.code) in map(name_key, first.classes):
            names[one.number] = one.code
        else:
            unknown.append(one.code)
    if unknown:
        raise InputError(
            f"{source.path} has codes that {first.path.name} has not: {some_of(unknown, 10)}. "
            "Recode it, or give it `classes` of its own, as in {path: ..., classes: {forest: 20}}."
        )
    return names


def _factors(settings: Scenario, classes: Collection[str]) -> dict[str, ByDepth] | None:
    if settings.factors == SURVEY:
        _require_known("convert", settings.convert.values(), classes, "land_use")
        return None
    alias = {name_key(name): other for name, other in settings.treat_as.items()}
    wanted = {
        name_key(name): alias.get(name_key(name), name)
        for name in (*classes, *settings.convert.values())
    }
    factors: dict[str, ByDepth] = {}
    if isinstance(settings.factors, Path):
        table = read_factors(settings.factors)
        known, source = list(table), settings.factors.name
        factors |= {k: table[name_key(n)] for k, n in wanted.items() if name_key(n) in table}
    else:
        known, source = list(ipcc.LAND_USES), settings.factors
        for key, name in wanted.items():
            if factor := ipcc.ipcc_factor(name, source.removeprefix(IPCC)):
                factors[key] = {ipcc.DEPTH_CM: factor}
    # A class of the map may lack a factor. Any other name without one is a slip.
    on_the_map = set(map(name_key, classes))
    for key, name in wanted.items():
        if key not in factors and (key in alias or key not in on_the_map):
            others = [one for one in known if one != name_key(name)]
            raise InputError(
                f"{source} has no factor for {name[:60]!r}. Choose from {some_of(others, 20)}, or "
                "give it a row in a table of factors."
            )
    return factors


def _organic_soils(config: Config, settings: Scenario, soil: ClassLayer | None) -> list[int]:
    if soil is None or config.soil is None:
        if settings.organic_soils:
            raise InputError("`organic_soils` names classes of a soil map. Give it as `soil`.")
        return []
    if settings.organic_soils is None:
        return [one.number for one in soil.legend if name_key(one.name).startswith(_ORGANIC_WORDS)]
    classes = [*(one.name for one in soil.legend), *config.soil.classes]
    _require_known("organic_soils", settings.organic_soils, classes, "soil")
    keys = set(map(name_key, settings.organic_soils))
    return [one.number for one in soil.legend if name_key(one.name) in keys]
