"""The trend against least squares and known truths. The surveys are synthetic."""

import numpy as np
import pytest

from socmap.spatial.interpolator import Places
from socmap.uncertainty.trend.model import Trend


def ground(seed, count):
    x, y, height = np.random.default_rng(seed).uniform(0, 1000, (3, count))
    return Places(x, y, {"height": height})


def fitted(sites, values, **options):
    return Trend.fit(sites, values, np.arange(len(sites)) % 5, ground(99, 2000), **options)


def test_with_many_sites_it_gives_the_slope_and_error_of_least_squares():
    sites = ground(0, 2000)
    height = sites.covariates["height"]
    values = -3 + height / 100 + np.random.default_rng(1).normal(0, 2, 2000)
    trend = fitted(sites, values, can_be_negative=True)
    ends = Places(np.full(2, 500.0), np.full(2, 500.0), {"height": np.array([0.0, 1000.0])})
    (found,) = trend.at(ends, np.zeros(2))
    (slope, _), covariance = np.polyfit(height, values, 1, cov=True)
    rise = found.size[0] * (found.terms[:, 1] - found.terms[:, 0])
    assert np.diff(found.shift).item() == pytest.approx(1000 * slope, rel=0.01)
    assert np.linalg.norm(trend.root @ rise) == pytest.approx(
        1000 * covariance[0, 0] ** 0.5, rel=0.05
    )


@pytest.mark.parametrize(("power", "undo"), [(0, np.exp), (0.5, np.square), (1, np.positive)])
def test_it_finds_the_scale_on_which_the_values_are_normal(power, undo):
    sites = ground(2, 600)
    scores = 2 + sites.covariates["height"] / 300 + np.random.default_rng(3).normal(0, 0.4, 600)
    assert fitted(sites, undo(scores)).scale.power == power


@pytest.mark.parametrize("values", [[4, 4, 4, 4], [0, 0, 0, 0], [0, 0, 0, 9], [1, 2], [3]])
def test_the_smallest_and_dullest_surveys_give_finite_errors(values):
    trend = fitted(ground(4, len(values)), np.array(values, float))
    assert np.isfinite(trend.untested_variance(ground(5, 10), np.full(10, 2.0))).all()
