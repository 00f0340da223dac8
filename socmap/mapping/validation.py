"""Cross-validation: every site predicted by models that have not seen its fold."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.mapping.drivers import Probes
from socmap.mapping.ground import Modelled

_RIVAL, _FOLD = "rival ", "fold "


@dataclass(frozen=True)
class FoldResult:
    """One target at one fold's sites."""

    modelled: Modelled
    rivals: Mapping[str, FloatArray] = field(default_factory=dict)
    """The means of other methods, to compare with."""
    at_every_site: FloatArray | None = None
    """From a model that saw neither the fold nor that site's own value."""
    probes: Probes | None = None


HoldOut = Callable[[BoolArray], Mapping[str, FoldResult]]
"""Fits without the sites that are marked, and gives each target's result at them."""


@dataclass(frozen=True)
class HeldOut:
    """One target at every site. It is NaN at the sites of fold -1, which are never held out."""

    fold: IntArray
    predicted: FloatArray
    variance: FloatArray
    rivals: Mapping[str, FloatArray] = field(default_factory=dict, compare=False)
    by_fold: Mapping[int, FloatArray] = field(default_factory=dict, compare=False)
    """Each fold's `at_every_site`."""
    probes: Sequence[Probes] = field(default=(), compare=False)
    """They are not part of the table."""

    def as_table(self) -> pd.DataFrame:
        columns = {"fold": self.fold, "predicted": self.predicted, "variance": self.variance}
        columns |= {_RIVAL + name: values for name, values in self.rivals.items()}
        columns |= {f"{_FOLD}{number}": values for number, values in self.by_fold.items()}
        return pd.DataFrame(columns)

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        def starting(prefix: str) -> dict[str, FloatArray]:
            names = [name for name in table.columns if name.startswith(prefix)]
            return {name.removeprefix(prefix): table[name].to_numpy() for name in names}

        own = (table[name].to_numpy() for name in ("fold", "predicted", "variance"))
        by_fold = {int(number): values for number, values in starting(_FOLD).items()}
        return cls(next(own), next(own), next(own), starting(_RIVAL), by_fold)


def cross_validate(
    hold_out: HoldOut,
    fold: IntArray,
    each: Callable[[HoldOut, list[BoolArray]], Iterable[Mapping[str, FoldResult]]] = map,
) -> dict[str, HeldOut]:
    """By the target's name. `each` may spread the folds over workers."""
    numbers = np.unique(fold[fold >= 0]).tolist()
    tests = [fold == number for number in numbers]
    results = list(each(hold_out, tests))

    def at_sites(parts: Iterable[FloatArray]) -> FloatArray:
        values = np.full(len(fold), np.nan)
        for test, part in zip(tests, parts, strict=True):
            values[test] = part
        return values

    def joined(folds: list[FoldResult]) -> HeldOut:
        everywhere = zip(numbers, (one.at_every_site for one in folds), strict=True)
        return HeldOut(
            fold=fold,
            predicted=at_sites(one.modelled.mean for one in folds),
            variance=at_sites(one.modelled.variance for one in folds),
            rivals={name: at_sites(one.rivals[name] for one in folds) for name in folds[0].rivals},
            by_fold={number: values for number, values in everywhere if values is not None},
            probes=[one.probes for one in folds if one.probes],
        )

    return {name: joined([result[name] for result in results]) for name in results[0]}
