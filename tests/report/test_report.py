import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import socmap
from tests.support import CRS, NORTH, WEST, quick_run, write_polygons, write_raster
from tests.support.pages import Page

MARKUP = "<script>alert(1)</script>"
MATHS = r"$\frac{a$ 土"
ROW, COLUMN = np.indices((20, 30))
CELL = 100.0


def write_job(folder, **keys):
    """40 synthetic surface sites, and three more that cannot be used for a map."""
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    write_raster(folder / "dem.tif", (3.0 * COLUMN + np.sin(ROW)).astype("float32"), CELL)
    write_raster(folder / "use.tif", (1 + COLUMN // 15).astype("uint8"), CELL)
    x, y = WEST + random.uniform(0, 3000, 40), NORTH - random.uniform(0, 2000, 40)
    sites = pd.DataFrame({"site": range(40), "x": x, "y": y, "soc": random.uniform(2, 4, 40)})
    unusable = [
        (MARKUP, WEST - 500, NORTH, 3),
        ("blank", x[0], y[0], None),
        ("lost", None, None, 3),
    ]
    sites = pd.concat([sites, pd.DataFrame(unusable, columns=sites.columns)])
    sites.assign(bulk_density=1.2).to_csv(folder / "cores.csv", index=False)
    config = {
        "samples": {"path": "cores.csv", "crs": CRS, "depth": [0, 5]},
        "dem": "dem.tif",
        "stock": {"intervals": [[0, 30]]},
    }
    config = {key: value for key, value in (config | keys).items() if value}
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder / "config.yaml"


@pytest.fixture(scope="module")
def page(finished_run):
    return Page(finished_run.folder)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """No profiles, t/ha, 150 zones, and names that HTML and matplotlib could take for code."""
    folder = tmp_path_factory.mktemp("awkward")
    config = write_job(
        folder,
        land_use={"path": "use.tif", "classes": {MARKUP: [1], MATHS: [2]}},
        zones={"path": "zones.gpkg", "field": "name"},
        errors={"new_sites": 3},
        title=MARKUP,
    )
    corners = [(WEST + 200 * i, NORTH - 200 * j) for i in range(15) for j in range(10)]
    shapes = [shapely.box(x, y - 100, x + 100, y) for x, y in corners]
    shapes[-1] = shapely.box(WEST, NORTH - 2000, WEST + 1000, NORTH)
    write_polygons(folder / "zones.gpkg", shapes, name=[*map(str, range(149)), MARKUP])
    lookup = pd.DataFrame({"land_use": [MARKUP, MATHS], "k": [2, 3], "k_sd": 0.5})
    lookup.assign(soil="*", shape="exponential").to_csv(folder / "lookup.csv", index=False)
    return quick_run(config, folder / "out", "depth.lookup=lookup.csv", "stock.unit=t/ha")


def test_the_answer_comes_first_and_is_the_total_of_the_map(finished_run, page):
    assert page.sections[:2] == ["result", "maps"]
    pattern = r"0–30 cm ([\d,]+) t C 90 % interval ([\d,]+) to ([\d,]+) t"
    total, low, high = (
        int(n.replace(",", "")) for n in re.search(pattern, page.text("result")).groups()
    )
    stock = finished_run.maps["stock_0-30cm"]
    cell_m2 = abs(np.prod(stock.rio.resolution()))
    assert total == pytest.approx(float(stock.sum()) * cell_m2 / 1000, rel=0.005)
    row = finished_run.totals.query("zone == 'all' and layer == 'stock_0-30cm'").iloc[0]
    assert (low, high) == pytest.approx((row["total_q05_t"], row["total_q95_t"]), rel=0.005)


def test_scores_zones_and_settings_are_those_of_the_run(finished_run, page):
    scores = finished_run.summary["validation"]["stock_0-100cm"]
    assert f"Stock, 0–100 cm kg/m² 69 {scores['r2']:.2f}" in page.text("accuracy")
    assert "Blend of the methods" in page.text("accuracy")
    for zone in finished_run.totals["zone"].unique()[1:]:
        assert zone.split(":")[-1] in page.text("zones")
    for words in ("60 trees", "4-fold", "69 profiles", "wetland.geojson", "0–5 cm", "delta method"):
        assert words in page.text("methods")


def test_nothing_is_outside_the_file_and_no_folder_is_named(finished_run, catchment, page):
    anchors = {f"#{name}" for name in page.sections} | {"map.html"}
    assert [a for a in page.addresses if not a.startswith("data:") and a not in anchors] == []
    assert "script" not in page.tags
    for folder in (catchment.parent, finished_run.folder):
        assert f"{folder.parent.name}{os.sep}" not in page.source


def test_chromium_opens_it_with_no_request_and_no_message(page, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --enable-logging=stderr"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def console(path):
        profile = f"--user-data-dir={tmp_path / path.stem}"
        command = [chromium, *flags.split(), profile, path.as_uri()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
        assert "What became of every site" in done.stdout
        return [line for line in done.stderr.splitlines() if ":CONSOLE" in line]

    # The page's policy turns any request into a message, as this spoilt copy shows.
    spoilt = tmp_path / "spoilt.html"
    spoilt.write_text(page.source.replace("<main>", '<main><img src="x.png">'), encoding="utf-8")
    assert any("x.png" in line for line in console(spoilt))
    assert console(page.path) == []


def test_every_site_read_is_listed_once_with_its_fate(awkward):
    account = Page(awkward.folder).site_account()
    assert account.pop("Used for the maps") == (sorted(map(str, range(40))), 40)
    assert account == {
        "Left out: no carbon value in any sample": (["blank"], 1),
        "Not used for the maps: it has no coordinates": (["lost"], 1),
        "Not used for the maps: it lies off the map": (
            ["&lt;script&gt;alert(1)&lt;/script&gt;"],
            1,
        ),
    }
    assert "Sites read 43" in Page(awkward.folder).text("sites")


def test_users_names_stay_text(awkward):
    page = Page(awkward.folder)
    assert "script" not in page.tags
    assert "<h1>&lt;script&gt;" in page.source
    assert MARKUP in page.text("zones")
    assert MARKUP in page.text("maps")
    assert MATHS in page.text("maps")


def test_each_figure_of_the_page_is_saved_for_print(finished_run, awkward):
    for folder in (finished_run.folder, awkward.folder):
        files = {path.stem: ElementTree.parse(path) for path in folder.glob("figures/*.svg")}
        assert len(files) == Page(folder).source.count("<img ")
        words = {name: [t.text for t in tree.findall(".//{*}text")] for name, tree in files.items()}
        assert "Stock, 0–30 cm" not in words["map_stock_0-30cm"]
        captions = (folder / "figures" / "captions.txt").read_text("utf-8")
        assert "map_stock_0-30cm.svg\nStock, 0–30 cm. Cells run from" in captions
        assert all(f"{name}.svg" in captions for name in files)
    assert {"501,000", "6,799,000", MARKUP, MATHS} <= set(words["land_use"])
    assert any(text.endswith(f": {MARKUP}") for text in words["zones"])


def test_zones_are_listed_in_the_order_of_their_names(awkward):
    names = re.findall(r'class="number">\d+</span> ([^<]+)', Page(awkward.folder).source)[:30]
    numbers = [int(name) for name in names if name.isdecimal()]
    assert (len(numbers), numbers) == (29, sorted(numbers))


def test_the_references_are_those_of_the_methods_used(page, awkward):
    cited = re.findall(r"([A-Z]\w+)(?: et al\.| and \w+) \(?(\d{4})", page.text("methods"))
    works = re.findall(r"<li>(.*?)</li>", page.source.split('class="references"')[1])
    assert len(cited) > 1
    for author, year in cited:
        assert any(work.startswith(author) and f"({year})" in work for work in works)
    assert "Geurts" in page.text("methods")
    assert "Geurts" not in Page(awkward.folder).text("methods")


def test_the_workbook_has_the_tables_with_their_units(finished_run, awkward):
    for run, unit in ((finished_run, "kg/m²"), (awkward, "t/ha")):
        sheets = pd.read_excel(run.folder / "results.xlsx", None, dtype={"site": str, "zone": str})
        assert {f"mean ({unit})", "total_sd_t (t C)", "co2e_t (t CO₂e)"} < set(sheets["Totals"])
        assert {"x (metre)", "cv0 (kg/m³)", f"stock_0-30cm_rmse ({unit})"} < set(sheets["Sites"])
        for name, table in (("Totals", run.totals), ("Sites", run.sites)):
            found = sheets[name].rename(columns=lambda heading: heading.split(" (")[0])
            keys = [key for key in ("layer", "zone", "site") if key in table]
            pair = [t.set_index(keys).sort_index().select_dtypes("number") for t in (found, table)]
            pd.testing.assert_frame_equal(
                *(t.dropna(axis=1, how="all") for t in pair), check_dtype=False, rtol=1e-14
            )
    sites = openpyxl.load_workbook(awkward.folder / "results.xlsx")["Sites"]
    assert sites["A2"].value == "0"


def test_an_untested_map_says_so_in_the_unit_asked_for(awkward):
    page = Page(awkward.folder)
    assert "Not tested" in page.text("result")
    assert "Intervals hold" not in page.text("result")
    mean = float(re.search(r"Mean stock ([\d.]+) t/ha", page.text("result"))[1])
    assert mean == pytest.approx(float(awkward.maps["stock_0-30cm"].mean()), rel=0.005)
    assert "kg/m²" not in page.source
    assert "the 30 largest of 150" in page.text("zones")
    assert "Sampling 3 more sites" in page.text("next-sites")


def test_a_report_is_the_same_from_another_folder_or_a_cache(tmp_path):
    options = ("surface.method=kriging", "surface.fitting=wls", "errors.intervals=false")
    options += ("depth.lookup=thesis_c1",)
    first = quick_run(write_job(tmp_path / "a"), tmp_path / "out", *options)
    page = Page(first.folder)
    assert "No intervals" in page.text("result")
    assert "zones" not in page.sections
    assert "weighted least squares" in page.text("methods")
    assert "trees" not in page.text("methods")

    moved = write_job(tmp_path / "b")
    cached = quick_run(moved, tmp_path / "out", *options, "grid.chunk=16")
    assert cached.summary["stages"]["report"]["status"] == "cached"
    fresh = quick_run(moved, tmp_path / "fresh", *options, "grid.chunk=16")
    assert fresh.summary["outputs"] == cached.summary["outputs"] == first.summary["outputs"]


def pedotransfer_job(folder, profiles):
    config = write_job(
        folder,
        samples=profiles and {"path": "cores.csv", "crs": CRS, "depth": [0, 30]},
        land_use={"path": "use.tif", "classes": {"grassland": [1, 2]}},
        depth={"pedotransfer": {"clay": "clay.tif", "sand": "sand.tif"}},
        stock={"route": "pedotransfer", "intervals": [[0, 30]]},
    )
    cores = pd.read_csv(folder / "cores.csv").drop(columns="bulk_density")
    cores.assign(soc=4 * cores["soc"]).to_csv(folder / "cores.csv", index=False)
    for name, share in {"clay": 15, "sand": 40}.items():
        write_raster(folder / f"{name}.tif", np.full(ROW.shape, share, "float32"), CELL)
    return config


def test_a_map_without_a_survey_has_a_report(tmp_path):
    page = Page(socmap.run(pedotransfer_job(tmp_path, profiles=False)).folder)
    assert "Borrowed model" in page.text("result")
    assert "Not tested" in page.text("result")
    assert {"accuracy", "sites", "models"}.isdisjoint(page.sections)


def test_a_survey_that_only_tests_a_borrowed_model_shows_its_bias(tmp_path):
    page = Page(socmap.run(pedotransfer_job(tmp_path, profiles=True)).folder)
    # 12 % carbon to 30 cm is about 20 kg/m², far above what Flemish grassland holds.
    assert "Too low" in page.text("result")
    assert "Bulk density estimated" in page.text("result")
    assert sum(count for _, count in page.site_account().values()) == 43
