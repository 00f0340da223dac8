"""The ground that a target's sites speak for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.mapping.ground import Ground, Remoteness
from socmap.spatial.applicability import Applicability
from socmap.spatial.interpolator import Places
from socmap.uncertainty.error_model import distance_to_other_folds
from socmap.uncertainty.extrapolation import SampledRange

_FEWEST_SITES = 8


def can_stand_alone(measured: BoolArray, fold: IntArray) -> bool:
    """Whether a stock has sites enough for an area of its own, rather than Cv0's."""
    return bool(measured.sum() >= _FEWEST_SITES and len(np.unique(fold[measured])) > 1)


@dataclass(frozen=True)
class SurveyedArea:
    """The area of applicability of the `measured` sites."""

    name: str = field(compare=False)
    """Of the target whose sites these are."""
    sites: Places
    measured: BoolArray
    fold: IntArray
    importances: Mapping[str, float] | None
    map_sample: Places | None = None
    """Cells spread evenly over the map. Without a map, no range can have been missed."""
    within: "SurveyedArea | None" = None
    """Cv0's. A stock rests on it, and so reaches no further."""
    is_inside: BoolArray | None = None
    """Which sites lie in the mapped area, if some do not."""

    @cached_property
    def applicability(self) -> Applicability | None:
        if not self.sites.covariates:
            return None
        sites = self.sites.take(self.measured)
        return Applicability().fit(sites, self.importances, self.fold[self.measured])

    @cached_property
    def sampled_range(self) -> SampledRange | None:
        if self.map_sample is None:
            return None
        inside = None if self.is_inside is None else self.is_inside[self.measured]
        return SampledRange.fit(self.sites.take(self.measured), self.map_sample, inside)

    @cached_property
    def _nearest(self) -> KDTree:
        return KDTree(self.sites.xy[self.measured])

    @cached_property
    def held_out(self) -> tuple[FloatArray, FloatArray]:
        """Each site's dissimilarity and distance from the measured sites of the other folds."""
        dissimilarity, distance_m = self._from_sites(self.sites)
        if self.applicability:
            dissimilarity[self.measured] = self.applicability.held_out
        xy, fold = self.sites.xy[self.measured], self.fold[self.measured]
        distance_m[self.measured] = distance_to_other_folds(xy, fold)
        return dissimilarity, distance_m

    def remoteness(self, ground: Ground) -> Remoteness:
        if self.name not in ground.remoteness:
            ground.remoteness[self.name] = self._remoteness(ground)
        return ground.remoteness[self.name]

    def _from_sites(self, places: Places) -> tuple[FloatArray, FloatArray]:
        distance_m = self._nearest.query(places.xy)[0]
        if self.applicability is None:
            return np.zeros(len(places)), distance_m
        return self.applicability.dissimilarity(places), distance_m

    def _remoteness(self, ground: Ground) -> Remoteness:
        places, sampled = ground.places, self.sampled_range
        dissimilarity, distance_m = self._from_sites(places)
        inside = np.ones(len(places), bool)
        if sampled:
            inside &= sampled.holds(places, distance_m)
        if self.applicability:
            inside &= self.applicability.inside(places, dissimilarity)
        if self.within:
            inside &= self.within.remoteness(ground).inside
        return Remoteness(dissimilarity, distance_m, inside)
