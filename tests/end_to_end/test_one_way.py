"""One untidy synthetic survey, which every kind of job must read and test in the same way."""

import json

import numpy as np
import pandas as pd
import pytest

import socmap
from socmap.config import load_config
from socmap.engine.progress import Progress
from socmap.jobs.validate import validate
from tests.support import CRS, NORTH, WEST, write_raster

LAYERS = [(0, 10), (10, 30), (30, 60), (60, 100)]
DENSITY = 1.25
CARBON = {"carbon": {"column": "soc", "depths": [0, 10]}}
STOCK = {"intervals": [[0, 10], [0, 100]]}


def profiles(names, random):
    """Every third lies under 5 cm of litter, every fourth stops early, every ninth has lost its
    topsoil's carbon to a 0. Returns the rows, and the true carbon of the top 10 cm."""
    rows, truth = [], {}
    for number, site in enumerate(names):
        u, v = random.uniform(20, 1180, 2)
        top_pct = round((1.5 + u / 600) * random.lognormal(0, 0.1), 3)
        litter_cm = 5 * (number % 3 == 0)
        place = {"site": site, "x": round(WEST + u), "y": round(NORTH - v)}
        if litter_cm:
            rows.append(
                place | {"horizon": "O", "top": 0, "bottom": 5, "soc": 40, "bulk_density": 0.15}
            )
        for top, bottom in LAYERS[: 3 if number % 4 == 0 else 4]:
            bottom = 35 + number % 23 if number % 4 == 0 and top == 30 else bottom
            soc = round(top_pct * np.exp(-top / 40), 3)
            is_lost = number % 9 == 5 and top == 0
            depths = {"top": top + litter_cm, "bottom": bottom + litter_cm}
            values = {"soc": 0 if is_lost else soc, "bulk_density": DENSITY}
            rows.append(place | {"horizon": "A"} | depths | values)
        if number % 9 != 5:
            truth[site] = top_pct
    return pd.DataFrame(rows), truth


def copies(rows, names):
    own = rows[rows["site"].isin(names)]
    return own.assign(site=own["site"] + "_copy", x=own["x"] + 6)


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("one_way"), np.random.default_rng(7)
    rows, truth = profiles([f"s{number:02}" for number in range(64)], random)
    check, check_truth = profiles([f"c{number:02}" for number in range(18)], random)
    twice = ["s01", "s02", "s03", "s06", "s40", "s42"]
    truth |= check_truth | {f"{site}_copy": truth[site] for site in twice}
    rows = pd.concat([rows, copies(rows, twice)])
    pd.concat([check, copies(rows, ["s10"])]).to_csv(folder / "check.csv", index=False)
    # The second table gives its depths in millimetres.
    is_first = rows["site"] < "s32"
    rows[is_first].to_csv(folder / "first.csv", index=False)
    second = rows[~is_first].assign(top=lambda r: 10 * r["top"], bottom=lambda r: 10 * r["bottom"])
    second.rename(columns={"top": "top (mm)", "bottom": "bottom (mm)"}).to_csv(
        folder / "second.csv", index=False
    )

    tables = [
        {"path": folder / f"{n}.csv", "crs": CRS, "o_horizons": "exclude"}
        for n in ("first", "second")
    ]
    heights = 100 + np.add.outer(np.sin(np.arange(40) / 5), np.arange(40.0))
    common = {
        "samples": tables,
        "dem": write_raster(folder / "dem.tif", heights, 30),
        "covariates": {"terrain": ["elevation", "slope"]},
        "surface": {"trees": 20},
        "depth": {"shape": "exponential"},
        "validation": {"folds": 4},
    }
    independent = {"method": "independent", "folds": 4, "samples": folder / "check.csv"}
    both = common | {"stock": STOCK, "properties": CARBON}
    found = {}
    for name, job in {
        "stocks": common | {"stock": STOCK},
        "property": common | {"properties": CARBON},
        "both": both,
        "independent": both | {"validation": independent},
    }.items():
        socmap.run(job, output=folder / name, until="totals")
        validate(load_config(job), folder / f"validate {name}", 1, Progress(quiet=True))
        for out in (name, f"validate {name}"):
            summary = json.loads((folder / out / "summary.json").read_text())
            found[out] = pd.read_csv(folder / out / "sites.csv", index_col="site"), summary
    return found, pd.Series(truth), twice


def carbon_pct(sites):
    """By each way that a job has of giving the carbon of the top 10 cm."""
    per_pct = {"cv0": 10 * DENSITY, "stock_0-10cm_measured": DENSITY, "carbon_0-10cm": 1}
    return [sites[name].dropna() / factor for name, factor in per_pct.items() if name in sites]


def test_every_job_finds_the_true_values_at_the_same_sites(jobs):
    found, truth, _ = jobs
    for name, (sites, _) in found.items():
        expected = truth if "independent" in name else truth[truth.index.str.startswith("s")]
        for values in carbon_pct(sites):
            assert values.to_dict() == pytest.approx(expected.to_dict()), name


def test_every_job_has_the_same_folds_and_copies_share_one(jobs):
    found, _, twice = jobs
    first = found["stocks"][0].dropna(subset="cv0")["fold"]
    assert first.nunique() == 4
    assert first[twice].tolist() == first[[f"{site}_copy" for site in twice]].tolist()
    for name, (sites, _) in found.items():
        columns = ["stock_0-10cm_fold", "carbon_0-10cm_fold"]
        for _, folds in sites.filter(columns).items():
            assert folds.dropna().to_dict() == first.to_dict(), name


def test_validate_predicts_what_the_run_does(jobs):
    found, *_ = jobs
    for name in ("stocks", "property", "both", "independent"):
        mapped, scored = (
            found[job][0].filter(like="_predicted") for job in (name, f"validate {name}")
        )
        pd.testing.assert_frame_equal(scored[mapped.columns], mapped, rtol=1e-5)
    assert "stock_0-100cm_if_rock" in found["stocks"][1]["maps"]


def test_a_target_is_the_same_alone_and_beside_others(jobs):
    found, *_ = jobs
    together = found["both"][1]
    for alone in (found["stocks"][1], found["property"][1]):
        for layer, scores in alone["validation"].items():
            assert together["validation"][layer] == scores
            assert together["outputs"][f"{layer}_q95.tif"] == alone["outputs"][f"{layer}_q95.tif"]


def test_a_copy_of_a_fitted_site_is_no_independent_test(jobs):
    sites, summary = jobs[0]["independent"]
    assert "s10_copy" not in sites.index
    assert summary["independent"]["sites"] == 18
    assert [text for text in summary["warnings"] if "a copy of one (s10_copy)" in text]
