"""Choosing and fitting a variogram, and stepping down to a simpler one when the sites demand it."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy.optimize import minimize, minimize_scalar, nnls

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.notices import Notice, caution, note, serious
from socmap.spatial.observations import Observations
from socmap.spatial.variogram.models import MATERN_SHAPES, Model, Variogram
from socmap.spatial.variogram.reml import Likelihood, prior_precision, stretched
from socmap.spatial.variogram.sample import SampleVariogram, sample_variogram

ModelChoice = Model | Literal["auto"]
Fitting = Literal["reml", "wls"]

MIN_PLACES_FOR_STRUCTURE = 10
PLACES_PER_TERM = 5
MIN_BINS = 4
# Spatial structure must lower the deviance by this much. It is less than Akaike's 4 for two
# parameters because, under a pure nugget, one is on its bound and the other has no meaning.
_MIN_DEVIANCE_GAIN = 2.0


@dataclass(frozen=True)
class VariogramSettings:
    model: ModelChoice = "exponential"
    fitting: Fitting = "reml"
    anisotropy: bool = False
    seed: int = 0

    def sentence(self) -> str:
        """For the methods section."""
        names = {"auto": "best-fitting", "gaussian": "Gaussian", "matern": "Matérn"}
        ways = {"reml": "restricted maximum likelihood", "wls": "weighted least squares"}
        return (
            f"The {names.get(self.model, self.model)} variogram model was fitted by "
            f"{ways[self.fitting]}{', allowing anisotropy' * self.anisotropy}."
        )

    def templates(self) -> list[Variogram]:
        """The shapes to try. Matérn's smoothness is chosen among those with a closed form."""
        if self.fitting not in get_args(Fitting):
            raise InputError(f"The variogram fitting is {self.fitting!r}; use 'reml' or 'wls'.")
        if self.model == "matern":
            return [Variogram("matern", 0, 1, 1, smoothness) for smoothness in MATERN_SHAPES]
        models = get_args(Model) if self.model == "auto" else [self.model]
        return [Variogram(model, 0, 1, 1) for model in models]


@dataclass(frozen=True)
class CovarianceFit:
    """In standard units. `coefficient_variance` is infinite unless the drift is shrunk."""

    variogram: Variogram
    coefficient_variance: float
    warnings: list[Notice]


def too_many_terms(sites: Observations, term_count: int) -> bool:
    """Whether there are too few sites to estimate that many drift coefficients freely."""
    return term_count > 0 and sites.place_count < PLACES_PER_TERM * (term_count + 1)


def fit_covariance(
    sites: Observations, design: FloatArray, settings: VariogramSettings, shrink: bool = False
) -> CovarianceFit:
    """Fit the variogram and, if the drift is to be shrunk, the variance of its coefficients."""
    templates = settings.templates()
    if sites.all_equal:
        warning = serious(
            "constant_values",
            "All sites have the same value, so the kriged map is constant.",
            "Check the survey's columns.",
        )
        return CovarianceFit(replace(templates[0], partial_sill=0.0), 1.0, [warning])
    # A row entered twice would be proof that there is no nugget.
    fresh = np.r_[True, (np.diff(sites.place) != 0) | (np.diff(sites.values) != 0)]
    x, y, values = sites.places.x[fresh], sites.places.y[fresh], sites.values[fresh]
    design, errors = design[:, fresh], sites.error_variance[fresh]
    likelihood = Likelihood(x, y, values, design, errors, shrink)
    nugget = likelihood.fit_nugget(templates[0])
    flat = "so kriging gives the " + ("trend" if len(design) > 1 else "mean") + " alone."
    if sites.place_count < MIN_PLACES_FOR_STRUCTURE:
        warning = caution(
            "variogram_not_fitted",
            f"{sites.place_count} places are too few to fit a variogram, {flat}",
            "Add sites.",
        )
        return CovarianceFit(nugget.variogram, nugget.coefficient_variance, [warning])

    warnings = []
    if settings.fitting == "wls":
        precision = prior_precision(len(design), nugget.coefficient_variance)
        normal = design @ design.T + np.diag(precision) * (nugget.variogram.nugget + errors.mean())
        residuals = values - np.linalg.solve(normal, design @ values) @ design
        directions = 4 if settings.anisotropy else 1
        sample = sample_variogram(x, y, residuals, directions=directions, seed=settings.seed)
        if len(sample.pairs) >= MIN_BINS * directions:
            fits = [fit_wls(sample, template, float(errors.mean())) for template in templates]
            variogram = min(fits, key=lambda fit: fit[1])[0]
            if variogram.partial_sill > 1e-9:
                return CovarianceFit(variogram, nugget.coefficient_variance, [])
            return _without_structure(nugget.variogram, nugget.coefficient_variance, flat, [])
        warnings.append(
            note(
                "variogram_by_reml",
                "Too few pairs of sites are close for least squares, so REML was used.",
                "Set surface.fitting to reml.",
            )
        )

    bar = nugget.deviance - _MIN_DEVIANCE_GAIN
    best = min(
        (likelihood.fit(template, settings.anisotropy, bar) for template in templates),
        key=lambda fit: fit.deviance,
    )
    if best.deviance <= bar:
        return CovarianceFit(best.variogram, best.coefficient_variance, warnings)
    return _without_structure(nugget.variogram, nugget.coefficient_variance, flat, warnings)


def _without_structure(
    nugget: Variogram, coefficient_variance: float, outcome: str, warnings: list[Notice]
) -> CovarianceFit:
    warning = note(
        "pure_nugget",
        f"The variogram is a pure nugget (no spatial structure), {outcome}",
        "Sites closer together may show some.",
    )
    return CovarianceFit(nugget, coefficient_variance, [*warnings, warning])


def fit_wls(
    sample: SampleVariogram, template: Variogram, error_variance: float = 0.0
) -> tuple[Variogram, float]:
    """The variogram of the template's model that minimises Σ w·(γ̂ − γ)², and that sum.

    The two sills are linear given the range, so only the range is searched, along with the
    anisotropy if the sample has several directions.
    """
    root_weights = np.sqrt(sample.weights)
    target = root_weights * (sample.gamma[:, 0, 0] - error_variance)

    def fitted(log_range: float, axes: float = 0, diagonals: float = 0) -> tuple[Variogram, float]:
        shaped = stretched(template, log_range, axes, diagonals)
        rise = 1 - shaped.correlation(sample.distance_m, sample.azimuth_deg)
        sills, misfit = nnls(np.column_stack([root_weights, root_weights * rise]), target)
        return replace(shaped, nugget=float(sills[0]), partial_sill=float(sills[1])), misfit**2

    # A range below the first lag cannot be told from a nugget.
    limits = math.log(sample.distance_m.min() / 2), math.log(sample.distance_m.max() * 6)
    grid = np.linspace(*limits, 25)
    best = int(np.argmin([fitted(log_range)[1] for log_range in grid]))
    log_range = minimize_scalar(
        lambda log_range: fitted(log_range)[1],
        bounds=(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]),
        options={"xatol": 1e-8},
    ).x
    if not sample.azimuth_deg.any():
        return fitted(log_range)
    start = np.array([log_range, 0, 0])
    search = minimize(
        lambda trial: fitted(*trial)[1],
        start,
        method="Nelder-Mead",
        bounds=[limits, (-1.5, 1.5), (-1.5, 1.5)],
        options={"initial_simplex": start - 0.3 * np.eye(4, 3), "xatol": 1e-5, "fatol": 1e-12},
    )
    return fitted(*search.x)
