"""Small synthetic catchments with a known total, for the simulations of zone errors."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from socmap.mapping.area import SurveyedArea
from socmap.mapping.ground import Ground
from socmap.mapping.interpolation import Interpolation
from socmap.mapping.model import MapModel
from socmap.mapping.validation import cross_validate
from socmap.soil.target import Target
from socmap.spatial.folds import make_folds
from socmap.spatial.interpolator import Places
from socmap.spatial.settings import ModelSettings
from socmap.uncertainty.spread import Spread
from socmap.uncertainty.totals.lattice import Lattice
from socmap.uncertainty.totals.local import LocalError, SiteErrors
from socmap.uncertainty.totals.sums import LayerCells, Membership, ZoneCells, ZoneSums, sum_zones

SIDE = 64
CELL_M = 50.0
DESIGNS = ("grid", "random", "clustered")
TREES = 50
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
LATTICE = Lattice(0, SIDE * CELL_M, CELL_M, CELL_M, SIDE, SIDE)


@dataclass(frozen=True)
class Catchment:
    cells: Places
    stock: np.ndarray
    """True kg/m² in each cell, row by row."""
    land_use: np.ndarray


def gaussian_field(random, range_cells, power=1):
    """Unit variance and correlation exp(−(h/range)^power), cut from a larger torus."""
    lags = fft.fftfreq(3 * SIDE, 1 / (3 * SIDE))
    correlation = np.exp(-((np.hypot(lags[:, None], lags) / range_cells) ** power))
    root = np.sqrt(np.maximum(fft.rfft2(correlation).real, 0))
    noise = fft.rfft2(random.normal(size=correlation.shape))
    return fft.irfft2(root * noise)[:SIDE, :SIDE].ravel()


def make_catchment(random):
    """Each has its own covariate effects, residual range, nugget and skew."""
    height, wetness, slope, unrelated = (gaussian_field(random, r, 1.8) for r in (18, 4, 7, 9))
    land_use = np.digitize(gaussian_field(random, 8, 1.8), [-0.5, 0.6])
    effects = random.normal(size=4)
    explained = (
        effects[0] * height
        + effects[1] * np.tanh(1.5 * wetness)
        + effects[2] * 0.5 * slope * (height > 0)
        + effects[3] * 0.7 * (land_use - 1)
    )
    explained = (explained - explained.mean()) / explained.std()
    nugget = random.uniform(0.15, 0.7)
    range_cells = np.exp(random.uniform(np.log(0.03 * SIDE), np.log(0.3 * SIDE)))
    residual = np.sqrt(1 - nugget) * gaussian_field(random, range_cells)
    residual += np.sqrt(nugget) * random.normal(size=SIDE**2)
    share = random.uniform(0.15, 0.7)
    log_stock = np.sqrt(share) * explained + np.sqrt(1 - share) * residual
    covariates = {"height": height, "wetness": wetness, "slope": slope, "unrelated": unrelated}
    covariates["land_use"] = land_use
    cells = Places(
        (COLUMN + 0.5) * CELL_M,
        (SIDE - ROW - 0.5) * CELL_M,
        {name: values.astype("float32") for name, values in covariates.items()},
        {"land_use": "categorical"},
    )
    return Catchment(cells, 8 * np.exp(random.uniform(0.2, 0.45) * log_stock), land_use)


def choose_sites(random, design):
    """The cells of 64 to 169 sites: a jittered grid, at random, or in 8 to 20 clusters."""
    along = random.integers(8, 14)
    if design == "random":
        return np.sort(random.choice(SIDE**2, along**2, replace=False))
    if design == "grid":
        nodes = np.column_stack(np.divmod(np.arange(along**2), along))
        points = (nodes + random.uniform(0.2, 0.8, nodes.shape)) * SIDE / along
    else:
        centres = random.uniform(0, SIDE, (random.integers(8, 21), 2))
        points = centres[random.integers(len(centres), size=along**2)]
        points = points + random.normal(scale=0.035 * SIDE, size=points.shape)
        points = points[((points >= 0) & (points < SIDE)).all(axis=1)]
    return np.unique(points.astype(int) @ [SIDE, 1])


@dataclass(frozen=True)
class Mapped:
    """A catchment mapped and cross-validated as a run would do it."""

    spread: Spread
    mean: np.ndarray
    sums: ZoneSums
    error: LocalError


def survey_and_map(catchment, sites, method, zones):
    """`zones` lists partitions of the cells, each as zone numbers that no other one uses."""
    cells, values = catchment.cells, catchment.stock[sites]
    places, settings = cells.take(sites), ModelSettings(method, trees=TREES)
    predictor = Interpolation(Target("stock", values), places, settings)
    fold = make_folds("knndm", places.x, places.y, cells.x, cells.y).fold
    held_out = cross_validate(predictor.hold_out, fold)["stock"]
    importances = predictor.describe().get("importances")
    area = SurveyedArea("stock", places, np.isfinite(values), fold, importances)
    model = MapModel(predictor.target, predictor, Ground(places), held_out, area)
    prediction = model.predict(Ground(cells))
    mean, spread = prediction.mean, prediction.observable

    count = SIDE**2
    members = Membership(
        np.concatenate(zones), np.tile(np.arange(count), len(zones)), np.ones(count * len(zones))
    )
    sums = sum_zones(
        ZoneCells(ROW, COLUMN, np.ones(count)),
        members,
        np.ones(members.zone.max() + 1, int),
        {"stock": LayerCells(mean, spread.sd)},
    )
    missed = values - held_out.predicted
    errors = SiteErrors(places.xy, fold, missed, model.sd_at_sites)
    return Mapped(spread, mean, sums["stock"], LocalError(LATTICE, errors, count * CELL_M**2))
