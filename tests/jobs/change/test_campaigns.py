"""Projects as they are: dates, laboratories, reserves, composites and fields that join."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml

import socmap
from tests.support import CRS, NORTH, WEST, socmap_command, write_polygons
from tests.support.designs import one_layer
from tests.support.pages import Page
from tests.support.workbooks import calculated

LAYER = "stock_0-30cm"
SITES = pd.DataFrame({"site": [f"S00{n}" for n in range(1, 7)], "stratum": list("aaabbb")}).assign(
    x=WEST + 50 + 100 * np.arange(6), y=NORTH - 50
)
STOCKS = np.array([4.0, 6, 5, 9, 7, 8])
GAINS = np.array([0.1, 0.2, 0.3, 0.3, 0.5, 0.4])
BEFORE, AFTER = one_layer(SITES, STOCKS), one_layer(SITES, STOCKS + GAINS)
AREAS_HA = {"a": 30, "b": 10}


def box(west_m, east_m):
    """Of one hectare for each 100 m."""
    return shapely.box(WEST + west_m, NORTH - 100, WEST + east_m, NORTH)


@pytest.fixture
def change(tmp_path):
    def configure(name, table, has_design, keys):
        samples = {"path": f"{name}.csv", "crs": CRS}
        if "shape" in table:
            samples = {"path": f"{name}.gpkg"}
            columns = table.drop(columns="shape").to_dict("list")
            write_polygons(tmp_path / samples["path"], table["shape"], **columns)
        else:
            table.to_csv(tmp_path / samples["path"], index=False)
        config = {"samples": samples, "stock": {"intervals": [0, 30]}} | keys
        if has_design:
            areas = pd.Series(AREAS_HA, name="area_ha")[table["stratum"].unique()]
            areas.rename_axis("stratum").to_csv(tmp_path / f"{name}_strata.csv")
            config["design"] = f"{name}_strata.csv"
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config))
        return tmp_path / f"{name}.yaml"

    def compare(tables, *flags, control=(), design=False, status=0, **keys):
        paths = [configure(f"p{n}", table, design, keys) for n, table in enumerate(tables)]
        if control:
            paths += [
                "--control",
                *(configure(f"c{n}", t, False, {}) for n, t in enumerate(control)),
            ]
        outcome = socmap_command("change", *paths, "--output", tmp_path / "out", *flags)
        assert outcome.status == status, outcome.stderr
        if status:
            return outcome.stderr
        found = json.loads((tmp_path / "out/change.json").read_text())
        return found | {"codes": {notice["code"] for notice in found["notices"]}}

    return compare


def workbook_of(folder):
    """Its sheets, once every figure by formula has been compared with socmap's."""
    sheets = calculated(folder / "out/change.xlsx")
    pairs = [row[3:5] for row in sheets["Result"] if row[4] is not None]
    assert pairs
    np.testing.assert_allclose(*np.array(pairs, float).T, rtol=1e-8)
    return sheets


def test_dates_must_fit_the_order_and_the_years(change):
    before, after = BEFORE.assign(date="25/03/2019"), AFTER.assign(sampled="2024-03-25")
    assert "dated 2024-03-25, which is later" in change([after, before], status=2)
    assert "which is 5.0 years" in change([before, after], "--years", 3, status=2)
    after.loc[2, "sampled"] = "2014-03-25"
    assert "p1.csv, row 4: site S003" in change([before, after], status=2)


def test_a_rate_that_no_soil_shows_gets_no_headline(change, tmp_path):
    before = BEFORE.assign(date="1 Nov 2020", planted="2001-05-01")
    found = change([before, one_layer(SITES, STOCKS + 1 + GAINS).assign(date="01/11/2022")])
    assert found["years"] == pytest.approx(2)
    assert found["codes"] == {"dates_ambiguous", "implausible_rate"}
    assert "+6.5 t C/ha a year" in found["warnings"][-1]
    assert Page(tmp_path / "out", "change.html").text("result").startswith("No figure")


def test_another_laboratory_is_named_and_its_error_is_added(change):
    before = BEFORE.assign(Lab="North", lab_id=list("uvwxyz"), soc_method="Walkley-Black")
    after = AFTER.assign(Lab="South", lab_id=list("klmnop"), soc_method="walkley-black")
    found = change([before, after], design=True)
    assert (found["codes"], found["layers"][LAYER]["in_doubt"]) == ({"laboratory_changed"}, True)
    assert "from North in p0.csv to South in p1.csv" in found["warnings"][0]

    control = [one_layer(SITES, [4] * 6)] * 2
    layer = change([before, after], "--lab-error", 5, design=True, control=control)["layers"][LAYER]
    assert layer["se"] ** 2 == pytest.approx(GAINS.var(ddof=1) / 6 + (0.05 * 6.8) ** 2)
    # The controls take the bias off 4 of the project's 6 kg/m².
    sampling, laboratory = (0.75**2 + 0.25**2) * 0.01 / 3, (0.05 * (6 - 4)) ** 2
    net = layer["stratified"]
    assert net["se"] ** 2 == pytest.approx(sampling + laboratory)
    assert net["variance_shares"]["laboratory"] == pytest.approx(laboratory / net["se"] ** 2)
    assert not layer["in_doubt"]


def test_density_that_is_measured_once_and_then_estimated_is_in_doubt(change):
    found = change([BEFORE, BEFORE.drop(columns="bulk_density")])
    assert found["layers"][LAYER]["in_doubt"]


def test_a_fresh_draw_with_the_same_names_is_unpaired(change):
    found = change([BEFORE, AFTER.assign(x=AFTER["x"][::-1].to_numpy())])
    assert (found["paired"], found["codes"]) == (False, {"names_reused"})


def test_a_reserve_stands_in_and_every_row_can_be_traced(change, tmp_path):
    after = AFTER.assign(date="2025-04-02")
    after.loc[4, ["site", "x", "soc"]] = "R002", WEST + 999, 3
    after.loc[6] = after.loc[0].to_dict() | {"site": "S007", "soc": np.nan}
    found = change([BEFORE, after], design=True)
    net = found["layers"][LAYER]["stratified"]
    assert (net["project"]["n"], net["project"]["lost"]) == (6, 0)
    assert net["mean_change"] == pytest.approx(0.75 * 0.2 + 0.25 * (0.3 + 2 + 0.4) / 3)
    assert "sites_moved" not in found["codes"]

    table = tmp_path / "p1.csv"
    assert found["inputs"][str(table.resolve())] == hashlib.sha256(table.read_bytes()).hexdigest()
    assert found["version"] == socmap.__version__
    sheets = workbook_of(tmp_path)
    expected = ["project after", "R002", "p1.csv", 6, "2025-04-02", WEST + 999, NORTH - 50]
    assert expected in [row[:7] for row in sheets["Samples"]]
    assert ["project after", "S007", "p1.csv", 8, None, "no carbon value"] in sheets["Left out"]
    assert [row[2] for row in sheets["Warnings"]] == found["warnings"]


def test_a_field_that_joins_counts_with_its_own_years_and_controls(change, tmp_path):
    project = [BEFORE[:3], AFTER, one_layer(SITES, STOCKS + 2 * GAINS)]
    control = [one_layer(SITES, STOCKS - loss) for loss in (0, 0.1, 0.15)]
    project = [
        t.assign(date=f"{y}-05-01") for t, y in zip(project, (2015, 2020, 2025), strict=True)
    ]
    found = change(project, design=True, control=control)
    layer = found["layers"][LAYER]
    periods = [period["stratified"] for period in layer["periods"]]
    assert [one["area_ha"] for one in periods] == [30, 40]
    first_t, second_t = 300 * (0.2 + 0.1), 300 * (0.2 + 0.05) + 100 * (0.4 + 0.05)
    assert [one["change_t"] for one in periods] == pytest.approx([first_t, second_t])
    whole = layer["stratified"]
    assert whole["change_t"] == pytest.approx(first_t + second_t)
    assert [one["years"] for one in whole["strata"]] == pytest.approx([10, 5])
    assert whole["co2e_t_per_year"] == pytest.approx(whole["co2e_t"] / 8.75)
    assert "strata_joined_or_left" in found["codes"]
    assert "2015-05-01" in Page(tmp_path / "out", "change.html").text("campaigns")
    workbook_of(tmp_path)


def test_zones_get_tonnes_from_their_own_sites_and_area(change, tmp_path):
    boxes = [box(-2800, 200), box(200, 300), box(300, 1300)]
    write_polygons(tmp_path / "fields.gpkg", boxes, name=["most of a", "one site", "b"])
    found = change([BEFORE, AFTER], design=True, zones={"path": "fields.gpkg", "field": "name"})
    zones = found["layers"][LAYER]["stratified"]["zones"]
    tonnes = {name: one["change_t"] for name, one in zones.items()}
    assert tonnes == pytest.approx({"most of a": 45, "one site": 3, "b": 40}, rel=0.002)
    assert (zones["b"]["se"], zones["one site"]["se"]) == (pytest.approx(0.1 / 3**0.5), None)
    assert "most of a" in Page(tmp_path / "out", "change.html").text("zones")


def test_composites_are_weighted_by_area_and_may_join_or_leave(change, tmp_path):
    blocks = pd.DataFrame({"site": list("pqrs")}).assign(
        shape=[box(0, 100), box(100, 400), box(400, 1000), box(1000, 1200)]
    )
    stocks = [[4, 5, 6, 7], [4.4, 5.2, 6.1, 7], [4.8, 5.4, 6, 7.5]]
    first, second, third = (one_layer(blocks, own) for own in stocks)
    layer = change([first[:3], second, third.drop(2)])["layers"][LAYER]
    periods = [period["stratified"]["change_t"] for period in layer["periods"]]
    assert periods == pytest.approx([4 + 6 + 6, 4 + 6 + 10], rel=0.002)
    assert layer["stratified"]["change_t"] == pytest.approx(sum(periods))
    assert layer["periods"][0]["mean_change"] == pytest.approx(0.16, rel=0.002)
    workbook_of(tmp_path)

    twice = pd.concat([first, first[2:3].assign(site="t")])
    assert "would count twice" in change([twice, second], status=2)
    in_parts = first.assign(site=list("pprs"))
    assert "no one polygon for 1 site (p)" in change([in_parts, second], status=2)
