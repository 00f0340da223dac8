"""The ratio of two land uses' stocks in a survey, on ground that both of them occupy.

Farmers choose their ground, so a plain difference of means is partly that of the soils. Here each
site's chance of having the other use is estimated from its ground. Sites with almost none are left
out, and the rest are weighted by it (the overlap weights of Li, Morgan and Zaslavsky) in a
regression of the log stock on the use and the ground.
"""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import LogisticRegression

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.scenarios.factors import Factor
from socmap.spatial.encoding import Encoding
from socmap.spatial.interpolator import Places

LEAST_SITES = 10
"""Of each use."""
_LEAST_CHANCE = 0.1
_BLOCKS_ALONG = 5
# So weak a penalty that uses on separate ground get chances of nearly 0 and 1.
_INVERSE_PENALTY = 1e4


@dataclass(frozen=True)
class Contrast:
    ratio: Factor
    """Its sources of error are blocks of sites, which the survey's other contrasts share."""
    sites: int


def like_ground_contrast(
    ground: Places, stock: FloatArray, is_old: BoolArray, is_new: BoolArray
) -> Contrast | None:
    """New over old. None if too few sites of either use lie on ground like the other's."""
    rows = _in_shared_classes(ground, is_old & (stock > 0), is_new & (stock > 0))
    if not _are_enough(is_new[rows]):
        return None
    terms = _terms(ground.take(rows))
    chooser = LogisticRegression(C=_INVERSE_PENALTY, solver="newton-cholesky")
    chance = chooser.fit(terms, is_new[rows]).predict_proba(terms)[:, 1]
    # Where a line parts the two uses, the sites along it have even chances but no counterparts.
    if chance[is_new[rows]].min() > chance[~is_new[rows]].max():
        return None
    is_alike = np.minimum(chance, 1 - chance) >= _LEAST_CHANCE
    rows, terms, chance = rows[is_alike], terms[is_alike], chance[is_alike]
    if not _are_enough(is_new[rows]):
        return None

    root = np.sqrt(np.where(is_new[rows], 1 - chance, chance))
    design = root[:, None] * np.column_stack([is_new[rows], np.ones(len(rows)), terms])
    logs = root * np.log(stock[rows])

    def effect(kept: BoolArray) -> float:
        return float(np.linalg.lstsq(design[kept], logs[kept], rcond=1e-6)[0][0])

    # Neighbours err together, so the jackknife leaves out whole blocks of them.
    block = _blocks(ground)[rows]
    blocks = np.unique(block)
    if min(len(np.unique(block[is_new[rows] == use])) for use in (False, True)) < 3:
        return None
    whole = effect(np.ones(len(rows), bool))
    scale = np.sqrt(1 - 1 / len(blocks))
    errors = {f"block {one}": float(scale * (effect(block != one) - whole)) for one in blocks}
    return Contrast(Factor(float(np.exp(whole)), errors), len(rows))


def _are_enough(is_new: BoolArray) -> bool:
    return bool(min(is_new.sum(), (~is_new).sum()) >= LEAST_SITES)


def _in_shared_classes(ground: Places, is_old: BoolArray, is_new: BoolArray) -> IntArray:
    """A soil that has only one of the uses says nothing of their ratio."""
    kept = is_old | is_new
    for name, codes in ground.covariates.items():
        if ground.kind(name) == "categorical":
            kept &= np.isin(codes, codes[is_old]) & np.isin(codes, codes[is_new])
    return np.flatnonzero(kept)


def _terms(ground: Places) -> FloatArray:
    """The covariates, and a quadratic surface in position."""
    x, y = _standardised(ground.xy).T
    covariates = Encoding.fit(ground).matrix(ground)
    return _standardised(np.column_stack([covariates, x, y, x * x, x * y, y * y]))


def _standardised(columns: FloatArray) -> FloatArray:
    sd = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(sd > 0, sd, 1)


def _blocks(ground: Places) -> IntArray:
    """Compact, with equal numbers of sites."""
    block = np.empty(len(ground), np.int64)
    strips = np.array_split(np.lexsort([ground.y, ground.x]), _BLOCKS_ALONG)
    for across, strip in enumerate(strips):
        from_south = strip[np.argsort(ground.y[strip], kind="stable")]
        for along, rows in enumerate(np.array_split(from_south, _BLOCKS_ALONG)):
            block[rows] = across * _BLOCKS_ALONG + along
    return block
