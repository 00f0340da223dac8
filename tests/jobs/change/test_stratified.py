import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from scipy import stats

from tests.support import socmap_command
from tests.support.designs import one_layer
from tests.support.pages import Page
from tests.support.workbooks import calculated

LAYER = "stock_0-30cm"
NAMES = ["=SUM(A1)<b>", "#REF! wet"]
SITES = pd.DataFrame({"site": list("abcde"), "stratum": np.repeat(NAMES, [3, 2])})
CONTROLS = pd.DataFrame({"site": list("wxyz"), "stratum": np.repeat(NAMES, 2)})
BEFORE = np.array([4.0, 6, 5, 9, 7])
PROJECT = one_layer(SITES, BEFORE), one_layer(SITES, np.add(BEFORE, [0.2, 0.4, 0.6, 1.0, 1.4]))
CONTROL = one_layer(CONTROLS, [5, 5, 8, 8]), one_layer(CONTROLS, [5.0, 5.2, 7.7, 7.9])


@pytest.fixture
def change(tmp_path):
    def compare(surveys, *flags, control=(), status=0, areas=(30, 10), samples=(), **keys):
        strata = pd.DataFrame({"stratum": NAMES[: len(areas)], "area_ha": areas})
        strata.to_csv(tmp_path / "strata.csv", index=False)
        paths = []
        for number, table in enumerate([*surveys, *control]):
            table.to_csv(tmp_path / f"{number}.csv", index=False)
            config = {"samples": {"path": f"{number}.csv", **dict(samples)}}
            config |= {"stock": {"intervals": [0, 30]}, "design": {"strata": "strata.csv"}} | keys
            paths.append(tmp_path / f"{number}.yaml")
            paths[-1].write_text(yaml.safe_dump(config))
        flags = (*flags, "--control", *paths[2:]) if control else flags
        outcome = socmap_command("change", *paths[:2], "--output", tmp_path / "out", *flags)
        assert outcome.status == status, outcome.stderr
        if status:
            return outcome.stderr
        found = json.loads((tmp_path / "out/change.json").read_text())
        return found["layers"].get(LAYER), {notice["code"] for notice in found["notices"]}

    return compare


def test_net_change_by_hand(change, tmp_path):
    layer, codes = change(PROJECT, "--years", 5, control=CONTROL)
    found = layer["stratified"]
    project = 0.75**2 * 0.04 / 3 + 0.25**2 * 0.08 / 2
    control = 0.75**2 * 0.02 / 2 + 0.25**2 * 0.02 / 2
    mean, se = 0.75 * (0.4 - 0.1) + 0.25 * (1.2 + 0.2), np.sqrt(project + control)
    assert found["df"] == int(se**4 / (project**2 / 3 + control**2 / 2)) == 4
    deduction = stats.t.ppf(0.667, 4) * se / mean
    yearly = mean * 10 * 40 * 44 / 12 / 5
    keys = ("mean_change", "se", "deduction", "co2e_t_per_year", "co2e_after_deduction_t_per_year")
    expected = mean, se, deduction, yearly, yearly * (1 - deduction)
    assert [found[key] for key in keys] == pytest.approx(expected)
    assert [found[role]["mean_change"] for role in ("project", "control")] == pytest.approx(
        [0.6, 0.025]
    )
    assert found["equivalent_mass"] == layer["equivalent_mass"]["stratified"]
    assert found["equivalent_mass"]["mean_change"] == pytest.approx(mean)
    assert not codes

    page = Page(tmp_path / "out", "change.html")
    assert f"{expected[-1]:.0f} t CO₂e a year" in page.text("result")
    assert NAMES[0] in page.text("strata")
    assert "b" not in page.tags
    name = openpyxl.load_workbook(tmp_path / "out/change.xlsx")["Areas"]["A2"]
    assert (name.value, name.data_type) == (NAMES[0], "s")


def test_a_loss_grows_by_the_deduction(change):
    stock = {"intervals": [0, 30], "unit": "t/ha"}
    found = change(PROJECT[::-1], "--probability", 0.9, stock=stock)[0]["stratified"]
    assert (found["mean_change"], found["se"], found["df"]) == pytest.approx((-6, 1, 3))
    deduction = stats.t.ppf(0.9, 3) / 6
    assert found["co2e_after_deduction_t"] == pytest.approx(-880 * (1 + deduction))
    assert found["co2e_t_per_year"] is None


def test_new_sites_add_the_variances_of_both_surveys(change):
    after = one_layer(CONTROLS, [5, 7, 9, 13])
    found = change((PROJECT[0], after))[0]["stratified"]
    variance = 0.75**2 * (1 / 3 + 2 / 2) + 0.25**2 * (2 / 2 + 8 / 2)
    assert (found["mean_change"], found["se"] ** 2) == pytest.approx((1.5, variance))


def test_unpaired_and_lost_sites_are_counted(change):
    layer, codes = change((PROJECT[0], PROJECT[1][:4]))
    found = layer["stratified"]
    assert [found["project"][key] for key in ("n", "lost", "unpaired")] == [4, 1, 1]
    assert found["mean_change"] == pytest.approx(0.75 * 0.4 + 0.25 * 1.0)
    assert {"sites_lost", "strata_merged", "unmatched_sites"} <= codes


def test_an_undeclared_sample_gets_no_tonnes(change, tmp_path):
    layer, codes = change(PROJECT, "--years", 5, design=None)
    assert "stratified" not in layer
    assert codes == {"option_unused"}
    assert "0.720" in Page(tmp_path / "out", "change.html").text("result")
    assert "Declare" in change(PROJECT, control=CONTROL, design=None, status=2)


def test_faults_are_refused(change):
    moved = PROJECT[1].assign(stratum=NAMES[0])
    assert "site d is in the stratum" in change((PROJECT[0], moved), status=2)
    assert "no revisited site" in change((PROJECT[0], PROJECT[1][:3]), status=2)
    in_one = [table[:2] for table in CONTROL]
    assert "no revisited control of 2.csv" in change(PROJECT, control=in_one, status=2)
    bare = [table.drop(columns="stratum") for table in CONTROL]
    assert "4 sites in no stratum" in change(PROJECT, control=bare, status=2)
    assert "Give it in t/ha" in change(PROJECT, "--reference-mass", 30, status=2)
    assert "heaviest" in change(PROJECT, "--reference-mass", "most", status=2)


def test_shallow_cores_put_the_equivalent_mass_change_in_doubt(change, tmp_path):
    looser = PROJECT[1].assign(bulk_density=[0.9, 1, 1, 0.9, 1])
    layer, codes = change((PROJECT[0], looser), "--reference-mass", "before")
    assert layer["equivalent_mass"]["stratified"]["project"]["n"] == 3
    assert "equivalent_mass_selective" in codes
    page = Page(tmp_path / "out", "change.html")
    assert page.sections[:2] == ["doubts", "result"]
    assert page.text("result").startswith("Change at 0–30 cm, on fixed depth")


def test_ready_made_stocks_have_no_equivalent_mass(change, tmp_path):
    ready = [SITES.assign(top=0, bottom=30, stock=30 * table["soc"]) for table in PROJECT]
    layer, codes = change(ready, samples={"units": {"stock": "t/ha"}})
    assert layer["stratified"]["mean_change"] == pytest.approx(0.6)
    assert (layer["equivalent_mass"]["n"], layer["stratified"]["equivalent_mass"]) == (0, None)
    assert codes == {"no_equivalent_mass"}
    result = calculated(tmp_path / "out/change.xlsx")["Result"]
    assert result[3][3:5] == pytest.approx([0.6, 0.6])
    assert socmap_command("budget", tmp_path / "0.yaml", "--output", tmp_path).status == 2


def test_profiles_that_stop_early_for_no_known_reason(change, tmp_path):
    pits = pd.DataFrame({"site": range(30), "stratum": NAMES * 15, "soc": 2, "bulk_density": 1})
    pits = pd.concat(
        [pits.assign(top=0, bottom=9), pits.assign(top=9, bottom=np.arange(30) * 3 + 17)]
    )
    assert "profile_end_unknown" in change((pits, pits))[1]
    for design in ("strata.csv", "null"):
        flags = "--set", f"design={design if design == 'null' else tmp_path / design}"
        outcome = socmap_command(
            "profiles", tmp_path / "0.yaml", *flags, "--output", tmp_path / "p"
        )
        assert outcome.stderr.count("5 of 30 profiles stop above 30 cm") == 1
    layer, codes = change((pits, pits), samples={"profile_end": "rock"})
    assert (layer["stratified"]["project"]["n"], "profile_end_unknown" in codes) == (30, False)


def profiles(sites, seed):
    rng = np.random.default_rng(seed)
    rows = sites.merge(pd.DataFrame({"top": [0, 8, 25, 45], "bottom": [8, 25, 45, 90]}), "cross")
    rows = pd.concat([rows, rows[:1]])
    return rows.assign(
        soc=rng.uniform(2, 4, len(rows)) * np.exp(-rows["top"] / 30),
        bulk_density=rng.uniform(1, 1.4, len(rows)),
        stones=rng.uniform(0, 0.1, len(rows)),
    )


@pytest.mark.parametrize(
    "flags",
    [
        ["--years", 4],
        ["--interpolation", "cubic", "--reference-mass", "heaviest"],
        ["--interpolation", "linear", "--unpaired", "--mass-basis", "mineral", "--lab-error", 3],
    ],
)
def test_the_workbook_redoes_every_figure(change, tmp_path, flags):
    project, control = ([profiles(s, n + len(s)) for n in (0, 9)] for s in (SITES, CONTROLS[:3]))
    stock = {"intervals": [[0, 30], [10, 50]], "unit": "t/ha"}
    change(project, *flags, control=control, stock=stock)
    sheets = calculated(tmp_path / "out/change.xlsx")
    pairs = [row[3:5] for row in sheets["Result"] if row[4] is not None]
    assert len(pairs) == 4 * (15 if "--years" in flags else 12)
    pairs += [row[3:5] for row in sheets["Stocks"]] + [row[8:10] for row in sheets["Stocks"]]
    np.testing.assert_allclose(*np.array(pairs, float).T, rtol=1e-8, equal_nan=False)


@pytest.mark.parametrize("reference", [1950, "heaviest"])
def test_figure_3_of_vm0042(change, tmp_path, reference):
    cores = pd.DataFrame(
        {
            "site": [1, 1, 2, 2, 3, 3],
            "top": [0, 30] * 3,
            "bottom": [30, 50] * 3,
            "grams": [283.2, 189.2, 222.7, 144.3, 217.5, 143.5],
            "soc": [24.29, 12.68, 28.77, 10.65, 20.68, 11.28],
        }
    )
    samples = {"columns": {"core_mass": "grams"}, "core": {"diameter": 21.5, "count": 4}}
    keys = {"samples": samples | {"units": {"soc": "g/kg"}}, "design": None}
    flags = ("--reference-mass", reference, "--interpolation", "cubic")
    layer, _ = change((cores, cores), *flags, stock={"intervals": [0, 30], "unit": "t/ha"}, **keys)
    assert layer["equivalent_mass"]["reference_mass_kg_m2"] == pytest.approx(195, abs=0.05)
    stocks = pd.read_csv(tmp_path / "out/change_sites.csv")["before_equivalent_mass"]
    assert stocks[0] == pytest.approx(47.36, abs=0.01)
    assert stocks[1:].round(1).tolist() == [49.9, 36.8]
