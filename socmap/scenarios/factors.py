"""Stock factors, their ratios, and the depths for which they hold."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, permutations

DepthCm = tuple[float, float]


@dataclass(frozen=True)
class Factor:
    """A factor, or a ratio of two. An error that both sides of a ratio have cancels.

    >>> tilled = Factor(0.8, {"cropland": 0.06})
    >>> untilled = tilled.times(Factor(1.1, {"no_till": 0.02}))
    >>> ratio = untilled.over(tilled)
    >>> round(ratio.value, 6), round(ratio.sd, 6)
    (1.1, 0.022)
    """

    value: float
    errors: Mapping[str, float] = field(default_factory=dict)
    """The relative sd that it owes to each independent source, with its sign."""

    @property
    def sd(self) -> float:
        return self.value * math.hypot(*self.errors.values())

    def times(self, other: "Factor") -> "Factor":
        return Factor(self.value * other.value, self._errors_with(other, 1))

    def over(self, other: "Factor") -> "Factor":
        return Factor(self.value / other.value, self._errors_with(other, -1))

    def _errors_with(self, other: "Factor", sign: int) -> dict[str, float]:
        sources = sorted({*self.errors, *other.errors})
        return {one: self.errors.get(one, 0) + sign * other.errors.get(one, 0) for one in sources}


ByDepth = Mapping[DepthCm, Factor]
"""One land use's factors. Their depths do not overlap."""


def factor_for(depth_cm: DepthCm, factors: ByDepth) -> Factor | None:
    """The one that holds throughout these depths. None is ever extended beyond its own."""
    for (top, bottom), factor in factors.items():
        if top <= depth_cm[0] and depth_cm[1] <= bottom:
            return factor
    return None


def slices_of(depth_cm: DepthCm, land_uses: Iterable[ByDepth]) -> list[DepthCm]:
    """The depths, cut wherever a factor starts or ends.

    >>> slices_of((0, 100), [{(0, 30): Factor(1)}])
    [(0, 30), (30, 100)]
    """
    ends = {end for factors in land_uses for depths in factors for end in depths}
    inner = sorted(end for end in ends if depth_cm[0] < end < depth_cm[1])
    return list(pairwise([depth_cm[0], *inner, depth_cm[1]]))


def from_mapped(depth_cm: DepthCm, mapped: Sequence[DepthCm]) -> dict[DepthCm, int] | None:
    """A slice's stock as one mapped stock, or as one less another.

    >>> from_mapped((30, 100), [(0, 30), (0, 100)])
    {(0, 100): 1, (0, 30): -1}
    """
    if depth_cm in mapped:
        return {depth_cm: 1}
    for whole, part in permutations(mapped, 2):
        is_below = whole[0] == part[0] and (part[1], whole[1]) == depth_cm
        is_above = whole[1] == part[1] and (whole[0], part[0]) == depth_cm
        if is_below or is_above:
            return {whole: 1, part: -1}
    return None
