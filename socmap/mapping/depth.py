"""What a survey teaches about depth, learned from all its sites or with some left out."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.depth.conversion import for_surface_layer
from socmap.depth.curves import Curves, Interval
from socmap.depth.fitting.fit import DepthFit, describe_profiles, fit_depth
from socmap.depth.fitting.settings import FitSettings
from socmap.depth.lookup import Lookup
from socmap.depth.soil_depth import DepthSpread, ObservedDepths
from socmap.exceptions import InputError
from socmap.mapping.ground import Ground
from socmap.soil.stocks import measured_stock
from socmap.soil.thin_soils import in_proportion
from socmap.spatial.interpolator import Places
from socmap.spatial.kriging.cokriging import CoKriging
from socmap.spatial.settings import ModelSettings

_LEAST_POINTS = 5


@dataclass(eq=False)
class ParameterField:
    """Predictions stay within the values observed, since a stock is exponential in k."""

    name: str
    settings: ModelSettings

    def fit(self, places: Places, values: FloatArray) -> Self:
        known = np.isfinite(values)
        if known.sum() < _LEAST_POINTS:
            raise InputError(
                f"depth.{self.name} is `sites`, but only {known.sum()} sites on the map have a "
                f"value; at least {_LEAST_POINTS} are needed, in every validation fold too. "
                f"Name the column in samples.columns.{self.name}."
            )
        self.limits = values[known].min(), values[known].max()
        self.model = CoKriging(self.settings.secondary, **self.settings.field)
        self.model.fit(places.take(known), values[known])
        return self

    def predict(self, places: Places) -> FloatArray:
        return np.clip(self.model.predict(places), *self.limits)


def _fit_soil_depth(
    field: ParameterField, places: Places, sites: pd.DataFrame, deepest_m: float
) -> DepthSpread:
    """Fit `field`, in cm. A profile that did not reach rock counts as deeper than it went."""
    is_end = sites["rock_m"].notna().to_numpy()
    depth_m = sites["rock_m"].fillna(sites["described_to_m"]).to_numpy(float)
    if not is_end.any():
        raise InputError(
            "depth.soil_depth is `sites`, but no site on the map is known to end on rock, or none "
            "outside one validation fold. Name the column in samples.columns.soil_depth, or set "
            "samples.profile_end: rock."
        )
    # A core shorter than the thinnest soil says nothing, and nothing is known past the deepest.
    used = np.flatnonzero(is_end | (depth_m > depth_m[is_end].min()))
    is_last = ~is_end & (depth_m >= depth_m[is_end].max())
    depth_m = np.where(is_last, np.fmax(depth_m, max(deepest_m, depth_m[is_end].max())), depth_m)
    is_end = is_end | is_last
    used = used[np.lexsort((places.x[used], places.y[used], ~is_end[used], depth_m[used]))]
    observed, places = ObservedDepths(depth_m[used], is_end[used]), places.take(used)
    field.fit(places, 100 * observed.completed())
    if not observed.is_end.all():
        field.fit(places, 100 * observed.completed(field.model.held_out / 100))
    return DepthSpread.fit(observed, field.model.held_out / 100)


@dataclass(frozen=True)
class DepthModel:
    lookup: Lookup
    fit: DepthFit | None
    fields: dict[str, ParameterField]
    """`k` in 1/m and `soil_depth` in cm, where they are co-kriged."""
    depth_spread: DepthSpread | None = None


@dataclass(frozen=True)
class DepthFitInputs:
    horizons: pd.DataFrame
    sites: pd.DataFrame
    """All of the survey's, on the map or not, with the classes that the map can tell apart."""
    surface_m: Sequence[float]
    intervals_m: Sequence[Interval]
    settings: FitSettings
    given: Lookup | None
    fields: tuple[str, ...] = ()
    field_settings: ModelSettings | None = None
    field_sites: Sequence[str] = ()
    """The names of the sites on the map, which `field_places` locates."""
    field_places: Places | None = None

    def learn(self, without: Collection[str] = ()) -> DepthModel:
        sites = self.sites[~self.sites["site"].isin(list(without))]
        lookup, fit = self.given, None
        if lookup:
            lookup = for_surface_layer(lookup, self.horizons, sites, self.surface_m)
        surveyed_k = sites["k"].dropna()
        if "k" in self.fields and surveyed_k.empty and self.horizons["site"].is_unique:
            raise InputError(
                "depth.k is `sites`, but the survey has neither profiles nor values of k. "
                "Name their column in samples.columns.k."
            )
        if lookup is None and "k" in self.fields and len(surveyed_k) > 1:
            row = {"k": surveyed_k.mean(), "k_sd": surveyed_k.std(), "n": len(surveyed_k)}
            lookup = Lookup(pd.DataFrame([{"shape": "exponential", **row}]))
        if lookup is None:
            fit = fit_depth(self.horizons, sites, self.surface_m, self.intervals_m, self.settings)
            lookup = fit.lookup
        if not self.fields:
            return DepthModel(lookup, fit, {})

        assert self.field_settings is not None
        assert self.field_places is not None
        fields = {name: ParameterField(name, self.field_settings) for name in self.fields}
        located, spread = sites.set_index("site").reindex(self.field_sites), None
        if "k" in fields:
            k = self._k(sites).reindex(self.field_sites).to_numpy(np.float64)
            fields["k"].fit(self.field_places, k)
        if "soil_depth" in fields:
            deepest_m = max(bottom_m for _, bottom_m in self.intervals_m)
            spread = _fit_soil_depth(fields["soil_depth"], self.field_places, located, deepest_m)
        return DepthModel(lookup, fit, fields, spread)

    def _k(self, sites: pd.DataFrame) -> pd.Series:
        if sites["k"].notna().any():
            return sites.set_index("site")["k"]
        profiles, _ = describe_profiles(
            self.horizons, sites, self.surface_m, self.intervals_m, self.settings
        )
        k_prime = profiles.set_index("site")["k_prime"]
        # A thin or poor surface sample gives a wild k′.
        return k_prime.clip(k_prime.quantile(0.01), k_prime.quantile(0.99))

    @property
    def exact_surface_m(self) -> Interval | None:
        """The surface layer, unless its stock falls short of Cv0 × thickness by unmapped rock."""
        top_m, bottom_m = self.surface_m
        has_rock = (self.sites["rock_m"] < bottom_m - 1e-6).any()
        return None if has_rock and not self.settings.cut_at_soil_depth else (top_m, bottom_m)

    def of_sites(self, names: pd.Series) -> pd.DataFrame:
        return self.sites.set_index("site").loc[names].reset_index()

    def stocks(self, names: pd.Series, interval_m: Interval) -> FloatArray:
        """Those measured at these sites, with the thin soils kept to their share of them."""
        sites = self.of_sites(names)
        stocks = measured_stock(self.horizons, sites, *interval_m, self.settings.measured_by)
        return np.where(in_proportion(sites, interval_m[1]), stocks, np.nan)

    def ending_on_rock(self) -> "DepthFitInputs":
        """The other reading of profiles that stop early for no stated reason."""
        rock_m = self.sites["rock_m"].fillna(self.sites["possible_rock_m"])
        return replace(self, sites=self.sites.assign(rock_m=rock_m))


@dataclass(frozen=True)
class DepthFunctions:
    """The curve of carbon with depth at any place."""

    learning: DepthFitInputs
    lookup: Lookup
    spread: DepthSpread | None

    @cached_property
    def fields(self) -> dict[str, ParameterField]:
        return self.learning.learn().fields

    @property
    def covariates(self) -> Collection[str]:
        """Those that k and the soil's depth are co-kriged with."""
        return self.learning.field_places.covariates if self.learning.field_places else ()

    def curves(self, ground: Ground) -> Curves:
        """A co-kriged coefficient is predicted, unless it is among the ground's layers."""
        lacking = [name for name in self.learning.fields if name not in ground.layers]
        fields = {name: self.fields[name] for name in lacking}
        return self._curves(DepthModel(self.lookup, None, fields, self.spread), ground)

    def curves_without(self, names: Collection[str], ground: Ground) -> Curves:
        """Had these sites never been sampled."""
        return self._curves(self.learning.learn(without=names), ground)

    def _curves(self, model: DepthModel, ground: Ground) -> Curves:
        layers = dict(ground.layers)
        layers |= {name: field.predict(ground.places) for name, field in model.fields.items()}
        return Curves(
            lookup=model.lookup,
            rows=ground.rows(model.lookup.row_for),
            soil_depth_m=layers["soil_depth"] / 100 if "soil_depth" in layers else None,
            k=layers.get("k"),
            depth_spread=model.depth_spread,
            surface_m=self.learning.exact_surface_m,
        )
