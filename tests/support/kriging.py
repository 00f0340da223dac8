"""Synthetic surveys, and kriging written out as textbook equations to check the fast forms by."""

import numpy as np

from socmap.spatial.drift import Drift
from socmap.spatial.interpolator import Places
from socmap.spatial.observations import Observations
from socmap.spatial.variogram.fit import VariogramSettings, fit_covariance, too_many_terms

SIDE_M = 10_000.0


def wavy_field(seed, wavelength_m):
    """A random function of (x, y) with variance 1 and correlation exp(−(h / wavelength_m)²)."""
    rng = np.random.default_rng(seed)
    frequencies = rng.normal(scale=np.sqrt(2) / wavelength_m, size=(2, 60))
    phases = rng.uniform(0, 2 * np.pi, 60)
    return lambda x, y: np.cos(np.column_stack([x, y]) @ frequencies + phases).sum(1) / np.sqrt(30)


def landscape(x, y, seed=0):
    """Places with elevation and slope, and the true carbon there, which follows elevation."""
    relief = 0.7 * wavy_field(seed, 1500)(x, y) + 0.7 * wavy_field(seed + 100, 250)(x, y)
    slope = wavy_field(seed + 200, 400)(x, y)
    covariates = {"elevation": 900 + 100 * relief, "slope": 12 + 3 * slope}
    places = Places(x, y, {name: values.astype("float32") for name, values in covariates.items()})
    return places, 65 + 12 * relief - 2 * slope + 7 * wavy_field(seed + 300, 1500)(x, y)


def scattered(count, seed=0, draw=1):
    return landscape(*np.random.default_rng([seed, draw]).uniform(0, SIDE_M, (2, count)), seed)


def survey(count, seed=0):
    """Sites with noisy carbon values."""
    places, truth = scattered(count, seed, draw=0)
    return places, truth + np.random.default_rng([seed, 2]).normal(0, 3, count)


def correlation_by_numpy(variogram, x, y):
    angle = np.radians(variogram.azimuth_deg)
    east, north = x[:, None] - x, y[:, None] - y
    along = east * np.sin(angle) + north * np.cos(angle)
    across = (east * np.cos(angle) - north * np.sin(angle)) / variogram.range_ratio
    h = np.hypot(along, across) / variogram.range_m
    matern = {0.5: 1, 1.5: 1 + h, 2.5: 1 + h + h**2 / 3}[variogram.smoothness]
    return {
        "exponential": np.exp(-h),
        "spherical": np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
        "gaussian": np.exp(-(h**2)),
        "matern": matern * np.exp(-h),
    }[variogram.model]


def simulate(variogram, x, y, seed):
    covariance = variogram.partial_sill * correlation_by_numpy(variogram, x, y)
    covariance += variogram.nugget * np.eye(len(x))
    return np.linalg.cholesky(covariance) @ np.random.default_rng(seed).normal(size=len(x))


def best_linear_prediction(covariance, design, values, target, left_out=()):
    """Mean and variance of entry `target` from the others, by Lagrange's multipliers."""
    known = np.setdiff1d(np.arange(len(values)), [target, *left_out])
    zeros = np.zeros((design.shape[1],) * 2)
    system = np.block([[covariance[np.ix_(known, known)], design[known]], [design[known].T, zeros]])
    right = np.r_[covariance[target, known], design[target]]
    weights = np.linalg.solve(system, right)
    return weights[: len(known)] @ values[known], covariance[target, target] - weights @ right


def rmse(predicted, truth):
    return np.sqrt(np.mean((predicted - truth) ** 2))


def fit_variogram(
    x, y, values, drift=None, errors=None, model="exponential", fitting="reml", anisotropy=False
):
    """That of the residuals from a linear trend in `drift`, as kriging fits it."""
    columns = np.empty((0, len(x))) if drift is None else np.column_stack([drift]).T
    covariates = {f"drift {number}": column for number, column in enumerate(columns, 1)}
    places = Places(np.asarray(x, dtype=float), np.asarray(y, dtype=float), covariates)
    sites = Observations.prepare(places, values, errors)
    design = Drift.fit(sites.places, list(covariates)).design(sites.places)
    settings = VariogramSettings(model, fitting, anisotropy, 0)
    fit = fit_covariance(sites, design, settings, too_many_terms(sites, len(design) - 1))
    return fit.variogram.scaled(sites.scale.spread**2)
