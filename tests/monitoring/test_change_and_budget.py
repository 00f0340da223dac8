import numpy as np
import pytest
from scipy import stats

from socmap.monitoring import budget
from socmap.monitoring.change import Detection, change_sd, estimate_change
from socmap.monitoring.cores import Core


def test_mdd_reference_value():
    assert Detection().mdd(25, 28) == pytest.approx(15.9007, abs=5e-5)


def test_a_change_of_one_mdd_is_detected_nine_times_in_ten():
    differences = np.random.default_rng(0).normal(Detection().mdd(2, 30), 2, (5000, 30))
    detected = stats.ttest_1samp(differences, 0, axis=1).pvalue < 0.05
    assert detected.mean() == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize("paired", [True, False])
def test_interval_and_p_value_equal_scipy(paired):
    rng = np.random.default_rng(1)
    before, after = rng.normal(6, 1, 25), rng.normal(5.5, 2, 25 if paired else 12)
    peer = stats.ttest_rel(after, before) if paired else stats.ttest_ind(after, before, equal_var=0)
    found = estimate_change(before, after, paired, Detection(alpha=0.1))
    assert (found["ci_lower"], found["ci_upper"]) == pytest.approx(peer.confidence_interval(0.9))
    assert found["p_value"] == pytest.approx(peer.pvalue)


def test_me_rmse_and_planning_by_hand():
    before, after = np.array([5, 5, 5, np.nan]), np.array([6.0, 4, 8, 9])
    found = estimate_change(before, after, True, Detection(rate=-0.1, target=1))
    assert (found["n"], found["me"], found["sd"]) == (3, 1, 2)
    assert found["rmse"] == pytest.approx(np.sqrt(11 / 3))
    assert found["years_to_detect"] == pytest.approx(10 * 2 / 3**0.5 * (4.3027 + 1.8856), rel=1e-4)
    # Cohen's tables: an effect of half an sd needs 44 pairs, or 86 in each of two groups.
    assert found["sites_needed"] in (44, 45)
    assert Detection().sites_needed(2**0.5, 0.5, paired=False) == 86


def test_one_pair_has_a_change_but_no_interval():
    found = estimate_change(np.array([5.0]), np.array([6.0]), True, Detection())
    assert (found["mean_change"], found["sd"], found["mdd"]) == (1, None, None)


def test_sd_of_a_difference_matches_simulation():
    errors = np.random.default_rng(0).multivariate_normal([0, 0], [[4, 3.6], [3.6, 9]], 50_000)
    found = change_sd(np.array([2.0]), np.array([3.0]), 0.6)
    assert found[0] == pytest.approx(np.diff(errors).std(), rel=0.01)


def test_the_spline_follows_a_declining_profile_more_closely():
    mass = np.array([0.0, 130, 260, 390, 650])

    def true_carbon(mass):
        return 8 * (1 - np.exp(-mass / 300))

    core = Core(mass / 1300, mass, true_carbon(mass))
    cuts = (core.cut("mass_kg_m2", 340, how) for how in ("linear", "spline"))
    linear, spline = (cut.carbon_kg_m2 - true_carbon(340) for cut in cuts)
    assert abs(spline) < abs(linear) / 4


def test_a_core_is_never_extrapolated_but_rock_ends_it():
    totals = np.array([0, 0.2]), np.array([0, 250.0]), np.array([0, 5.0])
    assert Core(*totals).cut("mass_kg_m2", 251, "spline") is None
    assert np.isnan(Core(*totals).mass_above(0.3))
    assert Core(*totals, ends_on_rock=True).cut("mass_kg_m2", 400, "spline").carbon_kg_m2 == 5


def test_stock_equation_in_the_units_of_goidts():
    t_ha = 0.29 * 29.0 * 1027 * (1 - 0.24) / 100
    assert 10 * budget.stock_of(np.array([0.29, 2.9, 1.027, 0.24])) == pytest.approx(t_ha)


@pytest.mark.parametrize(
    ("means", "sd", "printed_cv_pct"),
    [
        ([0.25, 1.08, 1.393, 0], [0.01, 0.13, 0.020, 0], 12),
        ([0.25, 1.08, 1.393, 0], [0.01, 0.09, 0.048, 0], 9),
        ([0.25, 1.08, 1.393, 0], [0.02, 0.08, 0.092, 0], 15),
        ([0.29, 2.90, 1.027, 0.24], [0.01, 0.11, 0.020, 0.01], 6),
        ([0.21, 3.49, 1.095, 0.19], [0.01, 0.14, 0.020, 0.01], 8),
    ],
)
def test_goidts_table_2_loosely_as_its_covariances_are_unpublished(means, sd, printed_cv_pct):
    means = np.array(means)
    variance = sum(budget.variance_terms(means, np.diag(np.square(sd))).values())
    assert 100 * variance**0.5 / budget.stock_of(means) == pytest.approx(printed_cv_pct, rel=0.2)


MEANS = np.array([0.3, 2.0, 1.2, 0.2])
CORRELATION = np.array([[1, -0.3, 0.2, 0], [-0.3, 1, -0.6, 0.5], [0.2, -0.6, 1, 0], [0, 0.5, 0, 1]])


def test_terms_by_hand_with_the_sign_of_stones():
    covariance = budget.borrow_correlations(np.array([0.03, 0.4, 0.06, 0.08]), 7 * CORRELATION)
    terms = budget.variance_terms(MEANS, covariance / 5.76**2)
    own = [terms[source] for source in budget.SOURCES]
    assert own == pytest.approx([0.1**2, 0.2**2, 0.05**2, 0.1**2])
    assert terms["concentration_x_density"] == pytest.approx(2 * -0.6 * 0.2 * 0.05)
    assert terms["concentration_x_stones"] == pytest.approx(-2 * 0.5 * 0.2 * 0.1)


def test_delta_and_monte_carlo_agree_only_while_errors_are_small():
    def ratio(cv):
        covariance = budget.borrow_correlations(cv * MEANS, CORRELATION)
        delta = sum(budget.variance_terms(MEANS, covariance).values()) ** 0.5
        return budget.monte_carlo_sd(MEANS, covariance) / delta

    assert ratio(0.03) == pytest.approx(1, abs=0.005)
    assert ratio(0.8) > 1.1
