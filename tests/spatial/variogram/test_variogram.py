from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from socmap.exceptions import InputError
from socmap.spatial.variogram.models import Variogram
from socmap.spatial.variogram.sample import sample_variogram
from tests.support.kriging import correlation_by_numpy, fit_variogram, scattered, simulate, survey

SHAPES = [("exponential", 1.5), ("spherical", 1.5), ("gaussian", 1.5)]
SHAPES += [("matern", smoothness) for smoothness in (0.5, 1.5, 2.5)]


def parameters(variogram):
    return np.array([variogram.nugget, variogram.partial_sill, variogram.range_m])


@pytest.mark.parametrize(("model", "smoothness"), SHAPES)
@pytest.mark.parametrize("range_m", [3.0, 700.0, 1e6])
def test_the_kernel_equals_numpy(model, smoothness, range_m):
    places, _ = scattered(101)
    variogram = Variogram(model, 0, 1, range_m, smoothness, azimuth_deg=110, range_ratio=0.3)
    matrix = variogram.correlation_matrix(places.x, places.y)
    assert_allclose(matrix, correlation_by_numpy(variogram, places.x, places.y), atol=1e-13)
    assert (matrix.diagonal() == 1).all()


def test_the_nugget_is_in_the_covariance_at_zero_only():
    covariance = Variogram("exponential", 1, 2, 100).covariance([0, 1e-9, 100])
    assert_allclose(covariance, [3, 2, 2 / np.e])


@pytest.mark.parametrize(
    "fault",
    [
        {"model": "cubic"},
        {"nugget": -1},
        {"partial_sill": np.nan},
        {"range_m": 0},
        {"smoothness": 1},
        {"range_ratio": 2},
    ],
)
def test_an_invalid_variogram_is_refused(fault):
    with pytest.raises(InputError, match=f"variogram's {next(iter(fault))} is"):
        replace(Variogram("exponential", 1, 2, 100), **fault)


def test_directions_keep_their_own_pairs():
    x, y = np.array([0.0, 0, 10]), np.array([0.0, 10, 0])
    sample = sample_variogram(x, y, np.array([0, 2, 6]), cutoff_m=15, bins=1, directions=4)
    assert sample.azimuth_deg.tolist() == [0, 90, 135]
    assert sample.gamma.ravel().tolist() == [2, 18, 8]


@pytest.mark.parametrize("model", ["exponential", "spherical", "gaussian"])
def test_reml_with_errors_maximises_the_likelihood_of_contrasts(model):
    places, values = survey(90)
    errors = np.random.default_rng(0).uniform(0, 4, 90)
    drift = places.covariates["elevation"].astype(float)
    contrasts = np.linalg.svd(np.column_stack([np.ones(90), drift]))[0][:, 2:]

    def deviance(logs):
        trial = Variogram(model, *np.exp(logs))
        covariance = trial.partial_sill * correlation_by_numpy(trial, places.x, places.y)
        covariance = contrasts.T @ (covariance + np.diag(trial.nugget + errors)) @ contrasts
        draws = values @ contrasts
        return np.linalg.slogdet(covariance)[1] + draws @ np.linalg.solve(covariance, draws)

    fitted = np.log(parameters(fit_variogram(places.x, places.y, values, drift, errors, model)))
    best = minimize(deviance, fitted + 0.02, method="Nelder-Mead")
    assert deviance(fitted) == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize("fitting", ["reml", "wls"])
def test_a_large_survey_gives_back_its_variogram_without_the_measurement_error(fitting):
    places, _ = scattered(1500)
    truth = Variogram("spherical", 1.0, 3.0, 1000)
    rng = np.random.default_rng(1)
    errors = rng.uniform(0, 2, 1500)
    values = simulate(truth, places.x, places.y, 0) + rng.normal(0, np.sqrt(errors))
    fitted = fit_variogram(places.x, places.y, values, None, errors, "spherical", fitting)
    assert_allclose(parameters(fitted), parameters(truth), rtol=0.3)


@pytest.mark.parametrize("fitting", ["reml", "wls"])
def test_anisotropy_is_found(fitting):
    places, _ = scattered(500)
    truth = Variogram("exponential", 0.05, 1, 1500, azimuth_deg=120, range_ratio=0.25)
    values = simulate(truth, places.x, places.y, 0)
    fitted = fit_variogram(places.x, places.y, values, fitting=fitting, anisotropy=True)
    assert fitted.azimuth_deg == pytest.approx(120, abs=15)
    assert 0.12 < fitted.range_ratio < 0.5


def test_auto_and_matern_tell_smooth_from_rough():
    places, _ = scattered(250)
    x, y = places.x, places.y
    smooth = simulate(Variogram("gaussian", 0.01, 1, 1500), x, y, 0)
    rough = simulate(Variogram("exponential", 0.01, 1, 1500), x, y, 0)
    assert fit_variogram(x, y, smooth, model="auto").model == "gaussian"
    assert fit_variogram(x, y, rough, model="auto").model in ("exponential", "spherical")
    assert fit_variogram(x, y, smooth, model="matern").smoothness == 2.5
    assert fit_variogram(x, y, rough, model="matern").smoothness == 0.5


@pytest.mark.parametrize("fitting", ["reml", "wls"])
@pytest.mark.parametrize("factor", [1e-6, 1e7])
def test_a_fit_does_not_change_with_the_units(fitting, factor):
    places, values = survey(150)
    drift, errors = places.covariates["elevation"].astype(float), np.full(150, 2.0)
    first = fit_variogram(places.x, places.y, values, drift, errors, fitting=fitting)
    x, y = places.x / 0.3048 + 5e5, places.y / 0.3048 + 7e6
    second = fit_variogram(x, y, values * factor, drift / 1000, errors * factor**2, fitting=fitting)
    assert_allclose(
        parameters(second) / [factor**2, factor**2, 1 / 0.3048], parameters(first), 1e-5
    )


def test_rows_entered_twice_do_not_remove_the_nugget():
    places, values = survey(150)
    rows = np.r_[0:150, 0:60]
    twice = fit_variogram(places.x[rows], places.y[rows], values[rows])
    assert_allclose(parameters(twice), parameters(fit_variogram(places.x, places.y, values)), 1e-3)


def test_noise_is_mostly_called_a_pure_nugget():
    places, _ = scattered(100)
    noise = np.random.default_rng(0).normal(size=(20, 100))
    fits = [fit_variogram(places.x, places.y, values) for values in noise]
    flat = [(fit, values) for fit, values in zip(fits, noise, strict=True) if not fit.partial_sill]
    assert len(flat) >= 15
    assert_allclose([fit.nugget for fit, _ in flat], [v.var(ddof=1) for _, v in flat], rtol=1e-4)
