"""The predictor of a target that is interpolated as it was measured: Cv0 or a property."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from socmap.arrays import BoolArray, FloatArray
from socmap.mapping.drivers import probe
from socmap.mapping.ground import Ground, Modelled
from socmap.mapping.validation import FoldResult
from socmap.soil.target import Target
from socmap.spatial.blend import Blend
from socmap.spatial.interpolator import Interpolator, Places
from socmap.spatial.methods import make_interpolator
from socmap.spatial.settings import ModelSettings


def level_free_variance(values: FloatArray, variance: FloatArray) -> FloatArray:
    """Measurement variances without their trend in the value itself.

    Errors grow with carbon content. Kriging would trust the low sites more for it, and map too
    little carbon; what is kept is that one site was measured better than another like it.
    """
    usable = (values > 0) & (variance > 0)
    if usable.sum() < 3 or np.ptp(values[usable]) < 1e-9 * values.max():
        return variance
    logs = np.log(values[usable])
    slope = np.polyfit(logs, np.log(variance[usable]), 1)[0]
    trend = np.exp(slope * (logs - logs.mean()))
    levelled = variance.copy()
    levelled[usable] *= trend.mean() / trend
    return levelled


@dataclass(frozen=True)
class Interpolation:
    """`target` has a value at every one of `sites`."""

    target: Target
    sites: Places
    settings: ModelSettings
    error_variance: FloatArray | None = None
    """Of each site's measurement, if the method is to weigh the sites by it."""

    @property
    def targets(self) -> list[Target]:
        return [self.target]

    @cached_property
    def model(self) -> Interpolator:
        values, variance = self.target.values, self.error_variance
        # On logs the errors are level already.
        if variance is not None and self.settings.transform != "log":
            variance = level_free_variance(values, variance)
        return make_interpolator(self.settings, self.sites).fit(self.sites, values, variance)

    @property
    def covariates(self) -> Collection[str]:
        return getattr(self.model, "selected", self.sites.covariates)

    @property
    def left_out(self) -> FloatArray:
        """At each site, what the map would have without that site."""
        return np.clip(self.model.held_out, *self.target.bounds)

    def predict(self, ground: Ground) -> dict[str, Modelled]:
        mean, variance = self.model.predict_with_variance(ground.places)
        # Kriging and trends can leave the bounds.
        return {self.target.name: Modelled(np.clip(mean, *self.target.bounds), variance)}

    def describe(self) -> dict[str, Any]:
        return self.model.describe()

    def for_a_fold(self) -> Self:
        return replace(self, settings=self.settings.for_a_fold(len(self.sites)))

    def hold_out(self, test: BoolArray, explain: bool = False) -> dict[str, FoldResult]:
        """With `explain`, a blend's members and the drivers are tested too."""
        variance = None if self.error_variance is None else self.error_variance[~test]
        settings, tested = self.for_a_fold().settings, self.sites.take(test)
        fitted = Interpolation(self.target.take(~test), self.sites.take(~test), settings, variance)
        modelled = fitted.predict(Ground(tested))[self.target.name]
        at_every_site = np.empty(len(test))
        at_every_site[test], at_every_site[~test] = modelled.mean, fitted.left_out
        members, probes = {}, None
        if explain:
            members = fitted.model.predict_each(tested) if isinstance(fitted.model, Blend) else {}
            probes = probe(fitted.model, self.sites, self.target.values, test, settings.seed)
        return {self.target.name: FoldResult(modelled, members, at_every_site, probes)}
