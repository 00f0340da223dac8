from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from socmap.depth.curves import Curves
from socmap.depth.lookup import Lookup
from socmap.mapping.stock import StockModel, StockSites
from socmap.spatial.interpolator import Places
from socmap.spatial.settings import ModelSettings

LOOKUP = Lookup(pd.DataFrame([{"shape": "exponential", "k": 2.0}]))
TOP, SUB = (0.0, 0.3), (0.3, 1.0)
INTERVALS = [TOP, (0.0, 1.0), SUB]


def synthetic_sites(count, seed, noise=0.5):
    """Wet subsoil holds more than the depth function says, and dry subsoil next to nothing."""
    random = np.random.default_rng(seed)
    wetness = random.uniform(-1, 1, count).astype("float32")
    places = Places(*random.uniform(0, 1000, (2, count)), {"wetness": wetness})
    cv0 = random.uniform(30, 70, count)
    top, sub = cv0 * (1 - np.exp(-0.6)) / 2, cv0 * (np.exp(-0.6) - np.exp(-2)) / 2
    truth = {TOP: top, SUB: np.maximum(sub + 14 * wetness, 0)}
    measured = {p: np.maximum(s + random.normal(0, noise, count), 0) for p, s in truth.items()}
    curves = Curves(LOOKUP, np.zeros(count, dtype=int))
    return StockSites(places, cv0, cv0, curves, measured, np.full(count, np.nan))


def stocks(route, sites, cells):
    model = StockModel(route, INTERVALS, ModelSettings(trees=60)).fit(sites)
    found = model.predict(cells.places, cells.cv0, np.ones(len(cells.cv0)), cells.curves)
    return [mean for mean, _ in found]


def test_cells_is_cv0_times_the_integral():
    cells = synthetic_sites(50, 1)
    metre = stocks("cells", cells, cells)[1]
    assert metre == pytest.approx(cells.cv0 * (1 - np.exp(-2)) / 2)


def test_anchored_learns_what_the_depth_function_misses():
    sites, cells = synthetic_sites(150, 2), synthetic_sites(1000, 3, noise=0)
    truth = cells.measured[TOP] + cells.measured[SUB]
    errors = {r: np.std(stocks(r, sites, cells)[1] - truth) for r in ("cells", "anchored")}
    assert errors["anchored"] < 0.2 * errors["cells"]


def test_anchored_with_few_profiles_is_the_depth_function():
    sites, cells = synthetic_sites(25, 4), synthetic_sites(100, 5)
    np.testing.assert_array_equal(stocks("anchored", sites, cells), stocks("cells", sites, cells))


@pytest.mark.parametrize("route", ["cells", "points", "anchored"])
def test_an_interval_is_the_sum_of_its_parts_and_none_is_negative(route):
    top, metre, sub = stocks(route, synthetic_sites(80, 6), synthetic_sites(500, 7))
    assert metre == pytest.approx(top + sub)
    assert min(top.min(), sub.min()) >= 0


def test_points_recovers_the_modelled_stocks():
    cells = synthetic_sites(300, 9)
    metre = stocks("points", synthetic_sites(200, 8), cells)[1]
    assert np.corrcoef(metre, cells.cv0)[0, 1] > 0.98
    assert metre.mean() == pytest.approx(cells.cv0.mean() * (1 - np.exp(-2)) / 2, rel=0.01)


@pytest.mark.parametrize("route", ["cells", "points", "anchored"])
def test_nothing_is_counted_below_the_soil(route):
    sites, cells = synthetic_sites(80, 10), synthetic_sites(100, 11)
    sites = replace(sites, curves=replace(sites.curves, soil_depth_m=np.full(80, 2.0)))
    shallow = replace(cells, curves=replace(cells.curves, soil_depth_m=np.full(100, 0.2)))
    top, _, sub = stocks(route, sites, shallow)
    assert not sub.any()
    share = (1 - np.exp(-0.4)) / (1 - np.exp(-0.6))
    assert top == pytest.approx(share * stocks(route, sites, cells)[0])
