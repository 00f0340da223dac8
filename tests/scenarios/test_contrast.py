"""The survey's own ratio, on synthetic surveys whose cropland lies on the richer ground."""

import numpy as np
import pytest
from scipy.special import expit

from socmap.scenarios.change import ChangeModel, Slice
from socmap.scenarios.contrast import like_ground_contrast
from socmap.spatial.interpolator import Places

TRUE_RATIO = 1.3
SURVEYS = 300


def smooth_field(rng, xy, scale_m):
    waves = rng.normal(0, 1 / scale_m, (2, 50))
    return np.sqrt(2 / 50) * np.cos(xy @ waves + rng.uniform(0, 2 * np.pi, 50)).sum(axis=1)


def synthetic_survey(seed, count=250):
    """Farmers prefer low ground and soil 1. Their choice and the stock also vary in patches."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 20_000, (count, 2))
    height = smooth_field(rng, xy, 2000)
    soil = (smooth_field(rng, xy, 1500) > 0).astype(float)
    is_crop = rng.random(count) < expit(-1.2 * height + soil - 0.5 + smooth_field(rng, xy, 1000))
    ground = -0.25 * height + 0.03 * height**2 + 0.2 * soil + 0.15 * smooth_field(rng, xy, 1500)
    stock = 6 * np.exp(ground + rng.normal(0, 0.2, count)) / np.where(is_crop, TRUE_RATIO, 1)
    return Places(*xy.T, {"height": height, "soil": soil}, {"soil": "categorical"}), stock, is_crop


def covers_the_truth(ratio):
    """By the limits that a run would give a large region's change."""
    model = ChangeModel.of([Slice({(0, 30): 1}, [ratio])], years=None, scatter=0)
    change = model.at(np.array([1]), np.ones((1, 1)), np.zeros((1, 1)))
    low, high = change.spread.limits(change.mean, (-np.inf, np.inf))
    return low[0] <= TRUE_RATIO - 1 <= high[0]


def test_it_is_unbiased_and_covers_where_the_plain_means_do_not():
    ratios, plain, plain_covers = [], [], []
    for seed in range(SURVEYS):
        ground, stock, is_crop = synthetic_survey(seed)
        ratios.append(like_ground_contrast(ground, stock, is_crop, ~is_crop).ratio)
        grass, crop = stock[~is_crop], stock[is_crop]
        plain.append(grass.mean() / crop.mean())
        sd = np.sqrt(sum(one.var(ddof=1) / len(one) / one.mean() ** 2 for one in (grass, crop)))
        plain_covers.append(abs(np.log(plain[-1] / TRUE_RATIO)) < 1.645 * sd)
    values = np.array([one.value for one in ratios])
    coverage = np.mean([covers_the_truth(one) for one in ratios])
    standard_error = values.std() / np.sqrt(SURVEYS)
    print(values.mean(), standard_error, coverage, np.mean(plain), np.mean(plain_covers))
    assert abs(values.mean() - TRUE_RATIO) < 2 * standard_error
    assert 0.85 <= coverage <= 0.95
    assert np.mean(plain) < 1.15
    assert np.mean(plain_covers) < 0.5


def test_converting_back_undoes_it():
    ground, stock, is_crop = synthetic_survey(0)
    there = like_ground_contrast(ground, stock, is_crop, ~is_crop).ratio
    back = like_ground_contrast(ground, stock, ~is_crop, is_crop).ratio
    assert (there.times(back).value, there.times(back).sd) == pytest.approx((1, 0), abs=1e-6)


@pytest.mark.parametrize("by", ["height", "soil", "position"])
def test_uses_on_separate_ground_have_no_contrast(by):
    for seed in range(10):
        ground, stock, _ = synthetic_survey(seed)
        values = ground.x if by == "position" else ground.covariates[by]
        is_crop = values > values.mean()
        assert like_ground_contrast(ground, stock, is_crop, ~is_crop) is None
