"""The one table of learners, which the blends of Cv0, stocks and properties all read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

from socmap.exceptions import InputError
from socmap.messages import did_you_mean, nearest
from socmap.spatial.blend import CONSTANT, Member
from socmap.spatial.forest.extra_trees import ExtraTrees
from socmap.spatial.interpolator import Interpolator
from socmap.spatial.kriging.cokriging import CoKriging
from socmap.spatial.kriging.model import Kriging
from socmap.spatial.settings import ModelSettings

ENTRY_POINTS = "socmap.learners"
_TAKEN = (CONSTANT, "auto", "blend", "depth_function", "corrected_depth_function")
# Their random cuts already make a smooth map, and each tree costs time in every cell.
_MOST_EXTRA_TREES = 200


@dataclass(frozen=True)
class Learner:
    """A model that can be a member of a blend."""

    make: Callable[[ModelSettings, Sequence[str]], Interpolator | None]
    """An unfitted model for the covariates named, or None if it has nothing to learn from."""
    prior: float = 1.0
    """Its weight before the data speak. With 0 it must earn one."""
    corrects: str | None = None
    """An earlier learner, whose held-out misses this one maps."""
    is_smooth: bool = False
    """A forest is not. It predicts in steps, which would show as rings on a kriged map."""
    by_default: bool = True
    """Whether it is in a blend that `surface.members` does not describe."""
    for_stocks: bool = True
    """The same, for the blend of a stock."""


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


def _boosting(settings: ModelSettings, _: Sequence[str]) -> Interpolator:
    """Stochastic gradient boosting (Friedman 2002), with small trees for small surveys."""
    from sklearn.ensemble import GradientBoostingRegressor

    estimator = GradientBoostingRegressor(
        learning_rate=0.05, n_estimators=150, subsample=0.6, min_samples_leaf=3, max_features=1 / 3
    )
    return _regressor("boosting", estimator, settings)


def _regressor(name: str, estimator: Any, settings: ModelSettings) -> Interpolator:
    # Imported here, as scikit-learn would slow every default run.
    from socmap.spatial.regressors import Regressor

    return Regressor(name, estimator, settings.seed)


LEARNERS = {
    "random_forest": Learner(lambda s, covariates: s.forest() if covariates else None),
    "regression_kriging": Learner(lambda s, _: Kriging(**s.field), corrects="random_forest"),
    "extra_trees": Learner(_extra_trees, prior=2),
    "ridge_kriging": Learner(ridge_kriging, is_smooth=True),
    # Only the learners that see every covariate start with a weight.
    "kriging": Learner(lambda s, _: kriging(s), prior=0, for_stocks=False),
    "cokriging": Learner(lambda s, _: cokriging(s) if s.secondary else None, 0, for_stocks=False),
    "boosting": Learner(_boosting, by_default=False),
}


def members(
    settings: ModelSettings,
    covariates: Sequence[str],
    is_default: Callable[[Learner], bool] = lambda _: True,
) -> list[Member]:
    """Unfitted, in the table's order and then the user's own.

    Unless the settings name the members, `is_default` may leave some of the table's out.
    """
    found: dict[str, Member] = {}
    for name, learner in LEARNERS.items():
        is_wanted = learner.by_default and is_default(learner)
        if settings.members is not None:
            is_wanted = name in settings.members
        if not is_wanted or learner.corrects not in (None, *found):
            continue
        model = learner.make(settings, covariates)
        if model is not None:
            found[name] = Member(name, model, learner.prior, learner.corrects)
    for name, own in settings.own_learners.items():
        found[name] = Member(name, _regressor(name, own.estimator, settings), 1)
    return list(found.values())


def own_learners(names: Sequence[str] | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """The `OwnLearner`s of a blend: those `given` in Python, and those that packages offer."""
    for name in given:
        if not isinstance(name, str) or name in (*LEARNERS, *_TAKEN):
            raise InputError(f"learners: {name!r} cannot name a learner of yours. Choose another.")
        if names is not None and name not in names:
            raise InputError(f"The learner {name!r} is not among surface.members. Add it there.")
    estimators = dict(given)
    for name in names or ():
        needed = LEARNERS[name].corrects if name in LEARNERS else None
        if needed and needed not in (names or ()):
            raise InputError(f"surface.members: {name} corrects {needed}, so list that too.")
        if name not in (*LEARNERS, *given, CONSTANT):
            estimators[name] = _installed(name)
    if not estimators:
        return {}
    from socmap.spatial.regressors import OwnLearner

    return {name: OwnLearner.of(name, estimators[name]) for name in sorted(estimators)}


def _installed(name: str) -> Any:
    """An entry point may be a regressor, its class, or a function that makes one."""
    offered = {point.name: point for point in entry_points(group=ENTRY_POINTS)}
    if name not in offered:
        known = [*LEARNERS, *offered]
        hint = did_you_mean(nearest(name, known))
        raise InputError(
            f"surface.members: no learner {name!r} is installed.{hint} "
            f"Choose from {', '.join(known)}, install the package that offers it, or pass it to "
            "socmap.run in `learners`."
        )
    try:
        loaded = offered[name].load()
        return loaded() if isinstance(loaded, type) or not hasattr(loaded, "fit") else loaded
    except Exception as error:
        raise InputError(
            f"surface.members: the learner {name!r} could not be loaded from "
            f"{offered[name].value} ({type(error).__name__}: {error}). Repair its package."
        ) from error
