"""Places with their covariates, and the face that every interpolator shows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np

from socmap.arrays import Array, FloatArray

Kind = Literal["continuous", "circular", "categorical"]


@dataclass(frozen=True)
class Places:
    """Coordinates in metres (float64) and one finite float32 vector per covariate.

    A circular covariate is in degrees and a categorical one holds whole-number codes. Those not in
    `kinds` are continuous. The cells of a map come in Z-order, so a run of them is a compact patch;
    a kernel may use that for speed, but no result may depend on it.
    """

    x: FloatArray
    y: FloatArray
    covariates: Mapping[str, FloatArray] = field(default_factory=dict)
    kinds: Mapping[str, Kind] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def xy(self) -> FloatArray:
        return np.column_stack([self.x, self.y])

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name, "continuous")

    def take(self, rows: Array | slice) -> Self:
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, x=self.x[rows], y=self.y[rows], covariates=covariates)

    def only(self, names: Iterable[str]) -> Self:
        return replace(self, covariates={name: self.covariates[name] for name in names})

    def with_covariate(self, name: str, values: FloatArray) -> Self:
        return replace(self, covariates={**self.covariates, name: values.astype("float32")})


class Interpolator(Protocol):
    """Constructors only store. Once fitted, predicting is safe from several threads at once.

    A fitted model may also have `warnings`, a list of notices for the user, and `selected`, the
    only covariates that it reads to predict.
    """

    held_out: FloatArray
    """After `fit`: each site's prediction without its own value (out-of-bag or leave-one-out)."""

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        """Fit to `values`, whose measurement variance per site may be known."""

    def predict(self, places: Places) -> FloatArray:
        """The mean at each place, whatever other places are asked for with it."""

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        """The mean, and the model's own variance before any calibration."""

    def describe(self) -> dict[str, Any]:
        """What was fitted, as JSON data for the summary. The report says only what is here.

        - `method`: a short name.
        - `title`: the words that complete "was mapped by".
        - `sentences`: the rest of its account in the methods section.
        - `importances`, if it has any: each covariate's share of the rise in error when it is
          shuffled. They also weigh the covariates in the area of applicability.
        - `variogram`, if it has one: as `describe_fit` gives it.
        """
