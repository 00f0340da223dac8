import json

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml

from tests.support import CRS, NORTH, WEST, socmap_command, write_polygons

LAYER = "stock_0-30cm"


def cores(n=12, edges=(0, 10, 25, 60), seed=0):
    rng = np.random.default_rng(seed)
    site, horizon = np.indices((n, len(edges) - 1)).reshape(2, -1)
    return pd.DataFrame(
        {
            "site": site,
            "x": WEST + 100 * site,
            "y": NORTH,
            "top": np.array(edges, float)[horizon],
            "bottom": np.array(edges, float)[horizon + 1],
            "soc": rng.uniform(2, 4, len(site)) / (1 + horizon),
            "bulk_density": rng.uniform(1.0, 1.3, len(site)),
        }
    )


def squeezed(table, factor):
    depths = {name: table[name] / factor for name in ("top", "bottom")}
    return table.assign(**depths, bulk_density=table["bulk_density"] * factor)


def gained(table, kg_m2):
    """Carbon added to the top 10 cm."""
    return table.assign(soc=table["soc"] + (table["top"] == 0) * kg_m2 / table["bulk_density"])


@pytest.fixture
def change(tmp_path):
    def compare(before, after, *flags, status=0, **keys):
        for name, table in (("before", before), ("after", after)):
            table.to_csv(tmp_path / f"{name}.csv", index=False)
            config = {
                "samples": {"path": f"{name}.csv", "crs": CRS},
                "stock": {"intervals": [0, 30]},
            }
            (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(config | keys))
        paths = tmp_path / "before.yaml", tmp_path / "after.yaml"
        outcome = socmap_command("change", *paths, "--output", tmp_path / "out", *flags)
        assert outcome.status == status, outcome.stderr
        if status:
            return outcome.stderr
        return json.loads((tmp_path / "out/change.json").read_text())["layers"][
            LAYER
        ], outcome.stderr

    return compare


@pytest.mark.parametrize(
    "flags",
    [[], ["--unpaired"], ["--reference-mass", "after"], ["--interpolation", "linear"]],
)
def test_pure_compaction_is_a_change_at_fixed_depth_only(change, flags):
    found, _ = change(cores(), squeezed(cores(), 1.25), *flags)
    assert found["mean_change"] > 0.7
    assert found["equivalent_mass"]["n"] == 12
    assert found["equivalent_mass"]["mean_change"] == pytest.approx(0, abs=1e-9)


def test_a_real_gain_survives_compaction_and_keeps_the_unit(change):
    after = squeezed(gained(cores(), 0.5), 1.25)
    found, _ = change(cores(), after, stock={"intervals": [0, 30], "unit": "t/ha"})
    assert found["equivalent_mass"]["mean_change"] == pytest.approx(5)


def test_equivalent_mass_counts_fine_earth_only(change):
    before = cores(edges=(0, 60)).assign(soc=2.0, bulk_density=1.0, stones=0.0)
    # A tenth of the volume: 0.265 g of stones to 0.9 g of earth.
    found, _ = change(before, before.assign(stones=0.265 / (0.265 + 0.9)))
    assert found["mean_change"] == pytest.approx(-0.6)
    assert found["equivalent_mass"]["mean_change"] == pytest.approx(0)
    assert found["equivalent_mass"]["reference_mass_kg_m2"] == pytest.approx(300)


def test_shallow_cores_are_named_and_the_lighter_mass_saves_them(change):
    before = cores(edges=(0, 10, 30))
    after = before.assign(
        bulk_density=before["bulk_density"] * np.where(before["site"] < 3, 0.9, 1)
    )
    found, warnings = change(before, after)
    assert (found["equivalent_mass"]["n"], found["leading_basis"]) == (12, "equivalent_mass")
    assert "at 3 sites the reference mass is what the lighter cores hold" in warnings
    found, warnings = change(before, after, "--reference-mass", "before")
    assert (found["n"], found["equivalent_mass"]["n"]) == (12, 9)
    assert "3 cores taken after are too shallow for the reference mass" in warnings
    found, warnings = change(before, after, "--reference-mass", "lighter")
    assert found["equivalent_mass"]["n"] == 12
    assert "too shallow" not in warnings


def test_sites_pair_by_name_and_the_rest_are_listed(change):
    after = gained(cores(), 0.3)[6:]
    after = after.assign(
        site=after["site"].map("{:03}".format), x=after["x"] + 80 * (after["site"] == 5)
    )
    found, warnings = change(cores(), after[::-1])
    assert (found["n"], found["mean_change"], found["sd"]) == pytest.approx((10, 0.3, 0), abs=1e-9)
    assert "2 unmatched sites, sampled only before, are left out: 0, 1." in warnings
    assert "1 paired sites lie over 50 m from their namesakes, up to 80 m: 5" in warnings


def test_other_sites_are_compared_unpaired(change):
    after = cores(8, seed=1).assign(site=lambda table: table["site"] + 100)
    found, warnings = change(cores(), after)
    assert (found["n_before"], found["n_after"], found["rmse"]) == (12, 8, None)
    assert "independent samples" in warnings
    assert "0 site names in common" in change(cores(), after, "--paired", status=2)


@pytest.mark.parametrize("pairing", ["--paired", "--unpaired"])
def test_groups_by_class_column_and_zone(change, tmp_path, pairing):
    before = cores().assign(land_use=lambda t: np.where(t["site"] < 4, "Crop", "grass"))
    before["trial"] = np.where(before["site"] == 0, "=$a^$", "rest")
    after = gained(before, (before["site"] < 4) * 0.6).replace("Crop", "CROP")
    boxes = [shapely.box(WEST - 50, NORTH - 50, WEST + east, NORTH + 50) for east in (150, 750)]
    write_polygons(tmp_path / "farms.gpkg", boxes, to_crs="EPSG:4326", name=["small", "large"])
    zones = {"path": "farms.gpkg", "field": "name"}
    found, warnings = change(before, after, pairing, "--by", "trial", zones=zones)
    changes = {
        name.lower(): group["mean_change"]
        for grouping in found["groups"].values()
        for name, group in grouping.items()
    }
    expected = {"crop": 0.6, "grass": 0, "=$a^$": 0.6, "rest": 1.8 / 11, "small": 0.6, "large": 0.3}
    assert changes == pytest.approx(expected, abs=1e-9)
    assert "too few sites in trial =$a^$" in warnings


def test_surveys_that_do_not_reach_the_layer_are_refused(change):
    assert "60 and 10 cm" in change(cores(), cores(edges=(0, 10)), status=2)


def test_cook_farms_three_campaigns_add_up(tmp_path, shared):
    samples = yaml.safe_load((shared / "cases/cookfarm.yaml").read_text())["samples"]
    paths = {year: tmp_path / f"{year}.yaml" for year in (1998, 2008, 2015)}
    for year, path in paths.items():
        own = {"path": str(shared / "cases" / samples["path"]), "where": {"Year": year}}
        path.write_text(yaml.safe_dump({"samples": samples | own, "stock": {"intervals": [0, 30]}}))
    socmap_command("change", *paths.values(), "--output", tmp_path)
    found = json.loads((tmp_path / "change.json").read_text())["layers"][LAYER]
    assert [round(found[key], 3) for key in ("n", "mean_change", "mdd")] == [183, -0.503, 0.204]
    periods = [period["equivalent_mass"] for period in found["periods"]]
    assert [period["years"] for period in periods] == pytest.approx([10, 7])
    total = sum(period["mean_change"] for period in periods)
    assert total == pytest.approx(found["equivalent_mass"]["mean_change"])
