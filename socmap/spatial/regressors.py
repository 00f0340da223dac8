"""Any scikit-learn regressor as an interpolator, and the fingerprint that a cache knows it by."""

import hashlib
import inspect
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.spatial.encoding import Encoding
from socmap.spatial.interpolator import Places

_INNER_FOLDS = 5


@dataclass(eq=False)
class Regressor:
    """It learns from the covariates, or from x and y if there are none.

    Its weight in a blend comes from five folds of its own. A `random_state` of None takes `seed`.
    """

    name: str
    estimator: Any
    seed: int = 0

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        self._encoding = Encoding.fit(places)
        matrix = self._matrix(places)
        place = np.unique(places.xy.round(2), axis=0, return_inverse=True)[1].ravel()
        fold = np.random.default_rng(self.seed).permutation(place.max() + 1)[place] % _INNER_FOLDS
        self.held_out: FloatArray = np.empty(len(values))
        for test in (fold == number for number in np.unique(fold)):
            model = self._fitted(matrix[~test], values[~test])
            self.held_out[test] = self._predicted(model, matrix[test])
        self._model = self._fitted(matrix, values)
        return self

    def predict(self, places: Places) -> FloatArray:
        return self._predicted(self._model, self._matrix(places))

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        return self.predict(places), np.zeros(len(places))

    def describe(self) -> dict[str, Any]:
        kind = type(self.estimator).__name__
        sentence = f"The learner {self.name} is the scikit-learn regressor {kind}."
        return {"method": self.name, "title": kind, "sentences": [sentence]}

    def _matrix(self, places: Places) -> FloatArray:
        return self._encoding.matrix(places).astype(np.float64) if places.covariates else places.xy

    def _fitted(self, matrix: FloatArray, values: FloatArray) -> Any:
        with self._blamed(f"be fitted to {len(values):,} sites"):
            model = clone(self.estimator)
            unseeded = [
                name
                for name, value in model.get_params().items()
                if name.rpartition("__")[2] == "random_state" and value is None
            ]
            if unseeded:
                model.set_params(**dict.fromkeys(unseeded, self.seed))
            model.fit(matrix, values)
        return model

    def _predicted(self, model: Any, matrix: FloatArray) -> FloatArray:
        with self._blamed("predict"):
            predicted = np.asarray(model.predict(matrix), np.float64).reshape(len(matrix))
            if not np.isfinite(predicted).all():
                raise ValueError("it gave NaN or an infinite value")
        return predicted

    @contextmanager
    def _blamed(self, task: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"The learner {self.name!r} could not {task} ({type(error).__name__}: {error}). "
                "Correct it, or take it out of surface.members."
            ) from error


@dataclass(frozen=True)
class OwnLearner:
    """A user's regressor. Caches know it by `key`."""

    estimator: Any = field(compare=False)
    key: str

    @classmethod
    def of(cls, name: str, estimator: Any) -> Self:
        """One that has no fingerprint gets a key that no cache holds."""
        methods = ("fit", "predict", "get_params")
        if isinstance(estimator, type) or not all(hasattr(estimator, one) for one in methods):
            raise InputError(
                f"The learner {name!r} is no scikit-learn regressor. Give an instance that has "
                "fit, predict and get_params, such as Ridge()."
            )
        try:
            key = hashlib.sha256(json.dumps(_fingerprint(estimator)).encode()).hexdigest()
        except (TypeError, OSError):
            key = uuid.uuid4().hex
        return cls(estimator, key)


def _fingerprint(value: Any) -> Any:
    """All that an estimator's results depend on. A TypeError says that this cannot be known."""
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        return _fingerprint(value.tolist())
    if isinstance(value, list | tuple):
        return [_fingerprint(item) for item in value]
    if isinstance(value, Mapping):
        return [[_fingerprint(name), _fingerprint(item)] for name, item in value.items()]
    if isinstance(value, type) or not hasattr(value, "get_params"):
        raise TypeError(value)
    # A class in a script or a notebook may rest on anything, and has no version.
    kind = type(value)
    packages = _installed().get(kind.__module__.partition(".")[0])
    if not packages:
        raise TypeError(kind)
    source = hashlib.sha256(Path(inspect.getfile(kind)).read_bytes()).hexdigest()
    versions = sorted(map(metadata.version, packages))
    return [kind.__qualname__, versions, source, _fingerprint(value.get_params(deep=False))]


@cache
def _installed() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
