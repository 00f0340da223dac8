"""The errors that models state, against hand calculations."""

import numpy as np
import pandas as pd
import pytest

from socmap.uncertainty.spread import Spread
from socmap.uncertainty.untested import Propagated, density_relative_sd

STOCK, GROUP = np.array([10.0]), np.array([3])


def test_a_curves_error_is_that_of_a_product():
    cv0 = np.array([40.0]), Spread.lognormal(np.array([40.0]), 0.3)
    found = Propagated.of_curves(STOCK, cv0, np.array([0.4]), np.array([0.1]), GROUP)
    assert found.spread.sd == pytest.approx(10 * np.sqrt(0.09 + 0.16 + 0.09 * 0.16))
    assert (found.depth_sd, found.shared_sd) == pytest.approx((4, 1))


def test_a_class_errs_by_its_scatter_and_by_its_mean():
    found = Propagated.of_class_means(
        STOCK, np.array([20.0]), np.array([8.0]), np.array([0.3]), GROUP
    )
    assert (found.spread.sd, found.shared_sd) == pytest.approx((5, 3))


def test_a_borrowed_models_error_is_all_shared():
    found = Propagated.of_transfer(STOCK, np.array([36.0]))
    assert (found.spread.sd, found.shared_sd) == pytest.approx((7.5, 7.5))


@pytest.mark.parametrize(("profiles", "expected"), [(30, 0.05), (15, 0.1), (0, 0.15)])
def test_density_error_is_weighed_by_carbon_and_by_the_number_of_profiles(profiles, expected):
    sites = pd.DataFrame(
        {"cv0": [10.0, 30.0], "cv0_ptf_sd": [0.0, 6.0], "cv0_ptf_shared_sd": [0, 3.0]}
    )
    # To 50 cm: 6 kg with a measured density, and 2 kg with one that is 20 % uncertain.
    layers = [(0, 0.3, 20, 0, 0), (0.3, 1, 10, 0.2, 0.1)]
    horizons = pd.DataFrame(
        [(site, *layer) for site in range(profiles) for layer in layers],
        columns=[
            "site",
            "top_m",
            "bottom_m",
            "cv_kg_m3",
            "ptf_relative_sd",
            "ptf_shared_relative_sd",
        ],
        dtype=float,
    )
    assert density_relative_sd(sites, horizons, None) == pytest.approx((0.15, 0.075))
    assert density_relative_sd(sites, horizons, (0, 0.5)) == pytest.approx((expected, expected / 2))
