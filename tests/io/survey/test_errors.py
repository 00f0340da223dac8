"""The error of Cv0, against the equations written out."""

import numpy as np
import pytest

from socmap.exceptions import InputError
from tests.support.surveys import PROFILE_HEADER, says, survey_of

CORES = np.array([[6.0, 1.10, 0.20], [5.0, 1.25, 0.10], [7.3, 0.95, 0.15]])
LAB_RMSE = 0.68


def density_of(soc, bulk_density, stones):
    """The carbon in a gram of soil, over the volume of its earth and its stones."""
    return 10 * soc * (1 - stones) / ((1 - stones) / bulk_density + stones / 2.65)


@pytest.fixture
def triplicate(tmp_path):
    rows = [f"A,0,5,{soc},{density},{stones}" for soc, density, stones in CORES]
    text = "\n".join([f"{PROFILE_HEADER},stones", *rows])
    return survey_of(tmp_path, text, soc_rmse=LAB_RMSE).sites.iloc[0]


def test_cv0_is_the_mean_of_the_samples_own_densities(triplicate):
    assert triplicate["cv0"] == pytest.approx(density_of(*CORES.T).mean())


def test_published_error_is_wiese_equation_6_5(triplicate):
    mean, sd = CORES.mean(axis=0), CORES.std(axis=0, ddof=1)
    relative = np.sqrt(((sd / mean) ** 2).sum() + (LAB_RMSE / mean[0]) ** 2)
    assert triplicate["cv0_sd_published"] == pytest.approx(triplicate["cv0"] * relative)


def test_delta_and_monte_carlo_errors_keep_the_covariances(triplicate):
    mean, covariance = CORES.mean(axis=0), np.cov(CORES.T) + np.diag([LAB_RMSE**2, 0, 0])
    slopes = (
        np.array([density_of(*mean + h) - density_of(*mean - h) for h in 1e-6 * np.eye(3)]) / 2e-6
    )
    assert triplicate["cv0_sd"] == pytest.approx(np.sqrt(slopes @ covariance @ slopes))
    draws = np.random.default_rng(1).multivariate_normal(mean, covariance, 400_000)
    assert triplicate["cv0_sd_monte_carlo"] == pytest.approx(density_of(*draws.T).std(), rel=0.02)


def test_single_samples_take_the_pooled_spread(tmp_path):
    rows = ["A,0,5,1.8,1", "A,0,5,2,1", "A,0,5,2.2,1", "B,0,5,3,1", "B,0,5,5,1", "C,0,5,6,1"]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows]))
    pooled = np.sqrt((2 * 0.1**2 + 1 * 2 / 16) / 3)
    for column in ("cv0_sd", "cv0_sd_published"):
        assert survey.sites[column].tolist() == pytest.approx([2, 10 * 2**0.5, 60 * pooled])
    assert says(survey, "pooled over those with them: 22 % in carbon")


@pytest.mark.parametrize(
    ("setting", "soc", "density"),
    [(None, 4, 1.024), ("manrique_jones", 19, 0.3), ("adams", 2.964, 1.084)],
)
def test_estimated_density_carries_its_own_error(tmp_path, setting, soc, density):
    text = f"{PROFILE_HEADER}\nA,0,5,{soc},\nB,0,5,2,1.2"
    survey = survey_of(tmp_path, text, bulk_density_ptf=setting)
    assert survey.samples["bulk_density_g_cm3"].tolist() == pytest.approx([density, 1.2], abs=5e-4)
    assert survey.horizons["ptf_relative_sd"].tolist() == pytest.approx([0.2, 0])
    assert survey.horizons["ptf_shared_relative_sd"].tolist() == pytest.approx([0.1, 0])
    assert survey.sites["cv0_ptf_shared_sd"][0] == pytest.approx(soc * density, rel=1e-3)
    relative = survey.sites["cv0_sd"] / survey.sites["cv0"]
    assert relative.tolist() == pytest.approx([0.3, np.hypot(0.2, 0.1)])
    assert says(survey, "No site has replicates")
    assert says(survey, "the default of `bulk_density_ptf`") == (setting is None)


def test_laboratory_error_by_range(tmp_path):
    text = "\n".join([PROFILE_HEADER, *(f"{c},0,5,{c},0.6" for c in (0.1, 1.736, 30, 6))])

    def errors(setting):
        return survey_of(tmp_path, text, soc_rmse=setting).samples["soc_rmse_pct"].tolist()

    assert errors("thesis") == [0.19, 0.67, 1.03, 0.62]
    (tmp_path / "ranges.csv").write_text("lower,upper,rmse\n2,10,0.5\n0,2,0.1\n")
    assert (
        errors(tmp_path / "ranges.csv")
        == errors([[0, 2, 0.1], [2, 10, 0.5]])
        == [0.1, 0.1, 0.5, 0.5]
    )
    with pytest.raises(InputError, match="the range 1 to 10 is empty or overlaps"):
        errors([[0, 2, 0.1], [1, 10, 0.5]])
