"""What is measured at sites and mapped with an error: Cv0, a stock or a property."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from socmap.arrays import Array, FloatArray
from socmap.names import layer_name


@dataclass(frozen=True)
class Target:
    """One layer of a run. Its fields say how it is treated, so that no code tests its name."""

    name: str
    """Of its files and columns."""
    values: FloatArray = field(repr=False)
    """At each site, in `unit`. NaN where it was not measured."""
    unit: str = ""
    description: str = field(default="", compare=False)
    bounds: tuple[float, float] = (0.0, math.inf)
    """The lowest and the highest value that it can take."""
    depth_cm: tuple[float, float] | None = None
    sums_to_tonnes: bool = False
    """A stock times an area is a mass. A concentration times an area is nothing."""
    has_totals: bool = True
    """Cv0 has none, because it is mapped for the sake of the stocks."""

    @classmethod
    def surface_density(cls, values: FloatArray, depth_cm: tuple[float, float]) -> Self:
        """Cv0, in kg/m³."""
        description = "Surface carbon density, {:g}-{:g} cm".format(*depth_cm)
        return cls("cv0", values, "kg/m3", description, depth_cm=depth_cm, has_totals=False)

    @classmethod
    def stock(cls, values: FloatArray, depth_cm: tuple[float, float]) -> Self:
        """The carbon between two depths, in kg/m²."""
        top_cm, bottom_cm = depth_cm
        name = layer_name(top_cm / 100, bottom_cm / 100)
        description = f"Soil organic carbon stock, {top_cm:g}-{bottom_cm:g} cm"
        return cls(name, values, "kg/m2", description, depth_cm=depth_cm, sums_to_tonnes=True)

    @classmethod
    def change(cls, name: str, scenario: str, depth_cm: tuple[float, float]) -> Self:
        """What a scenario adds to a stock, in kg/m². No site has measured it."""
        description = "Change of stock under {}, {:g}-{:g} cm".format(scenario, *depth_cm)
        bounds = -math.inf, math.inf
        return cls(name, np.empty(0), "kg/m2", description, bounds, depth_cm, sums_to_tonnes=True)

    @property
    def is_stock(self) -> bool:
        """A change sums to tonnes too, but may be negative."""
        return self.sums_to_tonnes and self.bounds[0] >= 0

    @property
    def title(self) -> str:
        """What messages call it."""
        return self.name if self.has_totals else self.name.capitalize()

    @property
    def interval_m(self) -> tuple[float, float]:
        assert self.depth_cm is not None
        return self.depth_cm[0] / 100, self.depth_cm[1] / 100

    @property
    def measured_column(self) -> str:
        """In sites.csv, where a stock's own name is that of Cv0 times the depth function."""
        return f"{self.name}_measured" if self.sums_to_tonnes else self.name

    def take(self, sites: Array) -> Self:
        return replace(self, values=self.values[sites])
