"""A core that did not reach rock says "deeper than", against hand calculations."""

import numpy as np
import pandas as pd
import pytest

from socmap.depth.soil_depth import ObservedDepths
from socmap.mapping.depth import ParameterField, _fit_soil_depth
from socmap.spatial.interpolator import Places
from socmap.spatial.settings import ModelSettings


def test_a_core_that_stops_takes_the_mean_of_the_depths_beyond_it():
    depth_m = np.array([0.2, 0.3, 0.5, 0.6, 0.8, 1.2])
    is_end = np.array([True, False, True, False, True, True])
    # Past 0.6 m the two ends are equally likely. Past 0.3 m, one soil in four ends at 0.5 m.
    by_hand = [0.2, 0.25 * 0.5 + 0.75 * 1.0, 0.5, 1.0, 0.8, 1.2]
    assert ObservedDepths(depth_m, is_end).completed() == pytest.approx(by_hand)


def test_a_core_that_stops_takes_after_the_sites_that_are_predicted_like_it():
    depth_m = np.r_[0.3, 0.3, np.repeat([0.5, 1.5], 20)]
    predicted_m = np.r_[0.5, 1.5, depth_m[2:]]
    completed = ObservedDepths(depth_m, depth_m > 0.3).completed(predicted_m)
    assert completed[:2] == pytest.approx([0.5, 1.5])


def test_short_cores_do_not_make_the_mapped_soil_thinner():
    """Soils are 20 or 100 cm deep in equal shares, and half of the cores stop at 40 cm."""
    rock_m = np.tile([0.2, 0.2, 1.0, np.nan], 20)
    sites = pd.DataFrame({"rock_m": rock_m, "described_to_m": np.nan_to_num(rock_m, nan=0.4)})
    places = Places(*np.random.default_rng(0).uniform(0, 1000, (2, 80)))
    field = ParameterField("soil_depth", ModelSettings())
    _fit_soil_depth(field, places, sites, deepest_m=1.0)
    # Cores taken for ends would give 45 cm, and cores left out 47 cm.
    assert field.predict(places).mean() == pytest.approx(60, abs=1.5)
