"""`socmap.SpatialRegressor`: the default blend as a scikit-learn regressor."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.mapping.area import SurveyedArea
from socmap.mapping.ground import Ground
from socmap.mapping.interpolation import Interpolation
from socmap.mapping.model import MapModel
from socmap.mapping.sites import Folding, Sites
from socmap.mapping.validation import cross_validate
from socmap.messages import some_of
from socmap.soil.target import Target
from socmap.spatial.interpolator import Kind, Places
from socmap.spatial.learners import own_learners
from socmap.spatial.settings import ModelSettings

_SMALLEST_EXTENT_M = 100.0


class SpatialRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Forests and kriging, blended by their held-out errors, as `socmap run` maps by default.

    The first two columns of X are x and y in metres, and the others are covariates; with none, it
    kriges. `categorical` and `circular` list, by position or name, the columns that hold class
    codes and directions in degrees. If no value of y is negative, no prediction or limit is.
    `learners` are further scikit-learn regressors by name, which join the blend.

    >>> X = np.random.default_rng(0).uniform(0, 100, (80, 3))
    >>> model = SpatialRegressor(trees=50).fit(X, np.sin(X[:, 0] / 20) + X[:, 2] / 10)
    >>> model.predict([[31.4, 50, 40]]).round().tolist()
    [5.0]
    >>> low, high = model.predict_interval([[31.4, 50, 40]]).T
    >>> bool(4.5 < low[0] < high[0] < 5.5)
    True
    """

    def __init__(
        self,
        *,
        trees: int = 500,
        categorical: Sequence[int | str] = (),
        circular: Sequence[int | str] = (),
        validation: Literal["random", "blocks"] = "random",
        folds: int = 10,
        random_state: int | np.random.RandomState | None = 0,
        learners: Mapping[str, Any] | None = None,
    ) -> None:
        self.trees = trees
        self.categorical = categorical
        self.circular = circular
        self.validation = validation
        self.folds = folds
        self.random_state = random_state
        self.learners = learners

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to one row of X and one value of y for each site."""
        self._check_parameters()
        table, values = validate_data(
            self,
            X,
            y,
            dtype=np.float64,
            y_numeric=True,
            ensure_min_features=2,
            ensure_min_samples=3,
        )
        # Sites count as one place within a centimetre, which must not swallow scaled coordinates.
        extent = float(np.ptp(table[:, :2], axis=0).max())
        self._stretch = _SMALLEST_EXTENT_M / extent if 0 < extent < _SMALLEST_EXTENT_M else 1.0
        self._kinds = self._kinds_of_columns()
        values = np.array(values, dtype=np.float64)
        target = Target("y", values, bounds=(0.0 if values.min() >= 0 else -np.inf, np.inf))
        own = own_learners(None, self.learners or {})
        settings = ModelSettings(trees=self.trees, own_learners=own, seed=self._seed())
        self._predictor = Interpolation(target, self._places(table), settings)
        self.model_ = self._predictor.model
        self.__dict__.pop("_map_model", None)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """The mean at each row, in the unit of y."""
        places = self._checked_places(X)
        return np.clip(self.model_.predict(places), *self._predictor.target.bounds)

    def predict_interval(self, X: ArrayLike) -> FloatArray:
        """Each row's 5 % and 95 % limits for a new measurement, as two columns.

        They are calibrated on the errors of a cross-validation, which the first call runs. Its
        folds are random, for places among the sites, or with `validation="blocks"` spatial.
        """
        places = self._checked_places(X)
        prediction = self._map_model.predict(Ground(places))
        return np.column_stack([prediction.q05, prediction.q95])

    @cached_property
    def _map_model(self) -> MapModel:
        """There is no map, so the sites stand in for it when folds are made."""
        predictor, target, places = self._predictor, self._predictor.target, self._predictor.sites
        table = pd.DataFrame({"site": range(len(places)), "twin_of": np.nan, "from_map_m": 0})
        folding = Folding(self.validation, self.folds, predictor.settings.seed)
        fold = Sites(table, Ground(places), places, places, folding).folds().fold
        held_out = cross_validate(predictor.hold_out, fold)[target.name]
        importances = predictor.describe().get("importances")
        area = SurveyedArea(target.name, places, np.isfinite(target.values), fold, importances)
        return MapModel(target, predictor, Ground(places), held_out, area)

    def _check_parameters(self) -> None:
        for name, least in {"trees": 1, "folds": 2}.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(
                    f"{name} is {value!r}; it must be a whole number, {least} or more."
                )
        if self.validation not in ("random", "blocks"):
            raise InputError(f"validation is {self.validation!r}; use 'random' or 'blocks'.")

    def _seed(self) -> int:
        state = self.random_state
        if state is None or isinstance(state, np.random.RandomState):
            return int(check_random_state(state).randint(2**31))
        if not isinstance(state, int | np.integer) or state < 0:
            raise InputError(f"random_state is {state!r}; it must be a whole number, 0 or more.")
        return int(state)

    def _names(self) -> list[str]:
        numbered = [f"x{position}" for position in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def _kinds_of_columns(self) -> dict[str, Kind]:
        names = self._names()
        known: dict[int | str, str] = {name: name for name in names[2:]}
        known |= {position: name for position, name in enumerate(names) if position >= 2}
        given: dict[Kind, Sequence[int | str]] = {
            "categorical": self.categorical,
            "circular": self.circular,
        }
        kinds: dict[str, Kind] = {}
        for kind, columns in given.items():
            for column in [columns] if isinstance(columns, int | str) else columns:
                if column not in known:
                    raise InputError(
                        f"{kind} lists {column!r}, which is not a covariate of X. Give a position "
                        f"from 2 on, or one of: {some_of(names[2:])}."
                    )
                kinds[known[column]] = kind
        return kinds

    def _checked_places(self, X: ArrayLike) -> Places:
        check_is_fitted(self, "model_")
        return self._places(validate_data(self, X, dtype=np.float64, reset=False))

    def _places(self, table: FloatArray) -> Places:
        columns = zip(self._names()[2:], table.T[2:].astype(np.float32), strict=True)
        return Places(
            self._stretch * table[:, 0], self._stretch * table[:, 1], dict(columns), self._kinds
        )
