"""The predictors of stocks: from Cv0, from the means of classes, or from a published model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray
from socmap.depth.class_means import ClassMeans, fit_class_means
from socmap.depth.curves import Curves, Interval, slices_of
from socmap.depth.meersmans_ptf import cover_for, pedotransfer_stock
from socmap.depth.soil_depth import expected
from socmap.mapping.depth import DepthFunctions
from socmap.mapping.ground import Ground, Modelled
from socmap.mapping.interpolation import Interpolation
from socmap.mapping.stock import StockModel, StockSites
from socmap.mapping.validation import FoldResult, HeldOut
from socmap.soil.target import Target
from socmap.uncertainty.untested import Propagated, SurfaceError


@dataclass(frozen=True)
class _FittedRoute:
    targets: Sequence[Target]
    depth: DepthFunctions
    names: pd.Series
    """Of the sites that Cv0 is fitted to."""
    sites: Ground

    @property
    def intervals_m(self) -> list[Interval]:
        return [target.interval_m for target in self.targets]

    def _by_name(self, stocks: Sequence[tuple[FloatArray, FloatArray]]) -> dict[str, Modelled]:
        return {one.name: Modelled(*own) for one, own in zip(self.targets, stocks, strict=True)}


@dataclass(frozen=True)
class FromSurface(_FittedRoute):
    """The routes `cells`, `points` and `anchored`."""

    route: str
    surface: Interpolation
    cv0_left_out: FloatArray

    @cached_property
    def _stock_sites(self) -> StockSites:
        learning = self.depth.learning
        table, parts = learning.of_sites(self.names), slices_of(self.intervals_m)
        return StockSites(
            places=self.sites.places,
            cv0=table["cv0"].to_numpy(),
            mapped_cv0=self.cv0_left_out,
            curves=self.depth.curves(self.sites),
            measured={part: learning.stocks(self.names, part) for part in parts},
            rock_m=table["rock_m"].to_numpy(),
        )

    @cached_property
    def model(self) -> StockModel:
        unfitted = StockModel(self.route, self.intervals_m, self.surface.settings)
        return unfitted.fit(self._stock_sites)

    @property
    def covariates(self) -> Collection[str]:
        """Besides those of Cv0."""
        needs_all = self.model.needs_covariates
        return self.sites.places.covariates if needs_all else self.depth.covariates

    def predict(self, ground: Ground) -> dict[str, Modelled]:
        cv0 = ground.modelled_by(self.surface, self.surface.target.name)
        # As a raster holds them, so that trees take the same turns with or without one.
        mean, variance = cv0.mean.astype(np.float32), cv0.variance.astype(np.float32)
        curves = self.depth.curves(ground)
        return self._by_name(self.model.predict(ground.places, mean, variance, curves))

    def describe(self) -> list[dict[str, Any]]:
        return self.model.describe()

    def at_first_sites(self, count: int) -> dict[str, FloatArray]:
        ground, cv0 = self.sites.take(np.arange(len(self.sites))[:count]), self.cv0_left_out[:count]
        ground.modelled[self.surface.target.name] = Modelled(cv0, np.zeros(len(cv0)))
        return {name: stock.mean for name, stock in self.predict(ground).items()}

    def hold_out(
        self, test: BoolArray, only: Sequence[Target], cv0: HeldOut
    ) -> dict[str, FoldResult]:
        """`cv0` was held out in the same folds. The route `cells` is the rival."""
        curves = self.depth.curves_without(self.names[test], self.sites)
        sites = replace(self._stock_sites, mapped_cv0=cv0.by_fold[cv0.fold[test][0]], curves=curves)
        tested, settings = sites.take(test), self.surface.for_a_fold().settings
        found = {}
        for route in dict.fromkeys([self.route, "cells"]):
            model = StockModel(route, self.intervals_m, settings)
            model.fit(sites, [target.interval_m for target in only], without=test)
            found[route] = self._by_name(
                model.predict(tested.places, tested.mapped_cv0, cv0.variance[test], tested.curves)
            )
        return {
            name: FoldResult(found[self.route][name], {r: found[r][name].mean for r in found})
            for name in (target.name for target in only)
        }

    def stated_error(
        self, target: Target, ground: Ground, stock: Modelled, cv0: SurfaceError | None
    ) -> Propagated:
        assert cv0 is not None
        curves = self.depth.curves(ground)
        errors = curves.relative_errors(target.interval_m)
        return Propagated.of_curves(stock.mean, cv0, *errors, curves.lookup.groups()[curves.rows])


@dataclass(frozen=True)
class FromClassMeans(_FittedRoute):
    """The route `class_mean`: every cell takes the mean stock of its class's profiles."""

    route: str = "class_mean"

    @cached_property
    def means(self) -> ClassMeans:
        return self._fit(without=[])

    @property
    def covariates(self) -> Collection[str]:
        return self.depth.covariates

    def predict(self, ground: Ground) -> dict[str, Modelled]:
        return self._stocks(self.means, ground, self.depth.curves(ground))

    def describe(self) -> list[dict[str, Any]]:
        return []

    def at_first_sites(self, count: int) -> dict[str, FloatArray]:
        return {name: stock.mean[:count] for name, stock in self.predict(self.sites).items()}

    def hold_out(
        self, test: BoolArray, only: Sequence[Target], cv0: HeldOut
    ) -> dict[str, FoldResult]:
        names = self.names[test]
        curves = self.depth.curves_without(names, self.sites).take(test)
        stocks = self._stocks(self._fit(names), self.sites.take(test), curves)
        return {
            name: FoldResult(stocks[name], {self.route: stocks[name].mean})
            for name in (target.name for target in only)
        }

    def stated_error(
        self, target: Target, ground: Ground, stock: Modelled, cv0: SurfaceError | None
    ) -> Propagated:
        rows = ground.rows(self.means.row_for)
        mean, sd = self.means.stock(rows, *target.interval_m)
        relative_se = self.means.relative_se(*target.interval_m)[rows]
        return Propagated.of_class_means(stock.mean, mean, sd, relative_se, rows)

    def _fit(self, without: Collection[str]) -> ClassMeans:
        learning = self.depth.learning
        sites = learning.sites[~learning.sites["site"].isin(without)]
        return fit_class_means(learning.horizons, sites, self.intervals_m, learning.settings)

    def _stocks(self, means: ClassMeans, ground: Ground, curves: Curves) -> dict[str, Modelled]:
        rows = ground.rows(means.row_for)

        def cut_at(depth_m: FloatArray | None) -> FloatArray:
            return np.array([means.stock(rows, *part, depth_m) for part in self.intervals_m])

        stocks = expected(cut_at, curves.soil_depth_m, curves.depth_spread)
        return self._by_name([(stock, sd**2) for stock, sd in stocks])


@dataclass(frozen=True)
class FromPedotransfer:
    """The route `pedotransfer`, which learns nothing from any site."""

    targets: Sequence[Target]
    seed: int
    covariates: Collection[str] = ()

    @staticmethod
    def cover(ground: Ground) -> np.ndarray:
        """Which of the model's land uses each place has; -1 for none."""
        return ground.rows(lambda land_use, _: cover_for(land_use))

    def predict(self, ground: Ground) -> dict[str, Modelled]:
        layers, cover, stocks = ground.layers, self.cover(ground), {}
        winter_m, summer_m, soil_m = (
            layers[name] / 100 if name in layers else None
            for name in ("water_table_winter", "water_table_summer", "soil_depth")
        )
        for target in self.targets:
            top_m, bottom_m = target.interval_m
            texture = layers["clay"], layers["sand"]
            mean, sd = pedotransfer_stock(
                cover, *texture, top_m, bottom_m, winter_m, summer_m, soil_m, self.seed
            )
            stocks[target.name] = Modelled(np.maximum(mean, 0), sd**2)
        return stocks

    def describe(self) -> list[dict[str, Any]]:
        return []

    def stated_error(
        self, target: Target, ground: Ground, stock: Modelled, cv0: SurfaceError | None
    ) -> Propagated:
        return Propagated.of_transfer(stock.mean, stock.variance)
