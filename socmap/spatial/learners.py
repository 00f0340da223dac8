"""The one table of learners, which the blends of Cv0, stocks and properties all read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from socmap.spatial.blend import Member
from socmap.spatial.forest.extra_trees import ExtraTrees
from socmap.spatial.interpolator import Interpolator
from socmap.spatial.kriging.cokriging import CoKriging
from socmap.spatial.kriging.model import Kriging
from socmap.spatial.settings import ModelSettings

# Their random cuts already make a smooth map, and each tree costs time in every cell.
_MOST_EXTRA_TREES = 200


@dataclass(frozen=True)
class Learner:
    """A model that can be a member of a blend."""

    make: Callable[[ModelSettings, Sequence[str]], Interpolator | None]
    """An unfitted model for the covariates named, or None if the settings rule it out."""
    prior: float = 1.0
    """Its weight before the data speak. With 0 it must earn one."""
    corrects: str | None = None
    """An earlier learner, whose held-out misses this one maps."""
    is_smooth: bool = False
    """A forest is not. It predicts in steps, which would show as rings on a kriged map."""
    for_stocks: bool = True


def kriging(settings: ModelSettings) -> Kriging:
    return Kriging(settings.drift, transform=settings.transform, **settings.field)


def cokriging(settings: ModelSettings) -> CoKriging:
    return CoKriging(settings.secondary, transform=settings.transform, **settings.field)


def ridge_kriging(settings: ModelSettings, covariates: Sequence[str]) -> Kriging:
    """With a shrunken linear trend on every covariate."""
    return Kriging(covariates, drift_penalty="reml", transform=settings.transform, **settings.field)


def _extra_trees(settings: ModelSettings, _: Sequence[str]) -> ExtraTrees:
    trees = min(settings.trees, _MOST_EXTRA_TREES)
    return ExtraTrees(trees, settings.seed, settings.workers, settings.engine)


LEARNERS = {
    "random_forest": Learner(lambda s, _: s.forest()),
    "regression_kriging": Learner(lambda s, _: Kriging(**s.field), corrects="random_forest"),
    "extra_trees": Learner(_extra_trees, prior=2, for_stocks=False),
    "ridge_kriging": Learner(ridge_kriging, is_smooth=True),
    # Only the learners that see every covariate start with a weight.
    "kriging": Learner(lambda s, _: kriging(s), prior=0, for_stocks=False),
    "cokriging": Learner(lambda s, _: cokriging(s) if s.secondary else None, 0, for_stocks=False),
}


def members(
    settings: ModelSettings,
    covariates: Sequence[str],
    is_wanted: Callable[[Learner], bool] = lambda _: True,
) -> list[Member]:
    """Unfitted, in the table's order."""
    found = []
    for name, learner in LEARNERS.items():
        model = learner.make(settings, covariates) if is_wanted(learner) else None
        if model is not None:
            found.append(Member(name, model, learner.prior, learner.corrects))
    return found
