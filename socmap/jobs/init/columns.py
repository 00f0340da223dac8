"""Recognising what a table's columns hold, from their names and values.

Organic carbon comes before organic matter, and total carbon last. With no telling name, carbon is a
skewed column that falls with depth or density, and density one of 0.8 to 1.8 that falls as carbon
rises. Depths are two columns of which one starts where the other ends, ranges or a thickness. The
site is the column that names one place each and repeats down the profile. Ties are broken by the
depths, the method and the number of values.
"""

from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.io.survey.candidates import is_in, may_be_content, stones_readings
from socmap.io.survey.column_names import (
    CARBON_KINDS,
    LIKELY,
    SURE,
    carbon_kind,
    carbon_rank,
    density_basis,
    density_merit,
    depths_in,
    is_ruled_out,
    kind_of_carbon,
    rank,
)
from socmap.io.survey.column_values import (
    DEPTH_RANGE,
    are_ordered,
    as_carbon,
    as_density,
    best_first,
    density_divisor,
    numeric_columns,
    positive,
    range_ends,
    rank_correlation,
    stacking,
    usable_names,
)
from socmap.io.tables.table import Table, plain
from socmap.jobs.init.site_names import try_as_site


@dataclass(eq=False)
class Recognised:
    table: Table
    numbers: dict[str, FloatArray]
    sheet: str | None = None
    candidates: dict[str, list[str]] = field(default_factory=dict)
    """For each role that was found, the columns that could play it, best first."""
    by_values: set[str] = field(default_factory=set)
    """The roles whose column has no telling name."""
    equals: dict[str, list[str]] = field(default_factory=dict)
    """For each role, the other columns that suit it about as well as the first."""
    stones: tuple[str, ...] = ()
    """The columns that add up to the stones."""
    layout_keys: dict[str, Any] = field(default_factory=dict)
    """The keys that bring the file into this shape."""

    def column(self, role: str) -> str | None:
        return self.candidates[role][0] if role in self.candidates else None

    def values(self, role: str) -> FloatArray | None:
        return self.numbers.get(self.column(role) or "")

    @property
    def has_positions(self) -> bool:
        return self.table.points is not None or {"x", "y"} <= set(self.candidates)

    @property
    def has_depths(self) -> bool:
        return bool({"top", "bottom", "depth", "thickness"} & set(self.candidates))

    @property
    def depth(self) -> FloatArray | None:
        """Each row's lower depth, in the table's own unit."""
        if name := self.column("depth"):
            return abs(range_ends(self.table.text(name))[1])
        bottom = self.values("bottom")
        return None if bottom is None else abs(bottom)

    @property
    def top(self) -> FloatArray | None:
        if name := self.column("depth"):
            return abs(range_ends(self.table.text(name))[0])
        top = self.values("top")
        return -top if top is not None and np.nanmax(top) <= 0 else top

    @property
    def layers(self) -> tuple[FloatArray, FloatArray] | None:
        top, bottom = self.top, self.depth
        return None if top is None or bottom is None else (top, bottom)

    @property
    def label(self) -> str:
        return self.table.path.name + (f", sheet {self.sheet}" if self.sheet else "")


def recognise_columns(
    table: Table, sheet: str | None = None, numbers: dict[str, FloatArray] | None = None
) -> Recognised:
    """Roles are settled in turn, each with what the earlier ones show."""
    if numbers is None:
        numbers = numeric_columns(table, usable_names(table))
    found = Recognised(table, numbers, sheet)
    search = _Search(found)
    search.positions()
    search.depths()
    search.carbon_and_density()
    search.descriptions()
    search.site()
    return found


class _Search:
    def __init__(self, found: Recognised) -> None:
        self.found, self.table, self.numbers = found, found.table, found.numbers

    def free(self, numeric: bool | None = True) -> list[str]:
        taken = {names[0] for names in self.found.candidates.values()}
        taken |= set(self.found.stones)
        # Sorted, so that the order of the table's columns never decides.
        names = sorted(name for name in usable_names(self.table) if name not in taken)
        return [name for name in names if numeric is None or (name in self.numbers) == numeric]

    def named(self, role: str, least: int = LIKELY, numeric: bool | None = True) -> list[str]:
        ranks = {name: rank(name, role) for name in self.free(numeric)}
        return [name for name in best_first(ranks) if ranks[name] >= least]

    def settle(self, role: str, names: list[str], by_values: bool = False) -> None:
        if names:
            self.found.candidates[role] = list(dict.fromkeys(names))
            self.found.by_values |= {role} if by_values else set()

    def settle_by(self, role: str, scores: dict[str, float], by_values: bool = False) -> None:
        names = best_first(scores)
        self.settle(role, names, by_values)
        least = scores[names[0]] * (0.5 if by_values else 0.8) if names else 0
        self.found.equals[role] = [name for name in names[1:] if scores[name] >= least]

    def depth_merit(self, name: str) -> float:
        """Less for a column whose name gives other depths than the samples have."""
        layer, top, bottom = depths_in(name), self.found.top, self.found.depth
        if layer is None or top is None or bottom is None:
            return 1.0
        shared = np.minimum(bottom, layer[1]) - np.maximum(top, layer[0])
        spanned = np.maximum(bottom, layer[1]) - np.minimum(top, layer[0])
        return 0.1 + float(np.nan_to_num(shared / spanned).clip(0).mean())

    def filled(self, name: str) -> float:
        return float(np.isfinite(self.numbers[name]).mean())

    def positions(self) -> None:
        if self.table.points is not None:
            return

        def is_degrees(name: str) -> bool:
            return bool(np.nanmedian(abs(self.numbers[name])) <= 360)

        pairs = {}
        for x in self.named("x"):
            for y in self.named("y"):
                ranks = rank(x, "x"), rank(y, "y")
                # N alone is more often nitrogen.
                is_clear = min(ranks) >= SURE or not (is_degrees(x) or is_degrees(y))
                if x != y and (is_clear or ranks[0] == ranks[1] > LIKELY):
                    alike = is_degrees(x) == is_degrees(y)
                    pairs[x, y] = (alike, round(self.filled(x), 1), sum(ranks), is_degrees(x))
        ordered = sorted(pairs, key=lambda pair: pairs[pair], reverse=True)
        self.settle("x", [x for x, _ in ordered])
        self.settle("y", [y for _, y in ordered])

    def depths(self) -> None:
        pairs = {}
        free = [name for name in self.free() if not _is_no_depth(name)]
        for top, bottom in permutations(free, 2):
            ranks = rank(top, "top"), rank(bottom, "bottom")
            ends = self.numbers[top], self.numbers[bottom]
            if min(ranks) or (ends[0] == 0).any():
                stacked = stacking(*ends)
                is_named = min(ranks) > LIKELY and (are_ordered(*ends) or min(ranks) > SURE)
                # Columns without telling names must grow together, as those of profiles do.
                if is_named or (stacked > 0.5 and rank_correlation(*ends) >= 0):
                    pairs[top, bottom] = sum(ranks) / 4 + 2 * stacked + self.filled(top)
        if ordered := sorted(pairs, key=lambda pair: -pairs[pair]):
            named = [pair for pair in ordered if rank(pair[0], "top") and rank(pair[1], "bottom")]
            for role, names in zip(
                ("top", "bottom"), zip(ordered[0], *named, strict=True), strict=True
            ):
                self.settle(role, list(names), not rank(names[0], role))
            return
        ranges = [name for name in self.free(False) if self._holds_ranges(name)]
        self.settle("depth", sorted(ranges, key=lambda name: -rank(name, "depth")))
        if not ranges and (thickness := self.named("thickness", SURE)):
            self.settle("top", self.named("top", SURE + 1))
            self.settle("bottom", self.named("bottom", SURE + 1))
            self.settle("thickness", thickness)
        elif not (ranges or self.named("top", LIKELY + 1)):
            bottoms = self.named("bottom", SURE + 1)
            self.settle("bottom", [name for name in bottoms if rank(name, "depth")])

    def _holds_ranges(self, name: str) -> bool:
        cells = self.table.text(name).dropna()
        cells = cells.iloc[:: 1 + len(cells) // 200]
        found = [one for cell in cells if (one := DEPTH_RANGE.fullmatch(plain(cell)))]
        at_surface = any(not one[1].strip("0.,cm ") for one in found)
        return len(found) > len(cells) / 2 and bool(at_surface or rank(name, "depth"))

    def carbon_and_density(self) -> None:
        depth = self.found.depth
        densities = {
            name: (min(rank(name, "bulk_density"), SURE) + 3 * self.filled(name))
            * density_merit(name)
            * self.depth_merit(name)
            * (0.9 if density_basis(name) == "whole_soil" else 1)
            for name in self.named("bulk_density", LIKELY + 1)
            if density_divisor(self.numbers[name]) and not is_in(self.table, name, "content")
        }
        self.settle_by("bulk_density", densities)
        density = self.found.values("bulk_density")
        free = [name for name in self.free() if np.isfinite(positive(self.numbers[name])).any()]
        contents = [name for name in free if may_be_content(self.table, name)]
        self.settle_by("soc", {name: self._as_named_carbon(name, depth) for name in contents})
        if (named := self.found.column("soc")) and carbon_rank(named) == LIKELY:
            self.found.by_values.add("soc")
        if not named:
            in_stock_units = [n for n in free if rank(n, "soc") and is_in(self.table, n, "stock")]
            self.settle("stock", [*self.named("stock", SURE), *in_stock_units])
        if not {"soc", "stock"} & set(self.found.candidates):
            unknown = [name for name in contents if not _is_other_property(name)]
            scores = {name: as_carbon(self.numbers[name], depth, density) for name in unknown}
            self.settle_by("soc", scores, by_values=True)
        if not densities and not self.found.column("stock"):
            carbon_values = self.found.values("soc")
            unknown = [name for name in self.free() if not _is_other_property(name)]
            scores = {
                name: as_density(self.numbers[name], carbon_values, depth) for name in unknown
            }
            self.settle_by("bulk_density", scores, by_values=True)

    def _as_named_carbon(self, name: str, depth: FloatArray | None) -> float:
        kind = kind_of_carbon(name)
        named, fall = carbon_rank(name), -rank_correlation(self.numbers[name], depth)
        if not named or (named == LIKELY and fall < 0.2 and not is_in(self.table, name, "content")):
            return 0.0
        certainty = {4: 1, 3: 0.9, 2: 0.8, 1: 0.4}[named] * (0.3 if fall < -0.1 else 1)
        return CARBON_KINDS[kind] * certainty * (0.4 + self.filled(name)) * self.depth_merit(name)

    def descriptions(self) -> None:
        if not self.found.column("stock"):
            readings = stones_readings({name: self.numbers[name] for name in self.free()})
            readings.sort(key=lambda names: -self.depth_merit(names[0]))
            self.settle("stones", [name for names in readings for name in names])
            self.found.stones = next(iter(readings), ())
        self.settle("soil_depth", self.named("soil_depth", SURE + 1))
        for role, least, numeric in (
            ("land_use", LIKELY + 1, None),
            ("soil", LIKELY + 1, None),
            ("horizon", LIKELY + 1, False),
        ):
            names = [n for n in self.named(role, least, numeric) if self._holds_classes(n)]
            self.settle(role, names)

    def _holds_classes(self, name: str) -> bool:
        if name in self.numbers:
            return bool(np.nansum(self.numbers[name] % 1) == 0)
        return bool(self.table.text(name).notna().any())

    def site(self) -> None:
        """A farm's name stands for many places, and a sample's does not repeat down the profile."""
        found, order = self.found, {}
        places = self.table.points
        if (x := found.values("x")) is not None and (y := found.values("y")) is not None:
            places = np.column_stack([x, y])
        top, bottom = found.top, found.depth
        is_layered = "thickness" in found.candidates
        is_layered |= bottom is not None and len(np.unique(bottom)) > 1
        # A column such as `soil` may name the profiles and not their class.
        classes = [name for name in found.candidates.get("soil", [])[:1] if places is None]
        for name in filter(self._holds_classes, [*self.free(None), *classes]):
            named = rank(name, "site")
            if not named and (name in self.numbers or not is_layered or is_ruled_out(name, "site")):
                continue
            names = pd.factorize(self.table.text(name))[0]
            trial = try_as_site(names, places, top, bottom, is_layered)
            # With no column that passes, the positions tell the sites apart, or the user must.
            if trial.passes and (
                named or not (trial.splits_profiles or trial.is_tangled or trial.repeats > 0.1)
            ):
                faults = trial.splits_profiles, trial.joins_profiles
                order[name] = (
                    name in classes,
                    *faults,
                    -min(named, SURE),
                    round(trial.repeats, 2),
                    -named,
                )
        if ordered := sorted(order, key=lambda name: order[name]):
            self.settle("site", ordered, not rank(ordered[0], "site"))
            found.candidates = {
                role: names
                for role, names in found.candidates.items()
                if role == "site" or names[0] != ordered[0]
            }


def _is_no_depth(name: str) -> bool:
    return is_ruled_out(name, "top") and not (rank(name, "top") or rank(name, "bottom"))


def _is_other_property(name: str) -> bool:
    roles = ("other", "stones", "site", "stock")
    return carbon_kind(name) == "inorganic" or any(rank(name, role) > LIKELY for role in roles)
