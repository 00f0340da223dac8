"""Any scikit-learn regressor as an interpolator."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from socmap.arrays import FloatArray
from socmap.spatial.encoding import Encoding
from socmap.spatial.interpolator import Places

_INNER_FOLDS = 5


@dataclass(eq=False)
class Regressor:
    """It learns from the covariates. Its weight in a blend comes from five folds of its own."""

    name: str
    estimator: Any
    seed: int = 0

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        self._encoding = Encoding.fit(places)
        matrix = self._encoding.matrix(places)
        place = np.unique(places.xy.round(2), axis=0, return_inverse=True)[1].ravel()
        fold = np.random.default_rng(self.seed).permutation(place.max() + 1)[place] % _INNER_FOLDS
        self.held_out = np.empty(len(values))
        for test in (fold == number for number in np.unique(fold)):
            model = clone(self.estimator).fit(matrix[~test], values[~test])
            self.held_out[test] = model.predict(matrix[test])
        self._model = clone(self.estimator).fit(matrix, values)
        return self

    def predict(self, places: Places) -> FloatArray:
        return np.asarray(self._model.predict(self._encoding.matrix(places)), np.float64)

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        return self.predict(places), np.zeros(len(places))

    def describe(self) -> dict[str, Any]:
        return {"method": self.name, "title": type(self.estimator).__name__}
