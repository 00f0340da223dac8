"""The settings of a run's models."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from socmap.spatial.forest.growing import Engine
from socmap.spatial.forest.model import Forest
from socmap.spatial.observations import Transform
from socmap.spatial.variogram.fit import Fitting, ModelChoice

# More trees would only polish a fold's score, which with these errs slightly on the safe side.
_TREES_IN_A_FOLD, _TREES_IN_A_LARGE_FOLD = 200, 100
LARGE_SURVEY = 1000
"""With more sites than this, validation is most of a run's time, and is made lighter."""


@dataclass(frozen=True)
class ModelSettings:
    method: str = "auto"
    trees: int = 500
    selection: Literal["none", "boosting"] = "none"
    covariates_per_split: int | Literal["tune"] | None = None
    engine: Engine = "socmap"
    secondary: tuple[str, ...] = ()
    drift: tuple[str, ...] = ()
    variogram: ModelChoice = "exponential"
    fitting: Fitting = "reml"
    anisotropy: bool = False
    transform: Transform = "none"
    members: tuple[str, ...] | None = None
    own_learners: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The user's, as `OwnLearner`s."""
    seed: int = 0
    workers: int = dataclasses.field(default=1, compare=False)
    """Threads that grow the trees. They never change a result."""

    def for_a_fold(self, sites: int) -> Self:
        most = _TREES_IN_A_LARGE_FOLD if sites > LARGE_SURVEY else _TREES_IN_A_FOLD
        return replace(self, trees=min(self.trees, most), workers=1)

    def forest(self) -> Forest:
        return Forest(
            self.trees,
            self.seed,
            self.selection,
            self.covariates_per_split,
            workers=self.workers,
            engine=self.engine,
        )

    @property
    def field(self) -> dict[str, Any]:
        """What every kind of kriging takes."""
        options = {"fitting": self.fitting, "anisotropy": self.anisotropy, "seed": self.seed}
        return {"model": self.variogram, **options}
