"""docs/contributing.md: an interpolator, a learner or a terrain layer is one table entry."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
from sklearn.linear_model import LinearRegression

from socmap import InputError
from socmap.covariates.catalogue import LAYERS, Family, Layer
from socmap.notices import note
from socmap.spatial.catalogue import METHODS
from socmap.spatial.learners import LEARNERS, Learner
from socmap.spatial.methods import Method
from socmap.spatial.regressors import Regressor
from tests.support import quick_run, read_raster
from tests.support.pages import Page


class Line:
    """The least-squares line on the topographic position index."""

    selected = ("tpi",)

    def fit(self, places, values, error_variance=None):
        self.weighted = error_variance is not None
        design = np.column_stack([np.ones(len(places)), places.covariates["tpi"]])
        solver = np.linalg.pinv(design)
        self.coefficients = solver @ values
        misses = values - design @ self.coefficients
        self.held_out = values - misses / (1 - np.diagonal(design @ solver))
        self.warnings = [note("only_a_line", "A line cannot bend.", "Try another method.")]
        return self

    def predict(self, places):
        return self.coefficients[0] + self.coefficients[1] * places.covariates["tpi"]

    def predict_with_variance(self, places):
        return self.predict(places), np.zeros(len(places))

    def describe(self):
        return {
            "method": "line",
            "title": "a straight line on position",
            "sentences": ["It has two coefficients."],
            "importances": {"tpi": 1.0},
            "was_given_errors": self.weighted,
        }


LINE = Method(lambda settings, places: Line(), weighs_sites=True, needs=lambda _: ["tpi"])


def test_a_new_interpolator_gives_its_own_map_and_its_own_account(catchment, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="random_forest"):
        quick_run(catchment, tmp_path, "surface.method=line")
    monkeypatch.setitem(METHODS, "line", f"{__name__}:LINE")
    run = quick_run(catchment, tmp_path, "surface.method=line")

    cv0, tpi = (run.folder / name for name in ("cv0.tif", "covariates/tpi.tif"))
    sites = run.sites.dropna(subset="cv0_predicted")
    expected = np.polyval(np.polyfit(at_sites(tpi, sites), sites["cv0"], 1), read_raster(tpi))
    mapped = np.isfinite(read_raster(cv0))
    np.testing.assert_allclose(read_raster(cv0)[mapped], expected[mapped], rtol=1e-4)
    assert run.summary["surface"]["model"]["was_given_errors"]
    assert "only_a_line" in [notice["code"] for notice in run.summary["notices"]]
    page = Page(run.folder)
    assert "was mapped by a straight line on position. It has two coefficients." in page.source
    assert "tpi 100 %" in page.text("models")
    said = (
        page.text("models")
        + page.text("methods").split("Depth and stocks")[0].split("Surface model")[1]
    )
    assert "variogram" not in said.lower()
    assert "forest" not in said.lower()


def test_a_new_learner_joins_the_blends_of_cv0_stocks_and_properties(
    catchment, tmp_path, monkeypatch
):
    linear = Learner(lambda settings, _: Regressor("linear", LinearRegression(), settings.seed), 3)
    monkeypatch.setitem(LEARNERS, "linear", linear)
    keys = ("surface.method=auto", "stock.route=auto", "properties=[bulk_density]")
    summary = quick_run(catchment, tmp_path, *keys).summary

    stocks = [part["model"] for part in summary["stock"]["slices"]]
    blends = [summary["surface"]["model"], summary["properties"]["bulk_density"]["model"], *stocks]
    assert all("linear" in blend["weights"] for blend in blends)
    assert sum(blend["weights"]["linear"] > 0 for blend in blends) >= 3
    assert "Linear" in Page(tmp_path).text("accuracy")


def test_a_new_terrain_layer_is_derived_used_and_reported(catchment, tmp_path, monkeypatch):
    def compute(terrain, names):
        yield "below_summit", np.nanmax(terrain.heights_m) - terrain.heights_m

    monkeypatch.setitem(sys.modules, "socmap.covariates.summit", SimpleNamespace(compute=compute))
    layer = Layer(Family("summit", bytes_per_cell=8), "m", "Drop from the highest cell")
    monkeypatch.setitem(LAYERS, "below_summit", layer)
    run = quick_run(catchment, tmp_path, "covariates.terrain=[elevation, below_summit]")

    height, drop = (
        read_raster(run.folder / f"covariates/{n}.tif") for n in ("elevation", "below_summit")
    )
    summit = (height + drop)[np.isfinite(drop)]
    np.testing.assert_allclose(summit, summit[0], atol=1e-3)
    assert 0 <= np.nanmin(drop) < 0.5 * np.nanmax(drop)
    assert run.summary["surface"]["importances"]["below_summit"] > 0
    assert "below_summit" in Page(run.folder).text("methods")


def at_sites(path, sites):
    with rasterio.open(path) as raster:
        return np.ravel(list(raster.sample(sites[["x", "y"]].to_numpy())))
