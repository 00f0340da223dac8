import numpy as np
import pytest
from scipy.optimize import minimize

from socmap.mapping.interpolation import Interpolation, level_free_variance
from socmap.scores import score
from socmap.soil.target import Target
from socmap.spatial.blend import Blend, Member, convex_weights
from socmap.spatial.catalogue import METHODS
from socmap.spatial.forest.model import Forest
from socmap.spatial.interpolator import Places
from socmap.spatial.kriging.model import Kriging
from socmap.spatial.kriging.regression import RegressionKriging
from socmap.spatial.methods import make_interpolator
from socmap.spatial.settings import ModelSettings


def survey(count, seed):
    """Synthetic carbon that follows height and a smooth field, with noise."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 1000, (2, count))
    height = (np.sin(x / 90) + np.cos(y / 70)).astype("float32")
    covariates = {"elevation": height, "slope": random.normal(size=count).astype("float32")}
    truth = 50 + 6 * height + 5 * np.sin((x + y) / 250)
    return Places(x, y, covariates), truth, truth + random.normal(0, 2, count)


def test_weights_are_those_a_general_optimiser_finds():
    random = np.random.default_rng(1)
    values = random.normal(size=80)
    errors = random.normal(size=(80, 1)) + random.normal(size=(80, 3)) * [0.6, 0.8, 1.0]
    prior = np.array([0.2, 0.3, 0.5])
    variance = np.mean(errors**2, axis=0).min()

    def loss(w):
        return np.sum((errors @ w) ** 2) / variance + np.sum((w - prior) ** 2) / 0.15**2

    adds_up = {"type": "eq", "fun": lambda w: w.sum() - 1}
    expected = minimize(loss, prior, bounds=[(0, 1)] * 3, constraints=adds_up, tol=1e-12).x
    held_out = dict(zip("abc", (values[:, None] + errors).T, strict=True))
    found = convex_weights(held_out, values, dict(zip("abc", prior, strict=True)))
    assert list(found.values()) == pytest.approx(expected, abs=1e-5)


def test_members_that_are_all_exact_keep_their_prior():
    values = np.full(20, 7.0)
    weights = convex_weights({"a": values, "b": values}, values, {"a": 0.25, "b": 0.75})
    assert weights == pytest.approx({"a": 0.25, "b": 0.75})


def test_the_blend_is_the_weighted_mean_of_its_members_and_beats_the_forest():
    places, _, values = survey(150, seed=2)
    cells, truth, _ = survey(2000, seed=3)
    settings = ModelSettings(trees=100, secondary=("elevation",))
    blend = make_interpolator(settings, places).fit(places, values)
    members = blend.predict_each(cells)
    weighted = sum(blend.weights[name] * members[name] for name in members)
    assert blend.predict(cells) == pytest.approx(weighted)
    assert score(truth, weighted)["rmse"] < 0.6 * score(truth, members["random_forest"])["rmse"]


@pytest.mark.parametrize("method", METHODS)
def test_a_fold_is_blind_to_its_test_sites(method):
    places, _, values = survey(70, seed=4)
    test = np.arange(70) % 4 == 0
    settings = ModelSettings(method, trees=20, selection="boosting", secondary=("elevation",))
    before, after = (
        Interpolation(Target("v", cv0), places, settings, np.full(70, 1.0)).hold_out(test)["v"]
        for cv0 in (values, np.where(test, 500, values))
    )
    np.testing.assert_array_equal(before.at_every_site, after.at_every_site)


def test_without_covariates_the_default_method_kriges():
    places, _, values = survey(60, seed=5)
    auto, kriging = (
        make_interpolator(ModelSettings(method), places.only([])).fit(places.only([]), values)
        for method in ("auto", "kriging")
    )
    assert auto.describe() == kriging.describe()


def test_a_member_that_corrects_another_learns_its_held_out_misses():
    places, _, values = survey(100, seed=6)
    cells, _, _ = survey(50, seed=7)
    members = [Member("trees", Forest(40), 1), Member("sum", Kriging(), 1, corrects="trees")]
    expected = RegressionKriging(Forest(40)).fit(places, values).predict(cells)
    assert Blend(members).fit(places, values).predict_each(cells)["sum"] == pytest.approx(expected)


def test_measurement_variance_keeps_the_differences_that_are_not_due_to_level():
    values = np.repeat([10.0, 20.0, 40.0], 2)
    variance = (0.1 * values) ** 2 * np.tile([0.5, 1.5], 3)
    assert level_free_variance(values, variance) == pytest.approx(7 * np.tile([0.5, 1.5], 3))


def test_noise_is_mapped_flat():
    spreads = []
    for seed in range(6):
        places, cells = survey(120, seed=seed)[0], survey(300, seed=99)[0]
        noise = np.random.default_rng(seed).normal(10, 1, 120)
        blend = make_interpolator(ModelSettings(trees=50), places).fit(places, noise)
        spreads.append(blend.predict(cells).std() / blend.predict_each(cells)["extra_trees"].std())
    assert np.median(spreads) < 0.1
