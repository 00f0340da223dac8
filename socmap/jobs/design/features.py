"""Cells as points to cluster: their covariates if there are any, else their position.

Covariates are standardised and cut at 3 sd, and a missing value counts as the median.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from socmap.arrays import FloatArray
from socmap.engine.cells import CellReader
from socmap.spatial.encoding import Encoding
from socmap.spatial.interpolator import Places

# Curvature and flow have long tails, to which k-means would give strata of a few cells.
_FURTHEST_SDS = 3


@dataclass(frozen=True)
class Features:
    encoding: Encoding | None
    fill: dict[str, float]
    """Stands for a covariate's missing values, so that no ground drops out of the design."""
    centre: FloatArray
    scale: FloatArray

    @classmethod
    def learn(cls, reader: CellReader, cells: int) -> tuple[Self, FloatArray]:
        """From a lattice of about that many cells, which are returned too."""
        places = reader.places_at(*reader.sample(cells))
        fill = {
            name: float(np.quantile(known, 0.5, method="lower")) if len(known) else 0.0
            for name, values in places.covariates.items()
            for known in [values[np.isfinite(values)]]
        }
        encoding = Encoding.fit(_filled(places, fill)) if fill else None
        unscaled = cls(encoding, fill, np.zeros(1), np.ones(1))
        raw = unscaled._columns(places)
        centre, sd = raw.mean(axis=0), raw.std(axis=0)
        if encoding is None:
            scale = np.full(2, sd.max() or 1)
        else:
            kinds = np.array(list(encoding.kinds.values()))[encoding.covariate_of_column]
            varies = sd > 1e-6 * np.abs(centre)
            scale = np.where(varies, np.where(kinds == "continuous", sd, 1), np.inf)
        features = replace(unscaled, centre=centre, scale=scale)
        return features, features.of(places)

    def of(self, places: Places) -> FloatArray:
        scaled = (self._columns(places) - self.centre) / self.scale
        return scaled.clip(-_FURTHEST_SDS, _FURTHEST_SDS) if self.encoding else scaled

    def _columns(self, places: Places) -> FloatArray:
        if self.encoding is None:
            return np.column_stack([places.x, places.y])
        return self.encoding.matrix(_filled(places, self.fill)).astype(float)


def _filled(places: Places, fill: dict[str, float]) -> Places:
    for name, value in fill.items():
        own = places.covariates[name]
        places = places.with_covariate(name, np.where(np.isfinite(own), own, value))
    return places
