"""Replicate samples combined into layers, with the error of each layer's carbon density.

The errors describe one sample, as in Wiese's Eq. 6-5: the spread of the replicates is not divided
by their number.
"""

from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.soil.density import ROCK_DENSITY_G_CM3, stones_by_volume

# Relative sd between neighbouring cores, for a survey with no replicates; see docs/survey.md.
DEFAULT_RELATIVE_SD = {"soc": 0.2, "bulk_density": 0.1}
ERRORS = ("cv_sd_kg_m3", "sd_published", "sd_monte_carlo", "sd_ptf", "sd_ptf_shared")
_SOC, _DENSITY, _STONES_BY_MASS, _STONES_BY_VOLUME = range(4)
_DRAWS = 256
_LAYERS_PER_BATCH = 1000


def combine_replicates(samples: pd.DataFrame, surface_bottom_m: float) -> tuple[pd.DataFrame, Any]:
    """One row per site and depth range, and JSON facts on the variance between replicates.

    `samples` is sorted by code, top_m and bottom_m. Cv is the mean of the samples' own Cv.
    `cv_sd_kg_m3` is √(J·Σ·Jᵀ), with Σ the covariance of carbon, density and stones over the
    replicates plus the laboratory's and the pedotransfer's variance. `sd_published` is Eq. 6-5.
    `sd_monte_carlo` draws from the same Σ, for layers that reach into the surface layer;
    deeper ones repeat `cv_sd_kg_m3`.
    """
    depths = samples[["code", "top_m", "bottom_m"]]
    starts = np.flatnonzero(np.r_[True, (np.diff(depths.to_numpy(), axis=0) != 0).any(axis=1)])
    counts = np.diff(starts, append=len(samples))

    def mean(values: Any) -> FloatArray:
        return (np.add.reduceat(np.asarray(values, float), starts).T / counts).T

    layers = depths.iloc[starts].reset_index(drop=True)
    for name in ("cv_kg_m3", "soc_pct", "bulk_density_g_cm3", "stones_volume_fraction"):
        layers[name] = mean(samples[name])
    by_mass = samples["stones_mass_fraction"].to_numpy()
    by_volume = np.where(by_mass > 0, 0, samples["stones_volume_fraction"])
    inputs = np.column_stack([samples[["soc_pct", "bulk_density_g_cm3"]], by_mass, by_volume])
    centre = mean(inputs)
    covariance, freedom = _replicate_covariance(inputs, centre, starts, counts)
    near_surface = layers["top_m"].to_numpy() < surface_bottom_m
    facts = _borrow_covariance(covariance, centre, freedom, near_surface)

    ptf_sd = mean(samples["bulk_density_sd_g_cm3"])
    covariance[:, _SOC, _SOC] += mean(samples["soc_rmse_pct"] ** 2)
    covariance[:, _DENSITY, _DENSITY] += ptf_sd**2
    as_published = mean(samples["as_published"]) > 0.5
    slopes = _slopes(centre, as_published)
    variance = np.einsum("ni,nij,nj->n", slopes, covariance, slopes)
    layers["cv_sd_kg_m3"] = np.sqrt(np.maximum(variance, 0))
    relative = _divide(np.diagonal(covariance, axis1=1, axis2=2), centre**2)
    layers["sd_published"] = layers["cv_kg_m3"] * np.sqrt(relative.sum(axis=1))
    simulated = layers["cv_sd_kg_m3"].to_numpy(copy=True)
    simulated[near_surface] = _simulated_sd(
        centre[near_surface], covariance[near_surface], as_published[near_surface]
    )
    layers["sd_monte_carlo"] = simulated
    layers["sd_ptf"] = abs(slopes[:, _DENSITY]) * ptf_sd
    layers["sd_ptf_shared"] = abs(slopes[:, _DENSITY]) * mean(samples["shared_sd_g_cm3"])
    return layers, facts


def _divide(above: FloatArray, below: FloatArray) -> FloatArray:
    """A term whose mean is 0 is left out."""
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 1e-30)


def _replicate_covariance(
    inputs: FloatArray, centre: FloatArray, starts: IntArray, counts: IntArray
) -> tuple[FloatArray, IntArray]:
    deviation = inputs - np.repeat(centre, counts, axis=0)
    covariance = np.empty((len(starts), 4, 4))
    for index in range(4):
        covariance[:, index] = np.add.reduceat(deviation * deviation[:, [index]], starts)
    # Rows that agree in everything are one sample typed twice, and say nothing of the spread.
    differ = np.maximum.reduceat(inputs, starts) > np.minimum.reduceat(inputs, starts)
    freedom = np.where(differ.any(axis=1), counts - 1, 0)
    covariance /= np.maximum(freedom, 1)[:, None, None]
    return covariance, freedom


def _borrow_covariance(
    covariance: FloatArray, centre: FloatArray, freedom: IntArray, near_surface: BoolArray
) -> dict[str, Any]:
    """Give single samples, in place, the relative covariance pooled over replicated layers."""
    facts = {}
    for name, part in (("surface", near_surface), ("subsoil", ~near_surface)):
        donors = freedom > 0
        # Subsoil cores say nothing of the spread at the surface.
        if name == "surface" or (donors & part).any():
            donors &= part
        if donors.any():
            scale = centre[donors, :, None] * centre[donors, None, :]
            pooled = np.average(_divide(covariance[donors], scale), 0, freedom[donors])
        else:
            pooled = np.diag([*DEFAULT_RELATIVE_SD.values(), 0, 0]) ** 2
        single = part & (freedom == 0)
        means = centre[single]
        covariance[single] = pooled * (means[:, :, None] * means[:, None, :])
        facts[name] = {
            "source": "pooled" if donors.any() else "default",
            "replicated_layers": int((part & (freedom > 0)).sum()),
            "single_layers": int(single.sum()),
            "degrees_of_freedom": int(freedom[donors].sum()),
            "soc_relative_sd": float(np.sqrt(pooled[_SOC, _SOC])),
            "bulk_density_relative_sd": float(np.sqrt(pooled[_DENSITY, _DENSITY])),
        }
    return facts


def _slopes(centre: FloatArray, as_published: BoolArray) -> FloatArray:
    """The derivatives of Cv = 10·C·ρ·(1 − stones_by_volume(S, ρ) − V) by C, ρ, S and V."""
    soc, density, by_mass, by_volume = centre.T
    stones = stones_by_volume(by_mass, density, as_published)
    fine_earth = 1 - stones - by_volume
    per_mass = density / ROCK_DENSITY_G_CM3
    divisor = np.where(as_published, 1, 1 - by_mass + by_mass * per_mass)
    return 10 * np.column_stack(
        [
            density * fine_earth,
            soc * (fine_earth - stones * np.where(as_published, 1, 1 - stones)),
            -soc * density * per_mass / divisor**2,
            -soc * density,
        ]
    )


def _simulated_sd(
    centre: FloatArray, covariance: FloatArray, as_published: BoolArray
) -> FloatArray:
    """The sd of Cv over normal draws, the same for every layer.

    The draws are mirrored and whitened, so that their mean and covariance are exact and few are
    needed: only the curvature of Cv is left to chance.
    """
    half = np.random.default_rng(0).standard_normal((4, _DRAWS // 2))
    draws = np.hstack([half, -half])
    draws = np.linalg.solve(np.linalg.cholesky(draws @ draws.T / _DRAWS), draws)
    # Stones that are absent throughout need no draws.
    varying = 4 if centre[:, _STONES_BY_MASS:].any() else 2
    centre, covariance = centre[:, :varying], covariance[:, :varying, :varying]
    sd = np.empty(len(centre))
    for start in range(0, len(centre), _LAYERS_PER_BATCH):
        batch = slice(start, start + _LAYERS_PER_BATCH)
        variances, axes = np.linalg.eigh(covariance[batch])
        root = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.transpose(0, 2, 1)
        inputs = centre[batch, :, None] + root @ draws[:varying]
        soc, density, *stones = inputs.transpose(1, 0, 2)
        fine_earth: Any = 1
        if stones:
            by_mass = stones_by_volume(stones[0], density, as_published[batch, None])
            fine_earth = 1 - by_mass - stones[1]
        sd[batch] = (10 * soc * density * fine_earth).std(axis=1)
    return sd
