import numpy as np
import pytest
from scipy.spatial.distance import cdist

from socmap.spatial.interpolator import Places
from socmap.uncertainty.totals import lattice as lattice_module
from socmap.uncertainty.totals.correlogram import Correlogram, fit_correlogram
from socmap.uncertainty.totals.lattice import Lattice, PairSums
from socmap.uncertainty.totals.local import Fields, LocalError, SiteErrors
from socmap.uncertainty.totals.shared import SharedError, sum_trend, thinned
from socmap.uncertainty.totals.sums import LayerCells, Membership, ZoneCells, ZoneSums, sum_zones
from socmap.uncertainty.totals.variance import Evidence, zone_totals
from socmap.uncertainty.trend.model import Trend

ROWS, COLUMNS = 40, 52
ROW, COLUMN = np.divmod(np.arange(ROWS * COLUMNS), COLUMNS)
XY = np.column_stack([1000 + (COLUMN + 0.5) * 30, 9000 - (ROW + 0.5) * 20])
SD = 1 + 0.5 * np.sin(ROW / 7) + COLUMN / 50
LAND_USE = (COLUMN >= 26).astype(int)


def lattice():
    return Lattice(1000, 9000, 30, 20, ROWS, COLUMNS)


def exponential(range_m, share=0.7):
    return Correlogram.of_exponentials(np.array([float(range_m)]), np.array([share]))


def sums_over(inside, block=1, mean=5.0, **shared):
    cells = ZoneCells(ROW, COLUMN, np.full(len(ROW), 600.0))
    members = Membership(np.zeros(inside.sum(), int), np.flatnonzero(inside), np.ones(inside.sum()))
    return sum_zones(
        cells, members, np.array([block]), {"s": LayerCells(mean + 0 * SD, SD, **shared)}
    )["s"]


def sites_at(xy, errors):
    return SiteErrors(xy, np.arange(len(xy)) % 5, errors, np.ones(len(xy)))


def total_of(inside, rows, values, covariates=None, kinds=None, is_outside=ROW < 0):
    """The row of a flat map at the sites' mean, with the cells' sd that of the sites."""
    cells = Places(*XY.T, covariates or {}, kinds or {})
    mapped = np.full(len(ROW), values.mean())
    errors = sites_at(XY[rows], (values - values.mean()) / values.std())
    trend = Trend.fit(cells.take(rows), values, errors.fold, cells)
    members = Membership(0 * ROW[inside], np.flatnonzero(inside), np.ones(inside.sum()))
    layer = LayerCells(mapped, values.std() + 0 * SD, others={"inside": ~is_outside})
    sums = sum_zones(ZoneCells(ROW, COLUMN, 1 + 0 * SD), members, np.array([1]), {"s": layer})["s"]
    shared = SharedError(trend, sum_trend(trend, cells, mapped, is_outside, members))
    evidence = Evidence(1, LocalError(lattice(), errors, 1.2e6, trend), shared)
    return zone_totals(sums, np.array([1]), [evidence]).loc[0]


SHAPES = {
    "whole": ROW >= 0,
    "disc": np.hypot(ROW - 20, COLUMN - 25) < 13,
    "strip": np.abs(ROW - 0.7 * COLUMN) < 1.5,
    "far_parts": ((ROW < 3) & (COLUMN < 3)) | ((ROW > 36) & (COLUMN > 48)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("range_m", [40, 200, 2000])
@pytest.mark.parametrize(("block", "tolerance"), [(1, 0.005), (4, 0.12)])
def test_pair_sum_matches_every_pair_of_cells(monkeypatch, shape, range_m, block, tolerance):
    monkeypatch.setattr(lattice_module, "BLOCKS_ALONG_MAP", 192 if block == 1 else 16)
    inside = SHAPES[shape]
    weights = 600 * SD[inside]
    rho = 0.7 * np.exp(-cdist(XY[inside], XY[inside]) / range_m) + 0.3 * np.eye(inside.sum())
    rows, columns, sums = sums_over(inside, block).by_block.of_zone(0)
    found = PairSums(lattice(), exponential(range_m))(block, rows, columns, *sums)
    assert found**0.5 == pytest.approx((weights @ rho @ weights) ** 0.5, rel=tolerance)


def test_a_zone_strewn_too_widely_is_summed_on_larger_blocks():
    random = np.random.default_rng(0)
    rows, columns = np.divmod(random.choice(1500**2, 1200, replace=False), 1500)
    pair_sums = PairSums(Lattice(0, 0, 10, 10, 1500, 1500), exponential(2000))
    xy = 10.0 * np.column_stack([rows, columns])
    expected = 0.7 * np.exp(-cdist(xy, xy) / 2000).sum() + 0.3 * 1200
    assert pair_sums(1, rows, columns, *np.ones((2, 1200))) == pytest.approx(expected, rel=0.01)


def test_sums_do_not_depend_on_chunks_and_skip_missing_cells():
    mean = np.where(ROW == 3, np.nan, 5.0)
    whole = sums_over(ROW >= 0, 4, mean)
    parts = ZoneSums.joined([sums_over(part == COLUMN // 7, 4, mean) for part in range(9)])
    assert (parts.by_block.keys == whole.by_block.keys).all()
    assert parts.by_block.sums == pytest.approx(whole.by_block.sums)
    table = zone_totals(parts, np.array([4]), [])
    assert table.loc[0, "total_kg"] == pytest.approx(39 * 52 * 600 * 5)


def test_recovers_a_known_correlogram():
    random = np.random.default_rng(1)
    xy = random.uniform(0, 5000, (900, 2))
    covariance = 0.6 * np.exp(-cdist(xy, xy) / 200) + 0.4 * np.eye(900)
    errors = np.linalg.cholesky(covariance) @ random.normal(size=900)
    lags = np.array([100.0, 200, 600])
    fitted = fit_correlogram(xy, errors, np.zeros(900, int), 167, 7000)
    assert fitted.at(lags) == pytest.approx(0.6 * np.exp(-lags / 200), abs=0.08)
    shuffled = fit_correlogram(xy, random.permutation(errors), np.zeros(900, int), 167, 7000)
    assert shuffled.at(lags).max() < 0.06


def test_a_map_that_was_not_fitted_to_the_sites_keeps_its_bias_and_every_pair():
    random = np.random.default_rng(2)
    xy = XY[random.choice(len(XY), 60)] + random.uniform(-9, 9, (60, 2))
    errors = 0.4 + np.sin(xy[:, 0] / 200) + 0.5 * random.normal(size=60)
    local = LocalError(lattice(), sites_at(xy, errors), 1.2e6)
    weights, points = 600 * SD[SHAPES["disc"]], XY[SHAPES["disc"]]
    rho = local.correlogram.at(cdist(points, points))
    rho += local.correlogram.nugget * np.eye(len(points))
    row = zone_totals(sums_over(SHAPES["disc"]), np.array([1]), [Evidence(1, local)]).loc[0]
    unbiased = 1 - errors.mean() ** 2 / np.mean(errors**2)
    assert row["interpolation"] == pytest.approx(unbiased * weights @ rho @ weights, rel=0.02)
    assert row["bias"] == pytest.approx((errors.mean() ** 2 + 1 / 60) * weights.sum() ** 2)
    assert row["independent_kg2"] == pytest.approx(np.sum(weights**2))


def test_noise_at_random_sites_gives_about_the_standard_error_of_a_mean():
    ratios = []
    for random in map(np.random.default_rng, range(5)):
        rows, values = random.choice(len(XY), 100, replace=False), random.normal(10, 1, 100)
        row = total_of(ROW >= 0, rows, values)
        ratios.append(row["total_sd_kg"] / len(ROW) / (values.std() / 10))
    assert 1 < np.median(ratios) < 1.5


def test_one_cell_has_its_own_sd():
    values = np.random.default_rng(4).normal(10, 1, 104)
    row = total_of((ROW == 5) & (COLUMN == 5), np.arange(0, 2080, 20), values)
    assert row["total_sd_kg"] == pytest.approx(values.std())


def test_a_thinly_sampled_class_is_less_sure():
    random = np.random.default_rng(5)
    label = ((ROW + COLUMN) % 4).astype(float)
    rows = np.r_[random.choice(np.flatnonzero(label < 3), 90), np.flatnonzero(label == 3)[:1]]
    values = 10 + 2 * label[rows] + random.normal(size=91)
    rich, thin = (
        total_of(label == one, rows, values, {"soil": label}, {"soil": "categorical"})
        for one in (0, 3)
    )
    # One site of sd 1, against 30.
    assert thin["total_sd_kg"] / 520 == pytest.approx(1, rel=0.35)
    assert rich["total_sd_kg"] / 520 < 0.4
    assert thin["class_means"] > 0.7 * thin["total_sd_kg"] ** 2


def test_the_limits_reach_the_truth_where_a_flat_map_misses_a_trend():
    random = np.random.default_rng(8)
    height = random.uniform(0, 1, len(ROW))
    truth = 5 + 5 * height
    rows = random.choice(np.flatnonzero(height < 0.5), 80, replace=False)
    values = truth[rows] + random.normal(0, 0.5, 80)
    row = total_of(ROW >= 0, rows, values, {"height": height}, is_outside=height > 0.5)
    assert row["total_kg"] < 0.87 * truth.sum()
    assert 0.9 * row["total_kg"] < row["q05_kg"] < row["total_kg"]
    assert truth.sum() < row["q95_kg"] < 1.2 * truth.sum()
    assert row["extrapolation"] > 0.9 * row["total_sd_kg"] ** 2


def test_the_limits_of_a_small_zone_lean_as_the_values_do():
    random = np.random.default_rng(9)
    rows, values = random.choice(len(XY), 80, replace=False), random.lognormal(2, 0.7, 80)
    row = total_of((ROW < 2) & (COLUMN < 2), rows, values)
    assert row["q95_kg"] - row["total_kg"] > 1.4 * (row["total_kg"] - row["q05_kg"])


@pytest.mark.parametrize("width", [1, 700])
def test_a_large_zone_is_thinned_evenly_even_if_it_is_a_strip(width):
    rows, columns = np.divmod(np.arange(490_000), width)
    sample = thinned(Membership.of_whole_cells(0 * rows), rows, columns, np.array([490_000.0]))
    assert len(sample.cell) < 17_000
    assert sample.coverage.sum() == pytest.approx(490_000, rel=0.003)
    assert rows[sample.cell].mean() == pytest.approx(rows.mean(), rel=0.003)


@pytest.mark.parametrize(("groups", "relative_sd"), [([0, 1], 0.1 / 2**0.5), ([0, 0], 0.1)])
def test_shared_errors_do_not_average_out(groups, relative_sd):
    sums = sums_over(ROW >= 0, shared_sd=0.5 + 0 * SD, group=np.array(groups)[LAND_USE])
    row = zone_totals(sums, np.array([1]), [], pedotransfer=0.07).loc[0]
    assert row["total_sd_kg"] / row["total_kg"] == pytest.approx(np.hypot(relative_sd, 0.07))


@pytest.mark.parametrize("share", [0.0, 0.6])
def test_fields_that_err_as_wholes_keep_that_error_in_their_totals(share):
    random = np.random.default_rng(10)
    # Scattered fields, so that distance explains none of it.
    field, rows = random.integers(100, size=len(XY)), random.choice(len(XY), 500, replace=False)
    steps = random.normal(0, share**0.5, 100)
    errors = steps[field[rows]] + random.normal(0, (1 - share) ** 0.5, 500)
    fields = Fields(np.ones(100, bool), np.arange(500), field[rows])
    local = LocalError(lattice(), sites_at(XY[rows], errors), 1.2e6, fields=fields)
    weights = 600 * SD[field == 0]
    expected = share * weights.sum() ** 2 + (1 - share) * weights @ weights
    assert local.variance(sums_over(field == 0), 0, 1) == pytest.approx(expected, rel=0.25)
