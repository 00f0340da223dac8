"""Each transition's ratio through a stock's depths, from factors or from the survey."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socmap.arrays import BoolArray
from socmap.config import Config
from socmap.covariates.catalogue import LAYERS
from socmap.exceptions import InputError
from socmap.messages import listed, some_of
from socmap.names import name_key
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.scenarios.inputs import ScenarioInputs
from socmap.pipeline.scenarios.transitions import Transition
from socmap.scenarios import ipcc
from socmap.scenarios.change import Slice
from socmap.scenarios.contrast import LEAST_SITES, Contrast, like_ground_contrast
from socmap.scenarios.factors import ByDepth, DepthCm, Factor, factor_for, from_mapped, slices_of

_ALWAYS_COMPARED = ("soil", "elevation", "slope", "wetness")
_SOIL_OR_CLIMATE = re.compile(r"clay|sand|silt|geolog|rain|precip|temp|arid|climat|bio_?\d")
_FOLLOWS_LAND_USE = re.compile(
    r"green|ndvi|(?<![a-z])(evi|savi|lai|npp|gpp|nir|red|soc|ocs)(?![a-z])"
    r"|vegetat|cover|land_?use|canopy|biomass|carbon"
)
_NO_LIKE_GROUND = f"fewer than {LEAST_SITES} sites of each use were measured on like ground"


@dataclass(frozen=True)
class LayerRatios:
    slices: list[Slice]
    """Empty if the whole layer is left out."""
    left_out: list[str | None]
    """Why, for each transition."""
    contrasts: list[Contrast | None]
    """The survey's own, for each transition."""


def compared_layers(config: Config, scenario: ScenarioInputs, stock: MappedTarget) -> list[str]:
    """What like ground has alike. Greenness follows the land use, and would explain it away."""
    rasters = config.covariates.rasters
    allowed = [
        name
        for name in stock.sites.places.covariates
        if name in (*LAYERS, *rasters, "soil") and not _FOLLOWS_LAND_USE.search(name.casefold())
    ]
    for name in scenario.settings.compare_by:
        if name not in allowed:
            raise InputError(
                f"`compare_by` takes layers of soil, terrain or climate, never of greenness or "
                f"cover, and not {name[:60]!r}. Choose from {some_of(allowed, 40)}."
            )
    by_name = [name for name in rasters if _SOIL_OR_CLIMATE.search(name.casefold())]
    wanted = {*_ALWAYS_COMPARED, *by_name, *scenario.settings.compare_by}
    return [name for name in allowed if name in wanted]


def layer_ratios(
    scenario: ScenarioInputs,
    transitions: Sequence[Transition],
    stock: MappedTarget,
    mapped: Sequence[DepthCm],
    compared: Sequence[str],
) -> LayerRatios:
    depth_cm = stock.target.depth_cm
    assert depth_cm is not None
    contrasts = [_contrast(one, stock, compared) for one in transitions]
    if scenario.factors is None:
        ratios = [one.ratio if one else None for one in contrasts]
        slices = [Slice({depth_cm: 1}, ratios)]
        reasons = [None if ratio else _NO_LIKE_GROUND for ratio in ratios]
    else:
        slices, reasons = _from_factors(scenario, transitions, depth_cm, mapped)
    reasons = [
        _beyond_any_factor(one) or why for one, why in zip(transitions, reasons, strict=True)
    ]
    return LayerRatios([] if reasons and all(reasons) else slices, reasons, contrasts)


def _beyond_any_factor(transition: Transition) -> str | None:
    if transition.new is None:
        return "the second map has no value there"
    return "the soil is organic" if transition.is_organic else None


def _contrast(one: Transition, stock: MappedTarget, compared: Sequence[str]) -> Contrast | None:
    classes = stock.sites.ground.classes
    if _beyond_any_factor(one) or classes is None:
        return None
    names = {pair: classes.spellings(pair)[0][:1] for pair in np.unique(classes.pairs)}

    def sites_of(use: str | None) -> BoolArray:
        pairs = [pair for pair, own in names.items() if name_key(use) in map(name_key, own)]
        return np.isin(classes.pairs, pairs)

    ground = stock.sites.places.only(compared)
    return like_ground_contrast(ground, stock.target.values, sites_of(one.old), sites_of(one.new))


def _from_factors(
    scenario: ScenarioInputs,
    transitions: Sequence[Transition],
    depth_cm: DepthCm,
    mapped: Sequence[DepthCm],
) -> tuple[list[Slice], list[str | None]]:
    factors = scenario.factors or {}
    # A mean for 0-30 cm holds no more for a part of those depths than it does below them.
    is_off_depth = scenario.is_ipcc and depth_cm != ipcc.DEPTH_CM
    covering = {
        key: own for key, own in factors.items() if _covers(own, depth_cm) and not is_off_depth
    }
    reasons = [_lacking(one, covering, depth_cm) for one in transitions]
    pairs = [
        None if why else (covering[name_key(one.old)], covering[name_key(one.new)])
        for one, why in zip(transitions, reasons, strict=True)
    ]
    slices = []
    for depths in slices_of(depth_cm, [own for pair in pairs if pair for own in pair]):
        stocks = from_mapped(depths, mapped)
        if stocks is None:
            why = "the factors change with depth, and stock.intervals lacks [{:g}, {:g}]"
            return [], [why.format(*depths)] * len(transitions)
        slices.append(Slice(stocks, [_ratio(depths, *pair) if pair else None for pair in pairs]))
    return slices if covering else [], reasons


def _covers(factors: ByDepth, depth_cm: DepthCm) -> bool:
    return all(factor_for(depths, factors) for depths in slices_of(depth_cm, [factors]))


def _lacking(one: Transition, covering: dict[str, ByDepth], depth_cm: DepthCm) -> str | None:
    if why := _beyond_any_factor(one):
        return why
    lacking = [str(name) for name in (one.old, one.new) if name_key(name) not in covering]
    depths = "{:g}-{:g} cm".format(*depth_cm)
    return f"no factor of {listed(lacking, 'or')} covers {depths}" if lacking else None


def _ratio(depth_cm: DepthCm, old: ByDepth, new: ByDepth) -> Factor | None:
    before, after = factor_for(depth_cm, old), factor_for(depth_cm, new)
    return after.over(before) if before and after else None
