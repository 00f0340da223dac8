"""The members of the blends: chosen by name, given in Python, or offered by a package."""

from importlib.metadata import EntryPoint

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import socmap
from socmap.spatial import learners
from socmap.spatial.regressors import OwnLearner
from tests.support import quick_run
from tests.support.pages import Page

BLENDS = ("surface.method=auto", "stock.route=auto", "stock.intervals=[0, 30]")


class Constant(RegressorMixin, BaseEstimator):
    def __init__(self, value=np.nan):
        self.value = value

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), self.value)


def test_own_learners_are_weighed_compared_and_cached(catchment, tmp_path, monkeypatch):
    offered = [EntryPoint("offered", "sklearn.linear_model:Ridge", learners.ENTRY_POINTS)]
    monkeypatch.setattr(learners, "entry_points", lambda group: offered)
    keys = (*BLENDS, "surface.members=[boosting, mine, offered]")
    run = quick_run(catchment, tmp_path, *keys, learners={"mine": Ridge(1e6)})

    named = {"boosting", "mine", "offered", "constant"}
    assert set(run.summary["surface"]["model"]["weights"]) == named
    assert set(run.summary["surface"]["comparison"]) == {*named, "auto"}
    assert named < set(run.summary["stock"]["slices"][0]["model"]["weights"])
    assert 0.75 < run.summary["validation"]["cv0"]["coverage_90"] <= 1
    assert "Offered" in Page(tmp_path).text("accuracy")

    for alpha, status in ((1e6, "cached"), (1.0, "ran")):
        again = quick_run(
            catchment, tmp_path, *keys, learners={"mine": Ridge(alpha)}, until="surface"
        )
        assert again.summary["stages"]["surface"]["status"] == status


@pytest.mark.parametrize(
    ("members", "given", "message"),
    [
        ("[random_forest, xgboost]", {}, "no learner 'xgboost' is installed"),
        ("[regression_kriging]", {}, "corrects random_forest"),
        ("[random_forest]", {"mine": Ridge()}, "not among surface.members"),
        ("~", {"kriging": Ridge()}, "cannot name a learner"),
        ("~", {"mine": Ridge}, "no scikit-learn regressor"),
        ("[mine]", {"mine": Ridge(-1)}, "'mine' could not be fitted"),
        ("[mine]", {"mine": Constant()}, "'mine' could not predict .*NaN"),
    ],
)
def test_a_faulty_learner_is_named(catchment, tmp_path, members, given, message):
    with pytest.raises(socmap.InputError, match=message):
        quick_run(catchment, tmp_path, *BLENDS, f"surface.members={members}", learners=given)


def test_a_learner_that_has_no_fingerprint_never_has_the_same_key():
    def keys(make):
        return {OwnLearner.of("mine", make()).key for _ in range(2)}

    assert len(keys(lambda: BaggingRegressor(Ridge(2)))) == 1
    assert keys(lambda: BaggingRegressor(Ridge(2))) != keys(lambda: BaggingRegressor(Ridge(3)))
    assert len(keys(Constant)) == 2
    assert len(keys(lambda: make_pipeline(FunctionTransformer(np.log1p), Ridge()))) == 2


def test_the_regressor_takes_learners_and_no_seed():
    random = np.random.default_rng(0)
    X = random.uniform(0, 100, (60, 4))
    y = X[:, 2] * X[:, 3] / 100
    product = make_pipeline(FunctionTransformer(lambda X: X[:, :1] * X[:, 1:]), Ridge())
    model = socmap.SpatialRegressor(trees=20, random_state=None, learners={"product": product})
    assert model.fit(X, y).model_.weights["product"] > 0.9
    assert model.predict([[0, 0, 50, 40]]) == pytest.approx(20, abs=0.5)
