"""What the depth increments cannot show: an error that all sites share, and more sites do not cut.

Where a limit falls inside an increment, the carbon above it is interpolated. The sites of one
survey have much the same profile, so they all err the same way. The unknown shape is taken to be a
random walk of the carbon content down the profile, the same at every site. Two cores that are cut
alike then cancel in a change, and two that are cut differently do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.monitoring.cores import Core, Cut

Cuts = tuple[Cut, Cut] | None
"""At a layer's top and bottom."""
_STEPS = 200
# An assumption: the shape may change between campaigns, as when ploughing stops. Without it, any
# thick increment that both surveys share would seem to say exactly where the change lies.
_CAMPAIGNS_OWN_SHARE = 0.15
# A spline leans on the next increment, by 2 − √3 if they are equally thick. So cuts on either side
# of one boundary share part of their error.
_PULL_OF_A_NEIGHBOUR = 2 - 3**0.5


@dataclass(frozen=True)
class IncrementErrors:
    loadings: FloatArray
    """A row for each core: its error for a step of the walk at each of the depths."""
    off_spline: FloatArray
    campaign: IntArray

    @classmethod
    def of(cls, cuts: Sequence[Cuts], scale: FloatArray, campaign: IntArray) -> Self:
        """Places are divided by each core's `scale`, so that light and dense sites line up."""
        loadings, off_spline = np.zeros((len(cuts), _STEPS)), np.zeros(len(cuts))
        inside = [
            (row, sign, cut)
            for row, pair in enumerate(cuts)
            for sign, cut in zip((-1, 1), pair or (), strict=False)
            if cut.bottom > cut.top
        ]
        deepest = max((cut.neighbours[1] / scale[row] for row, _, cut in inside), default=0)
        steps = (np.arange(_STEPS) + 0.5) / _STEPS * deepest
        for row, sign, cut in inside:
            loadings[row] += sign * cut.sd_kg_m2 * _response(cut, steps * scale[row])
            off_spline[row] += sign * cut.off_spline_kg_m2
        return cls(loadings, off_spline, campaign)

    def times(self, factor: float) -> Self:
        return replace(self, loadings=factor * self.loadings, off_spline=factor * self.off_spline)

    def variance(self, weights: FloatArray) -> float:
        """Of Σ weight × stock, over the cores."""
        by_campaign = np.array(
            [(weights * (self.campaign == one)) @ self.loadings for one in np.unique(self.campaign)]
        )
        lasting = np.sum(by_campaign.sum(axis=0) ** 2)
        own = _CAMPAIGNS_OWN_SHARE**2 * np.sum(by_campaign**2)
        return float(lasting + own + (weights @ self.off_spline) ** 2)


def _response(cut: Cut, steps: FloatArray) -> FloatArray:
    """How much a step in the content at each place moves the carbon above the cut; of length 1."""
    above = np.clip(np.minimum(steps, cut.at) - cut.top, 0, None)
    below = np.clip(cut.bottom - np.maximum(steps, cut.at), 0, None)
    response = above * below
    if not response.any():
        return np.eye(1, len(steps), int(np.abs(steps - cut.at).argmin()))[0]
    share = (cut.at - cut.top) / (cut.bottom - cut.top)
    upper = np.interp(steps, [cut.neighbours[0], cut.top], [0, 1 - share], left=0, right=0)
    lower = np.interp(steps, [cut.bottom, cut.neighbours[1]], [share, 0], left=0, right=0)
    response -= _PULL_OF_A_NEIGHBOUR * response.max() * (upper + lower)
    return response / np.linalg.norm(response)


def common_boundaries(
    cores: Sequence[Core], group: IntArray, campaign: IntArray
) -> list[BoolArray]:
    """Of each core's boundaries, those that most cores of its group have, in every campaign."""
    depths_mm = [np.round(1000 * core.depth_m).astype(int) for core in cores]
    kept = [np.ones(len(depths), bool) for depths in depths_mm]
    for rows in pd.Series(group).groupby(group).indices.values():
        usual = []
        for one in np.unique(campaign[rows]):
            own = [depths_mm[row] for row in rows[campaign[rows] == one]]
            depths, counts = np.unique(np.concatenate(own), return_counts=True)
            usual.append(set(depths[2 * counts > len(own)].tolist()))
        common = set.intersection(*usual)
        for row in rows:
            kept[row] = np.array([depth in common for depth in depths_mm[row].tolist()])
    return kept
