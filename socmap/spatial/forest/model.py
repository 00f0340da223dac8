"""Random forest regression on the covariates."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.notices import Notice, note
from socmap.scores import score
from socmap.spatial.encoding import Encoding
from socmap.spatial.forest.growing import Engine, grow_trees
from socmap.spatial.forest.out_of_bag import out_of_bag_sums, rise_in_error
from socmap.spatial.forest.selection import columns_per_split, resampled_rmse, select_by_boosting
from socmap.spatial.forest.sweep import predict_trees
from socmap.spatial.interpolator import Places

# Importances settle long before this many pairs of a tree and a site that it left out.
_MOST_PAIRS_FOR_IMPORTANCES = 300_000


@dataclass(eq=False)
class Forest:
    """The mean of regression trees, each grown on a bootstrap sample of the sites (Breiman 2001).

        mean = Σ tree(covariates) / T,    variance = Σ (tree − mean)² / T

    The mean is in the unit of the values; the variance, in its square, is not yet an error. A split
    takes the cut that most lowers the squared error, among `covariates_per_split` drawn at random:
    a third of them by default. `min_leaf` counts distinct sites. Selection and tuning are part of
    `fit`, so a validation fold repeats them.

    >>> height = np.arange(100, dtype="float32")
    >>> sites = Places(np.zeros(100), np.zeros(100), {"height": height})
    >>> forest = Forest(trees=50).fit(sites, np.where(height < 50, 2.0, 8.0))
    >>> forest.predict(sites.take(np.array([10, 90]))).tolist()
    [2.0, 8.0]
    """

    trees: int = 500
    seed: int = 0
    selection: Literal["none", "boosting"] = "none"
    covariates_per_split: int | Literal["tune"] | None = None
    min_leaf: int = 1
    workers: int = 1
    engine: Engine = "socmap"
    random_cuts: bool = False

    def fit(
        self, places: Places, values: FloatArray, error_variance: FloatArray | None = None
    ) -> Self:
        """Every site has the same weight: `error_variance` is not used."""
        self._values = np.array(values, dtype=np.float64)
        self._check(places)
        self.warnings: list[Notice] = []
        self._offered = sorted(places.covariates)
        self._encoding = Encoding.fit(places.only(self._select(places)))
        self._matrix = np.ascontiguousarray(self._encoding.matrix(places))
        self._per_split, self._tuning = self._choose_covariates_per_split()
        tried = columns_per_split(self._per_split, len(self.selected), self._matrix.shape[1])
        rules = self.trees, tried, self.min_leaf, [self.seed], self.workers, self.engine
        self._trees, self._left_out = grow_trees(
            self._matrix, self._values, *rules, self.random_cuts
        )
        self._importances: dict[str, float] | None = None
        self.held_out = self._predict_out_of_bag()
        return self

    @property
    def selected(self) -> list[str]:
        """The covariates that prediction needs."""
        return self._encoding.names

    def predict(self, places: Places) -> FloatArray:
        return self.predict_with_variance(places)[0]

    def predict_with_variance(self, places: Places) -> tuple[FloatArray, FloatArray]:
        """The mean of the trees' predictions, and the variance between them."""
        return predict_trees(self._trees, self._encoding.matrix(places))

    def importances(self) -> dict[str, float]:
        """Each covariate's share of the rise in the trees' out-of-bag error when it is shuffled.

        Largest first. The shares add up to 1, and are equal if no covariate helps. A covariate
        that was not selected has 0.
        """
        if self._importances is None:
            rise = np.maximum(self._rise_in_error(), 0)
            shares = rise / rise.sum() if rise.any() else np.full(len(rise), 1 / len(rise))
            named = dict.fromkeys(self._offered, 0.0)
            named.update(zip(self.selected, shares.tolist(), strict=True))
            self._importances = dict(sorted(named.items(), key=lambda item: -item[1]))
        return dict(self._importances)

    def describe(self) -> dict[str, Any]:
        scores = score(self._values, self.held_out)
        boosted = ", on covariates chosen by boosting" * (
            self.selection == "boosting" and not self.warnings
        )
        return {
            "method": "random_forest",
            "title": "random forest",
            "sentences": [f"The forest has {self.trees:,} trees{boosted}."],
            "trees": self.trees,
            "engine": self.engine,
            "min_leaf": self.min_leaf,
            "covariates_per_split": self._per_split,
            "tuning": [
                {"covariates_per_split": count, "rmse": rmse}
                for count, rmse in self._tuning.items()
            ],
            "selection": self.selection,
            "selected": self.selected,
            "oob_r2": scores["r2"],
            "oob_rmse": scores["rmse"],
            "importances": self.importances(),
        }

    def _check(self, places: Places) -> None:
        counts = {"trees": self.trees, "min_leaf": self.min_leaf, "workers": self.workers}
        if isinstance(self.covariates_per_split, int):
            counts["covariates_per_split"] = self.covariates_per_split
        for name, count in counts.items():
            if count < 1:
                raise InputError(f"A forest's {name} is {count}, but must be 1 or more.")
        if self.engine not in get_args(Engine):
            raise InputError(f"The forest's engine is {self.engine!r}; use 'socmap' or 'sklearn'.")
        if not places.covariates:
            raise InputError("A forest needs at least one covariate. Add one, or use kriging.")
        if len(places) < 2:
            raise InputError(f"A forest needs at least 2 sites, but there are {len(places)}.")
        if self._values.shape != (len(places),) or not np.isfinite(self._values).all():
            raise ValueError("A forest needs one finite value per site.")

    def _select(self, places: Places) -> list[str]:
        if self.selection == "none":
            return self._offered
        encoding = Encoding.fit(places)
        chosen = select_by_boosting(
            encoding.matrix(places), encoding.covariate_of_column, self._values, self.seed
        )
        if len(chosen) == 0:
            self.warnings.append(
                note(
                    "selection_failed",
                    "Boosting found no covariate with a linear effect, so the forest keeps "
                    "them all.",
                    "Set surface.selection to none.",
                )
            )
            return self._offered
        return [encoding.names[position] for position in chosen]

    def _choose_covariates_per_split(self) -> tuple[int, dict[int, float]]:
        covariates = len(self.selected)
        if self.covariates_per_split == "tune":
            rmse = resampled_rmse(self._matrix, self._values, covariates, self.min_leaf, self.seed)
            return min(rmse, key=rmse.__getitem__), rmse
        return min(covariates, self.covariates_per_split or max(1, round(covariates / 3))), {}

    def _predict_out_of_bag(self) -> FloatArray:
        total, votes = out_of_bag_sums(self._trees, self._left_out, self._matrix)
        # With very few trees a site can be in every bag; it gets the mean of the other sites.
        others = (self._values.sum() - self._values) / (len(self._values) - 1)
        return np.divide(total, votes, out=others, where=votes > 0)

    def _rise_in_error(self) -> FloatArray:
        left_out = self._left_out[
            : math.ceil(_MOST_PAIRS_FOR_IMPORTANCES * math.e / len(self._values))
        ]
        covariates = np.arange(len(self.selected) + 1)
        first_column = np.searchsorted(self._encoding.covariate_of_column, covariates)
        state = np.random.SeedSequence([self.seed, 1]).generate_state(1, np.uint64)
        return rise_in_error(self._trees, left_out, self._matrix, self._values, first_column, state)
