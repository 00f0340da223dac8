"""From a method's name and settings to an interpolator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name

from socmap.spatial.blend import Blend
from socmap.spatial.catalogue import METHODS
from socmap.spatial.interpolator import Interpolator, Places
from socmap.spatial.kriging.regression import RegressionKriging
from socmap.spatial.learners import cokriging, kriging, members
from socmap.spatial.settings import ModelSettings


@dataclass(frozen=True)
class Method:
    """What a run must know of an interpolator before there is one."""

    make: Callable[[ModelSettings, Places], Interpolator]
    """An unfitted model for these sites."""
    weighs_sites: bool = False
    """Whether `fit` is to be given the sites' measurement variances."""
    needs: Callable[[ModelSettings], Sequence[str]] = lambda _: ()
    """Covariates that it cannot do without. A run derives the terrain layers among them."""


def _blend(settings: ModelSettings, places: Places) -> Interpolator:
    if not (places.covariates or settings.members or settings.own_learners):
        return kriging(settings)
    learners = members(settings, sorted(places.covariates))
    return Blend(learners) if learners else kriging(settings)


BLEND = Method(_blend)
RANDOM_FOREST = Method(lambda s, _: s.forest())
KRIGING = Method(lambda s, _: kriging(s), weighs_sites=True)
COKRIGING = Method(lambda s, _: cokriging(s), weighs_sites=True, needs=lambda s: s.secondary)
REGRESSION_KRIGING = Method(
    lambda s, _: RegressionKriging(s.forest(), transform=s.transform, **s.field), weighs_sites=True
)


def method_named(name: str) -> Method:
    method: Method = resolve_name(METHODS[name])
    return method


def make_interpolator(settings: ModelSettings, places: Places) -> Interpolator:
    return method_named(settings.method).make(settings, places)
