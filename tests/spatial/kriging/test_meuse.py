"""Published fits to the Meuse data (Rikken and Van Rijn 1993), by gstat and by R's nlme."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from socmap.spatial.interpolator import Places
from socmap.spatial.kriging.model import Kriging
from socmap.spatial.variogram.coregionalisation import fit_by_wls
from socmap.spatial.variogram.models import Variogram
from socmap.spatial.variogram.sample import sample_variogram
from tests.support.kriging import fit_variogram

METALS = {"zn": "zinc", "cd": "cadmium", "pb": "lead", "cu": "copper"}


@pytest.fixture(scope="module")
def meuse(shared):
    return {
        name: column.to_numpy()
        for name, column in pd.read_csv(shared / "data/meuse/meuse.csv").items()
    }


@pytest.fixture(scope="module")
def published(shared):
    return json.loads((shared / "data/meuse/gstat_published.json").read_text())


def parameters(variogram):
    return [variogram.nugget, variogram.partial_sill, variogram.range_m]


def matrix_of(entries, metals):
    def entry(a, b):
        return entries[a] if a == b else entries.get(f"{a}.{b}") or entries[f"{b}.{a}"]

    return np.array([[entry(a, b) for b in metals] for a in metals])


def test_reml_equals_nlme(meuse):
    places = Places(meuse["x"], meuse["y"], {"root": np.sqrt(meuse["dist"]).astype("float32")})
    model = Kriging(["root"]).fit(places, np.log(meuse["zinc"]))
    assert_allclose(parameters(model.fitted_variogram), [0.048712, 0.149026, 192.514], rtol=1e-4)
    fitted = model.describe()
    assert_allclose(
        [fitted["intercept"], fitted["drift"]["root"]], [6.985431, -2.567164], rtol=1e-5
    )


def test_sample_variogram(meuse, published):
    expected = published["sample_variogram_log_zinc"]
    sample = sample_variogram(meuse["x"], meuse["y"], np.log(meuse["zinc"]))
    assert sample.pairs.tolist() == expected["np"]
    assert_allclose(sample.distance_m, expected["dist"], atol=1e-5)
    assert_allclose(sample.gamma.ravel(), expected["gamma"], atol=1e-7)


@pytest.mark.parametrize(
    ("name", "model"),
    [("fit_log_zinc", "spherical"), ("fit_log_zinc_residual_of_sqrt_dist", "exponential")],
)
def test_weighted_least_squares(meuse, published, name, model):
    drift = np.sqrt(meuse["dist"]) if "residual" in name else None
    fitted = fit_variogram(
        meuse["x"], meuse["y"], np.log(meuse["zinc"]), drift, model=model, fitting="wls"
    )
    expected = [published[name][key] for key in ("nugget", "psill", "range")]
    assert_allclose(parameters(fitted), expected, rtol=1e-4)


def test_coregionalisation_of_four_metals(meuse, published):
    logs = np.log([meuse[name] for name in METALS.values()])
    design = np.stack([np.ones(logs.shape[1]), np.sqrt(meuse["dist"])])
    residuals = logs - np.linalg.lstsq(design.T, logs.T)[0].T @ design
    sample = sample_variogram(meuse["x"], meuse["y"], residuals)
    fitted = fit_by_wls(Variogram("exponential", 0, 1, 300), sample)
    expected = matrix_of(published["lmc_residuals_of_sqrt_dist"], METALS)
    assert_allclose(fitted.nugget, expected[..., 0], atol=1e-6)
    assert_allclose(fitted.partial_sill, expected[..., 1], atol=1e-6)


def test_coregionalisation_without_a_nugget(meuse, published):
    metals = ["zn", "pb", "cu"]
    sample = sample_variogram(meuse["x"], meuse["y"], np.log([meuse[METALS[m]] for m in metals]))
    fitted = fit_by_wls(Variogram("spherical", 0, 1, 1000), sample, with_nugget=False)
    assert_allclose(fitted.partial_sill, matrix_of(published["lmc_no_nugget"], metals), atol=1e-6)
    assert not fitted.nugget.any()


def test_the_mean_over_a_block(meuse, published):
    x, y, expected, _ = published["block_kriging_zinc"]["regular_4x4_offsets_5_and_15_m"]
    nearest = np.argsort(np.hypot(meuse["x"] - x, meuse["y"] - y))[:40]
    model = Kriging(variogram=Variogram("spherical", 24200, 134000, 800))
    model.fit(Places(meuse["x"], meuse["y"]).take(nearest), meuse["zinc"][nearest])
    east, north = np.meshgrid([-15.0, -5, 5, 15], [-15.0, -5, 5, 15])
    points = Places(x + east.ravel(), y + north.ravel())
    assert model.predict(points).mean() == pytest.approx(expected, abs=1e-4)
