import numpy as np
import pytest

from socmap.mapping.sites import matched_folds
from socmap.uncertainty.error_model import distance_to_other_folds


@pytest.mark.parametrize(("sites", "asked", "made"), [(400, 10, 10), (1200, 10, 5), (1200, 3, 3)])
def test_clustered_profiles_get_folds_of_their_own(sites, asked, made):
    random = np.random.default_rng(0)
    xy, map_xy = random.uniform(0, 1000, (sites, 2)), random.uniform(0, 1000, (2000, 2))
    xy[:120] = xy[:20].repeat(6, axis=0) + random.normal(0, 3, (120, 2))
    fold = matched_folds(xy, np.arange(sites) < 120, [np.arange(sites) % asked], map_xy, asked, 0)
    assert set(fold) == set(range(made))
    assert np.median(distance_to_other_folds(xy[:120], fold[:120])) > 50
