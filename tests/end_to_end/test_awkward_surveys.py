"""Synthetic surveys with a known stock, whose sites miss something that a total needs."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import socmap
from socmap.exceptions import InputError
from socmap.report.model_parts import variograms
from socmap.report.run_view import RunView
from socmap.report.wording import name_of
from tests.support import CRS, NORTH, WEST, read_raster, write_raster

SIDE, CELL = 30, 100.0
TOP, METRE = "stock_0-30cm", "stock_0-100cm"
ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1)
HEIGHT = np.sin(ROW / 2.5) + np.cos(COLUMN / 3.1)
CELLS = np.random.default_rng(0).permutation(SIDE**2)
PITS = CELLS[:72]
BASE_CM = np.where(np.arange(72) % 2, 12 + np.arange(72) * 7 % 37, 100)


def layers_to(cell, base_cm, density=lambda cell, top: 25.0):
    edges = np.unique(np.minimum([0, 20, 30, 100], base_cm))
    return [(cell, a, b, density(cell, a) / 10) for a, b in pairwise(edges)]


def run(folder, rows, samples=(), until="totals", **keys):
    table = pd.DataFrame(
        rows, columns=["site", "top", "bottom", "soc", "soil_depth"][: len(rows[0])]
    )
    table["soc"] *= np.random.default_rng(1).normal(1, 0.03, len(table))
    x, y = WEST + (COLUMN + 0.5) * CELL, NORTH - (ROW + 0.5) * CELL
    table.assign(x=x[table["site"]], y=y[table["site"]], bulk_density=1).to_csv(
        folder / "s.csv", index=False
    )
    job = {
        "samples": {"path": folder / "s.csv", "crs": CRS, **dict(samples)},
        "dem": write_raster(folder / "dem.tif", 300 + 20 * HEIGHT.reshape(SIDE, SIDE), CELL),
        "covariates": {"terrain": ["elevation"]},
        "surface": {"trees": 30},
        "depth": {"shape": "exponential"},
        "validation": {"folds": 4},
    }
    return socmap.run(job | keys, output=folder / "out", until=until)


def limits(result, layer):
    total = result.summary["totals"][layer]
    return [total[f"total_{end}_t"] / total["area_ha"] / 10 for end in ("q05", "q95")]


def codes(result):
    return {notice["code"] for notice in result.summary["notices"]}


def pits():
    return [row for cell, base in zip(PITS, BASE_CM, strict=True) for row in layers_to(cell, base)]


def test_unexplained_short_pits_give_both_totals(tmp_path):
    unknown = run(tmp_path, pits(), until="report")
    on_rock, without = 0.25 * BASE_CM.mean(), 25
    low, high = limits(unknown, METRE)
    assert 0.8 * on_rock < low < on_rock
    assert without < high < 1.05 * without
    both = unknown.summary["totals"][METRE]
    assert float(unknown.maps[METRE].mean()) == pytest.approx(both["mean"], rel=1e-3)
    assert float(unknown.maps[f"{METRE}_if_soil"].mean()) == pytest.approx(without, rel=0.03)
    assert len(unknown.sites) == 72
    page = (unknown.folder / "report.html").read_text("utf-8").partition("Before you rely")[0]
    assert "samples.profile_end" in page
    assert "Intervals hold" not in page
    width = unknown.summary["intervals"][METRE]["as_mapped"]["interval_width"]
    on_map = float((unknown.maps[f"{METRE}_q95"] - unknown.maps[f"{METRE}_q05"]).mean())
    assert width == pytest.approx(on_map, rel=0.15)
    assert "errors that no site can show" in page

    rock = run(tmp_path, pits(), {"profile_end": "rock"})
    total = rock.summary["totals"][METRE]
    assert total["mean"] == pytest.approx(on_rock, rel=0.05)
    assert total["total_t"] == pytest.approx(unknown.summary["totals"][METRE]["total_if_rock_t"])
    soil = run(tmp_path, pits(), {"profile_end": "soil"})
    assert limits(soil, METRE) == pytest.approx([without] * 2, rel=0.03)
    assert both["total_if_soil_t"] == pytest.approx(soil.summary["totals"][METRE]["total_t"])
    assert both["mean"] == pytest.approx((on_rock + without) / 2, rel=0.03)
    assert "profile_end_unknown" in codes(unknown) - codes(rock) - codes(soil)


def test_a_stock_is_the_mean_over_the_soils_depth_and_deeper_than_is_used(tmp_path):
    """Half the soil is 10 cm deep. The other pits stop at 30 or 100 cm without reaching rock."""
    ends = np.tile([10, 30, 10, 100], 18)
    rows = [
        (*row, end if end == 10 else np.nan)
        for cell, end in zip(PITS, ends, strict=True)
        for row in layers_to(cell, end)
    ]
    totals = run(tmp_path, rows, depth={"soil_depth": "sites"}).summary["totals"]
    assert totals[TOP]["mean"] == pytest.approx(25 * 0.2, rel=0.04)
    assert totals[METRE]["mean"] == pytest.approx(25 * 0.55, rel=0.06)


def richer_below_the_valleys(cell, top):
    return 25 * np.exp(0.1 * HEIGHT[cell]) * (np.exp(-0.3 * HEIGHT[cell]) / 2 if top == 30 else 1)


@pytest.mark.parametrize("highest", [0.4, 1.0], ids=["valleys", "everywhere"])
def test_a_layer_is_judged_by_the_sites_where_it_was_measured(tmp_path, highest):
    deep = CELLS[HEIGHT[CELLS] <= np.quantile(HEIGHT, highest)][:40]
    rows = [
        row
        for cell in np.union1d(deep, CELLS[-70:])
        for row in layers_to(cell, 100 if cell in deep else 30, richer_below_the_valleys)
    ]
    result = run(tmp_path, rows)
    cells = np.arange(SIDE**2)
    truth = np.mean(
        0.3 * richer_below_the_valleys(cells, 0) + 0.7 * richer_below_the_valleys(cells, 30)
    )
    low, high = limits(result, METRE)
    assert low < truth < high
    outside = result.totals.set_index("layer")["share_outside"]
    inside = read_raster(result.folder / f"{METRE}_applicability.tif")
    assert outside[METRE] == pytest.approx(1 - inside.mean(), abs=1e-4)
    assert outside[TOP] < 0.15
    if highest < 1:
        assert outside[METRE] > 0.55
        assert result.summary["totals"][METRE]["variance_shares"]["extrapolation"] > 0.25
    else:
        assert outside[METRE] < 0.2
        assert high - low < 0.06 * truth
        # A fold has only 30 of the profiles, and must still test the anchored model.
        assert result.summary["validation"][METRE]["r2"] > 0.5


def test_ground_far_from_every_site_is_outside_whatever_its_covariates(tmp_path):
    corner = CELLS[(ROW[CELLS] < 15) & (COLUMN[CELLS] < 15)][:60]
    result = run(tmp_path, [row for cell in corner for row in layers_to(cell, 100)])
    assert not read_raster(result.folder / "applicability.tif")[22:, 22:].any()
    assert any("grid.boundary: sites" in text for text in result.summary["warnings"])


def test_a_topsoil_surveys_scatter_is_not_shared_and_limits_never_cross(tmp_path):
    random = np.random.default_rng(2)
    rows = [
        row for cell in PITS for row in layers_to(cell, 30, lambda *_: random.lognormal(3, 0.4))
    ]
    result = run(tmp_path, rows)
    total = result.summary["totals"][METRE]
    [row] = pd.read_csv(result.folder / "lookup.csv").query("land_use == soil == '*'").itertuples()
    of_ratio = 0.7 * row.a_sd / (0.3 + 0.7 * row.a)
    shared = (
        total["variance_shares"]["depth_coefficients"] ** 0.5 * total["mean_sd"] / total["mean"]
    )
    assert shared == pytest.approx(np.hypot(of_ratio, row.scale_sd / row.scale / 72**0.5), rel=0.01)
    for end in ("q05", "q95"):
        assert (result.maps[f"{METRE}_{end}"] >= result.maps[f"{TOP}_{end}"]).all()
    assert any("stock.intervals: [[0, 30]]" in text for text in result.summary["warnings"])


def test_the_surface_layers_stock_is_cv0_times_its_thickness(tmp_path):
    rows = [row for cell in PITS for row in layers_to(cell, 100, richer_below_the_valleys)]
    stock = {"intervals": [[0, 10], [0, 20], [0, 100]]}
    maps = run(tmp_path, rows, stock=stock, until="stock").maps
    np.testing.assert_allclose(maps["stock_0-20cm"], 0.2 * maps["cv0"], rtol=1e-6)


def test_surface_cores_are_first_offered_their_own_interval(tmp_path):
    with pytest.raises(InputError, match=r"stock.intervals: \[\[0, 10\]\].*depth.lookup"):
        run(tmp_path, [row for cell in PITS for row in layers_to(cell, 10)])


def test_the_map_of_k_holds_one_quantity(tmp_path):
    (tmp_path / "l.csv").write_text("shape,k,a\nmeersmans,6,0.3\n")
    maps = run(tmp_path, pits(), depth={"lookup": tmp_path / "l.csv"}, until="depth").maps
    k, metre = float(maps["k"].mean()), 0.3 + 0.7 * (1 - np.exp(-6)) / 6
    assert (1 - np.exp(-k)) / k == pytest.approx(metre, rel=1e-4)


def test_outcrops_count_as_ground_without_carbon(tmp_path):
    rows = [(*row, np.nan) for cell in PITS[:54] for row in layers_to(cell, 100)]
    rows += [(cell, 0, 0, np.nan, 0) for cell in PITS[54:]]
    for depth in ({}, {"soil_depth": "sites"}):
        result = run(tmp_path, rows, depth=depth, until="stock")
        assert float(result.maps[METRE].mean()) == pytest.approx(0.75 * 25, rel=0.05)


def test_a_kriged_map_is_anchored_without_a_forest_and_its_variograms_have_units(tmp_path):
    rows = [row for cell in PITS for row in layers_to(cell, 100, richer_below_the_valleys)]
    result = run(
        tmp_path, rows, surface={"method": "kriging"}, stock={"unit": "t/ha"}, until="stock"
    )
    model = result.summary["stock"]["slices"][1]["model"]
    assert not any("forest" in name for name in model["members"])
    name = max(model["weights"], key=model["weights"].get)
    view = RunView(result.summary, None, None, None, None, None, None)
    drawn = variograms(view)[f"Stock, 30–100 cm\n{name_of(name)}"]
    assert drawn["unit"] == "(t/ha)²"
    assert drawn["nugget"] == pytest.approx(100 * model["members"][name]["variogram"]["nugget"])


@pytest.mark.parametrize("deep", [0, 18])
def test_pits_on_rock_do_not_speak_for_cores_that_stop_short(tmp_path, deep):
    """Half the soil ends at 25 cm. Cores of the rest are cut at 60 cm, but for `deep` of them."""
    ends = np.where(np.arange(108) % 2, 25, np.where(np.arange(108) < 2 * deep, 100, 60))
    rows = [
        (*row, end if end == 25 else np.nan)
        for cell, end in zip(CELLS, ends, strict=False)
        for row in layers_to(cell, end)
    ]
    result = run(tmp_path, rows, depth={"shape": "ratio", "plough_depth": 25})
    low, high = limits(result, METRE)
    assert low < 25 * 0.625 < high
    assert result.summary["totals"][METRE]["mean"] == pytest.approx(25 * 0.625, rel=0.1)
    assert result.sites[f"{METRE}_measured"].count() == 54 + deep


def test_peat_that_no_class_outlines_counts_in_the_total(tmp_path):
    """A fifth of the profiles hold 200 kg/m² to 1 m, and the others 7.5 + 3.5."""
    rows = [row for cell in PITS[:5] for row in layers_to(cell, 100, lambda *_: 200)]
    for cell in PITS[5:25]:
        rows += layers_to(cell, 100, lambda _, top: 25 if top < 30 else 5)
    sites = run(tmp_path, rows, until="stock").sites
    assert sites[METRE].mean() == pytest.approx(0.2 * 200 + 0.8 * 11, rel=0.03)


def test_a_peat_site_is_named_with_about_what_it_adds(tmp_path):
    def survey(cells):
        def density(cell, top):
            return 200.0 if cell == PITS[0] else 25 + 3 * HEIGHT[cell]

        return [row for cell in cells for row in layers_to(cell, 100, density)]

    with_peat = run(tmp_path, survey(PITS), until="report")
    assert f"are {PITS[0]} (+" in " ".join(
        (with_peat.folder / "report.html").read_text("utf-8").split()
    )
    without = run(tmp_path, survey(PITS[1:]))
    total = with_peat.summary["totals"][METRE]
    first = total["influential_sites"][0]
    added_t = total["total_t"] - without.summary["totals"][METRE]["total_t"]
    assert first["site"] == str(PITS[0])
    assert first["effect_t"] == pytest.approx(added_t, rel=0.5)
    assert "site_dominates" in codes(with_peat) - codes(without)
