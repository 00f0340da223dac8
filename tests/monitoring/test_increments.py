"""Synthetic soils whose carbon is known at every depth, sampled twice."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

from socmap.monitoring.change import Detection
from socmap.monitoring.layer_stocks import layer_stocks
from socmap.monitoring.resurvey import Resurvey
from socmap.soil.survey import Survey

DENSITY_KG_M3 = 1200


def falling(depth_m):
    """kg/m² of carbon above a depth."""
    return 8 * (1 - np.exp(-depth_m / 0.2)) + 4 * depth_m


def ploughed(depth_m, to_m=0.28):
    return 10 * depth_m + 12 * np.minimum(depth_m, to_m)


def survey(carbon_above, edges_cm, squeeze=1.0, sites=4):
    edges_m = np.array(edges_cm) / 100
    layers = pd.DataFrame({"top_m": edges_m[:-1], "bottom_m": edges_m[1:]}).assign(
        cv_kg_m3=np.diff(carbon_above(squeeze * edges_m)) / np.diff(edges_m),
        bulk_density_g_cm3=squeeze * DENSITY_KG_M3 / 1000,
        stones_volume_fraction=0.0,
        bulk_density_estimated=False,
        bulk_density_sd_g_cm3=0.0,
    )
    names = pd.DataFrame({"site": range(sites), "rock_m": np.nan, "stratum": None})
    horizons = names[["site"]].merge(layers, "cross")
    return Survey(horizons, horizons, names, None, [], [], [], {})


def change(before, after, basis="equivalent_mass", paired=True, mass="fine_earth", **options):
    """The mean change at 0-30 cm, and the sd that all sites share."""
    resurvey = Resurvey([before, after], paired, mass_basis=mass)
    stocks = layer_stocks(resurvey, (0, 0.3), **options).by_basis[basis]
    weights = resurvey.whole.among(stocks.counts).weights(resurvey.sizes)
    return weights @ stocks.values, stocks.errors.variance(weights) ** 0.5


def test_compaction_alone_mostly_stays_inside_the_shared_error():
    soils = [falling, *(partial(ploughed, to_m=cm / 100) for cm in range(20, 36, 2))]
    increments = [(0, 30), (0, 30, 60), (0, 10, 20, 30, 40)]
    found, sd = np.transpose(
        [
            change(survey(soil, edges, sites=2), survey(soil, edges, squeeze, sites=2))
            for soil, edges, squeeze in product(soils, increments, (0.92, 1.08))
        ]
    )
    assert np.mean(np.abs(found) < 1.96 * sd) > 0.85
    assert np.sqrt(np.mean(sd**2) / np.mean(found**2)) == pytest.approx(1, abs=0.5)


def test_the_shared_error_by_hand_and_more_sites_do_not_cut_it():
    # 360 of 450 kg/m² are counted, in one increment with 20 g of carbon in each kg.
    expected = 0.02 * 2 / 3 / 3**0.5 * 450 * 0.8 * 0.2 * np.hypot(1, 0.15)
    for sites in (2, 40):
        surveys = (survey(lambda m: 24 * m, (0, 30), squeeze, sites) for squeeze in (1, 1.25))
        assert change(*surveys) == pytest.approx((0, expected))
    assert Detection().sites_needed(1, target=0.3, shared_variance=0.1**2) is None


def test_cuts_on_a_boundary_have_no_error():
    surveys = survey(falling, (0, 30, 60)), survey(falling, (0, 10, 30))
    assert change(*surveys) == pytest.approx((0, 0))


def test_straight_lines_own_up_to_their_bias():
    surveys = survey(falling, (0, 30, 60)), survey(falling, (0, 30, 60), 1.08)
    (spline, _), (linear, sd) = change(*surveys), change(*surveys, interpolation="linear")
    assert abs(spline) < abs(linear) / 4
    assert abs(linear) < sd


@pytest.mark.parametrize("basis", ["fixed_depth", "equivalent_mass"])
@pytest.mark.parametrize("paired", [True, False])
def test_other_increments_hide_no_gain_and_invent_none(basis, paired):
    before = survey(ploughed, (0, 15, 30, 45))
    nothing, _ = change(before, survey(ploughed, (0, 15, 45)), basis, paired)
    assert nothing == pytest.approx(0, abs=1e-12)
    richer = survey(lambda m: ploughed(m) + 3 * np.minimum(m, 0.1), (0, 15, 45))
    gain, sd = change(before, richer, basis, paired)
    assert abs(gain - 0.3) < 1.96 * sd < gain


def test_increments_are_not_merged_into_one_that_hides_where_the_change_is():
    def moved_up(depth_m):
        return falling(depth_m) + np.interp(depth_m, [0, 0.1, 0.45, 0.6], [0, 1, 1, 0])

    surveys = survey(falling, (0, 30, 60)), survey(moved_up, (0, 20, 40, 60))
    assert change(*surveys, "fixed_depth")[0] == pytest.approx(1, abs=0.15)


def test_mineral_mass_does_not_take_new_organic_matter_for_soil():
    before = survey(lambda m: 24 * m, (0, 30, 60))
    # 3 kg/m² of carbon come with 5.16 kg of organic matter, and the mineral soil is the same.
    after = survey(lambda m: 24 * m + 10 * np.minimum(m, 0.3), (0, 30, 60))
    after.horizons.loc[after.horizons["top_m"] == 0, "bulk_density_g_cm3"] += 5.16 / 300
    assert change(before, after, mass="mineral")[0] == pytest.approx(3)
    assert change(before, after)[0] < 2.9
