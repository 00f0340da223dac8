"""What each mapped cell turns from and into, as a raster of numbered transitions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from socmap.arrays import FloatArray, IntArray
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.rasters.cog import Band
from socmap.names import name_key
from socmap.pipeline.classes import ClassLayer
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.scenarios.inputs import ScenarioInputs

ORGANIC_KG_M3 = 72.0
"""12 % of carbon, at which organic soil starts, at a bulk density of 0.6 g/cm³."""
_TOPSOIL_CM = 30
_UNMAPPED, _OUTSIDE, _UNCHANGED = -3, -2, -1


@dataclass(frozen=True)
class Transition:
    old: str
    new: str | None
    """None where the second map has no value."""
    is_organic: bool
    area_m2: float


@dataclass(frozen=True)
class Transitions:
    raster: Raster
    """0 in a mapped cell that does not change, and otherwise the position in `listed`, from 1."""
    listed: list[Transition]
    mapped_m2: float


def map_transitions(
    workspace: Workspace, scenario: ScenarioInputs, stocks: Sequence[MappedTarget]
) -> Transitions:
    topsoil = min(stocks, key=_unlike_topsoil)
    reader = _Reader(scenario, topsoil.known.class_maps, topsoil.rasters["mean"], _depths(topsoil))
    grid, within = reader.stock.grid, scenario.settings.within

    def build(draft: Draft) -> None:
        areas: Counter[int] = Counter()
        for part in workspace.runner.each("Scenarios", reader.areas, grid.whole.split(512)):
            areas.update(part)
        if within and set(areas) == {_OUTSIDE}:
            raise InputError(
                f"{within.path} holds the centre of no mapped cell. Check the file and its "
                "coordinate system, or use a finer grid.resolution."
            )
        keys = sorted(key for key in areas if key >= 0)
        bands = {"map": Band("Transitions", internal=True)}
        workspace.map_chunks(draft, grid, bands, partial(reader.numbered, keys))
        draft.save("listed", [asdict(reader.transition(key, areas[key])) for key in keys])
        draft.save("area", {"mapped_m2": sum(areas.values())})

    # The polygons enter the key by their file, which the settings name.
    inputs = replace(reader, scenario=replace(scenario, within=None, factors=None))
    entry = workspace.cache.entry("transitions", [inputs], build)
    listed = [Transition(**one) for one in entry.load("listed")]
    return Transitions(entry.raster("map"), listed, entry.load("area")["mapped_m2"])


def _depths(stock: MappedTarget) -> tuple[float, float]:
    assert stock.target.depth_cm is not None
    return stock.target.depth_cm


def _unlike_topsoil(stock: MappedTarget) -> tuple[float, float]:
    top, bottom = _depths(stock)
    return top, abs(bottom - _TOPSOIL_CM)


@dataclass(frozen=True)
class _Reader:
    """A key packs the old class, the new class and whether the soil is organic."""

    scenario: ScenarioInputs
    class_maps: Mapping[str, ClassLayer]
    stock: Raster
    depth_cm: tuple[float, float]

    @property
    def _today(self) -> dict[int, str]:
        return {one.number: one.name for one in self.class_maps["land_use"].legend}

    @property
    def _names(self) -> list[str]:
        """In today's spelling. One more position, after the last, stands for no value."""
        both = [*self.scenario.future_names.values(), *self._today.values()]
        spelling = {name_key(name): name for name in both}
        return [spelling[key] for key in sorted(spelling)]

    def transition(self, key: int, area_m2: float) -> Transition:
        names = self._names
        pair, is_organic = divmod(key, 2)
        old, new = divmod(pair, len(names) + 1)
        return Transition(names[old], [*names, None][new], bool(is_organic), area_m2)

    def areas(self, window: Window) -> dict[int, float]:
        keys = self._keys(window)
        is_mapped = keys != _UNMAPPED
        distinct, position = np.unique(keys[is_mapped], return_inverse=True)
        areas = np.bincount(position, self.stock.grid.cell_area_m2(window)[is_mapped])
        return dict(zip(distinct.tolist(), areas.tolist(), strict=True))

    def numbered(self, listed: list[int], window: Window) -> dict[str, FloatArray]:
        keys = self._keys(window)
        numbers = np.searchsorted(listed, keys, side="right")
        return {"map": np.where(keys == _UNMAPPED, np.nan, numbers)}

    def _keys(self, window: Window) -> IntArray:
        scenario, stock = self.scenario, self.stock.read(window)
        old = self._positions(self.class_maps["land_use"].raster.read(window), self._today)
        new = self._positions(scenario.future.read(window), scenario.future_names)
        is_organic = np.zeros(window.shape, bool)
        if scenario.settings.organic_soils is None:
            top, bottom = self.depth_cm
            is_organic |= stock > ORGANIC_KG_M3 * (bottom - top) / 100
        if scenario.organic_soils:
            soil = self.class_maps["soil"].raster.read(window)
            is_organic |= np.isin(soil, scenario.organic_soils)
        keys = 2 * (old * (len(self._names) + 1) + new) + is_organic
        keys[(old == new) | (old == len(self._names))] = _UNCHANGED
        if scenario.within:
            keys[np.isnan(scenario.within.burn(self.stock.grid.part(window)))] = _OUTSIDE
        keys[np.isnan(stock)] = _UNMAPPED
        return keys

    def _positions(self, numbers: FloatArray, names: Mapping[int, str]) -> IntArray:
        position = {name_key(name): index for index, name in enumerate(self._names)}
        of_number = np.full(max(names) + 2, len(position))
        of_number[list(names)] = [position[name_key(name)] for name in names.values()]
        return of_number[np.nan_to_num(numbers, nan=-1).astype(np.intp)]
