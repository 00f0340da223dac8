"""Some places, with all that a model reads there. They may be cells or sites."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from socmap.arrays import Array, BoolArray, FloatArray, IntArray
from socmap.soil.target import Target
from socmap.spatial.interpolator import Places

CLASS_MAPS = ("land_use", "soil")
RowFor = Callable[[Collection[str], Collection[str]], int]
"""A table's row for the spellings of a land use and of a soil."""

_BASE = 2**16


@dataclass(frozen=True)
class Classes:
    """Each combination of a land use and a soil is one whole number, a pair."""

    pairs: IntArray
    legends: Mapping[str, Mapping[int, tuple[str, str]]]
    """For each class map, the name and the code of each number."""

    @classmethod
    def of(
        cls,
        numbers: Mapping[str, Array],
        legends: Mapping[str, Mapping[int, tuple[str, str]]],
        count: int,
    ) -> Self:
        land_use, soil = (numbers.get(name, np.zeros(count)) for name in CLASS_MAPS)
        return cls(_BASE * land_use.astype(np.int64) + soil.astype(np.int64), legends)

    def spellings(self, pair: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The name and code of the pair's land use and of its soil; empty without that map."""
        land_use, soil = (
            self.legends.get(name, {}).get(number, ())
            for name, number in zip(CLASS_MAPS, divmod(pair, _BASE), strict=True)
        )
        return land_use, soil

    def rows(self, row_for: RowFor) -> IntArray:
        # Neighbouring cells mostly share a pair, so few are left to sort.
        starts = np.flatnonzero(np.diff(self.pairs, prepend=-1))
        distinct, position = np.unique(self.pairs[starts], return_inverse=True)
        rows = np.array([row_for(*self.spellings(pair)) for pair in distinct], dtype=np.int64)
        return np.repeat(rows[position], np.diff(starts, append=len(self.pairs)))

    def label(self, pair: int) -> str:
        """Such as `land_use forest (code 20), soil 3`."""
        return ", ".join(
            f"{kind} {names[0]}" + (f" (code {names[1]})" if names[0] != names[1] else "")
            for kind, names in zip(CLASS_MAPS, self.spellings(pair), strict=True)
            if names
        )


@dataclass(frozen=True)
class Modelled:
    """A target's mean at each place, and the model's own variance before any calibration."""

    mean: FloatArray
    variance: FloatArray


@dataclass(frozen=True)
class Remoteness:
    """How unlike the survey's sites each place is, and how far from them."""

    dissimilarity: FloatArray
    distance_m: FloatArray
    inside: BoolArray
    """The area of applicability."""

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros(count), np.ones(count, bool))


class Predictor(Protocol):
    """Gives the means of one or more targets. It is fitted when it is first used."""

    @property
    def targets(self) -> Collection[Target]: ...

    @property
    def covariates(self) -> Collection[str]:
        """Those that it reads to predict."""

    def predict(self, ground: "Ground") -> dict[str, Modelled]:
        """By the target's name."""

    def describe(self) -> Any:
        """What was fitted, as JSON data."""


@dataclass(frozen=True)
class Ground:
    """The last two fields hold what has been worked out here already, by the target's name.

    A stage fills them from its cached rasters, and a model then needs no fitting.
    """

    places: Places
    classes: Classes | None = None
    layers: Mapping[str, FloatArray] = field(default_factory=dict)
    """What depth models read: soil depth and water tables in cm, k, clay and sand."""
    modelled: dict[str, Modelled] = field(default_factory=dict, compare=False)
    remoteness: dict[str, Remoteness] = field(default_factory=dict, compare=False)

    def __len__(self) -> int:
        return len(self.places)

    def rows(self, row_for: RowFor) -> IntArray:
        """Each place's row in a table that goes by land use and soil."""
        return (self.classes or Classes.of({}, {}, len(self))).rows(row_for)

    def modelled_by(self, predictor: Predictor, name: str) -> Modelled:
        if name not in self.modelled:
            self.modelled.update(predictor.predict(self))
        return self.modelled[name]

    def take(self, rows: Array) -> "Ground":
        classes = self.classes and replace(self.classes, pairs=self.classes.pairs[rows])
        layers = {name: values[rows] for name, values in self.layers.items()}
        return Ground(self.places.take(rows), classes, layers)
