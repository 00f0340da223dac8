"""Each assumption's effect against a rerun with its key set. The survey is synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

from socmap.cli.main import main
from socmap.config import load_config
from socmap.io.survey import pricing
from socmap.io.survey.read import read_survey
from tests.support.layouts import CRS, read, saved, stocks_by_hand, stocks_of, tidy_survey
from tests.support.surveys import PROFILE_HEADER, horizons_of, survey_of

ROWS = tidy_survey()
STONES = np.random.default_rng(1).integers(10, 35, len(ROWS))
IS_B = ROWS["site"] > "P15"
BY_VOLUME = {"units": {"stones": "volume_percent"}}
CASES = {
    "columns.stones": (ROWS.assign(stones=5, cobbles=STONES), BY_VOLUME),
    "density_of": (ROWS.assign(stones=STONES), BY_VOLUME),
    "units.stones": (ROWS.assign(stones=STONES / 100), {}),
    "columns.bulk_density": (ROWS.assign(rho_b=ROWS["bulk_density"] * 900), {}),
    "columns.soc": (ROWS.assign(OM=ROWS["soc"] * 20), {}),
    "units.depth": (ROWS.replace({10: 8, 30: 16, 60: 36}), {}),
    "units.soc": (ROWS.assign(soc=ROWS["soc"] * 3, bulk_density=None)[ROWS["top"] < 30], {}),
    "bulk_density_ptf": (ROWS.drop(columns="bulk_density"), {}),
    "units.stock": (ROWS.assign(stock=ROWS["soc"] * 8).drop(columns="soc"), {}),
    "where": (pd.concat([ROWS.assign(year=2001), ROWS.assign(year=2021, soc=ROWS["soc"] / 2)]), {}),
    "soc_units_by": (
        ROWS.assign(soc=ROWS["soc"] * np.where(IS_B, 1, 10), source=np.where(IS_B, "B", "A")),
        {"units": {"soc": "g/kg"}},
    ),
}


def configured(folder, rows, keys):
    samples = {"path": str(saved(folder, rows)), "crs": CRS} | keys
    (folder / "config.yaml").write_text(yaml.safe_dump({"samples": samples}))
    return folder / "config.yaml"


@pytest.mark.parametrize("key", CASES)
def test_each_effect_is_that_of_a_rerun(tmp_path, key):
    path = configured(tmp_path, *CASES[key])
    survey = read_survey(load_config(path).samples)
    assert f"samples.{key}" in [one["key"] for one in survey.assumptions]
    for one in survey.assumptions:
        overrides = [f"{name}={json.dumps(value)}" for name, value in one["set"].items()]
        rerun = read_survey(load_config(path, overrides).samples)
        change = stocks_of(rerun).mean() / stocks_of(survey).mean() - 1
        assert one["effect"] == pytest.approx(change, abs=1e-5)
        assert one["effect"] in [notice.effect for notice in survey.warnings]
        assert one["other"] not in [again["other"] for again in rerun.assumptions]


def test_the_other_reading_of_a_group_in_another_unit_is_the_true_one(tmp_path):
    rows, keys = CASES["soc_units_by"]
    survey = read(tmp_path, rows, **keys)
    restored = stocks_of(survey).mean() * (1 + survey.assumptions[0]["effect"])
    assert restored == pytest.approx(stocks_by_hand(ROWS).mean(), rel=1e-5)
    peat = rows.assign(bulk_density=np.where(IS_B, 1.3, 0.6))
    assert not read(tmp_path, peat, **keys).assumptions


def test_stones_are_known_by_their_values_and_ignore_settles_them(tmp_path):
    rows = ROWS.assign(V17=STONES * ROWS["top"] // 15 * (STONES > 14))
    assert [one["other"] for one in read(tmp_path, rows).assumptions] == ["V17"]
    assert not read(tmp_path, rows, ignore="V17").assumptions


def test_an_assumption_without_effect_is_a_note(tmp_path):
    survey = read(tmp_path, ROWS.assign(**{"gravel (vol%)": 1}))
    (notice,) = (one for one in survey.warnings if one.code == "unused_stones")
    assert (notice.level, notice.effect) == ("note", pytest.approx(-0.01))


def test_a_large_survey_is_priced_on_some_of_its_sites(tmp_path, monkeypatch):
    monkeypatch.setattr(pricing, "_MOST_ROWS", 900)
    rows = tidy_survey(sites=1000).assign(gravel=np.resize(STONES, 3000))
    right = stocks_by_hand(rows, 1 - rows["gravel"] / 100).mean() / stocks_by_hand(rows).mean() - 1
    assert 1e-5 < abs(read(tmp_path, rows).assumptions[0]["effect"] - right) < 0.01


@pytest.mark.parametrize(
    ("basis", "by", "cv"),
    [
        ("fine_earth", "mass", 59.794872),
        ("whole_soil", "mass", 52.8),
        ("fine_earth_in_whole_volume", "mass", 66),
        ("published", "mass", 60.520755),
        ("fine_earth", "volume", 52.8),
        ("whole_soil", "volume", 60 * (1.1 - 2.65 * 0.2)),
        ("fine_earth_in_whole_volume", "volume", 66),
    ],
)
def test_density_of(tmp_path, basis, by, cv):
    text = f"{PROFILE_HEADER},stones\nA,0,5,6,1.1,0.2"
    survey = survey_of(tmp_path, text, density_of=basis, units={"stones": f"{by}_fraction"})
    assert horizons_of(survey) == [(0, 5, pytest.approx(cv))]


def test_size_classes_are_added_up(tmp_path):
    rows = ROWS.assign(gravel=STONES, cobbles=np.where(IS_B, 10, np.nan))
    survey = read(tmp_path, rows, columns={"stones": ["gravel", "cobbles"]}, **BY_VOLUME)
    fine_earth = 1 - (STONES + 10 * IS_B) / 100
    np.testing.assert_allclose(stocks_of(survey), stocks_by_hand(ROWS, fine_earth))


def test_a_run_prices_its_first_stock_and_prints_the_largest_first(tmp_path, capsys):
    rows = ROWS.assign(gravel=np.where(ROWS["top"] == 0, 40, 0), BD2=ROWS["bulk_density"] * 0.9)
    path = configured(tmp_path, rows, {})
    command = ["run", str(path), "--until", "samples", "--set", "stock.intervals=[[0, 10]]"]
    main(command)
    first, second, rest = (
        line for line in capsys.readouterr().err.splitlines() if line.startswith(("Warn", "Not "))
    )
    assert "0-10 cm would be 40 % lower" in first
    assert "BD2" in second
    assert rest.startswith("Not shown: 1 note")
    main([*command, "--verbose"])
    assert capsys.readouterr().err.count("Warning: ") == 3
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [one["effect"] for one in summary["assumptions"]] == pytest.approx([-0.4, -0.1])


def test_values_too_wide_for_logs_are_refused_before_any_work(tmp_path, capsys):
    path = configured(tmp_path, ROWS.assign(wide=np.repeat(np.logspace(-8, 8, 24), 3)), {})
    keys = ["--set", "properties=[wide]", "--set", "surface={method: kriging, transform: log}"]
    main(["run", str(path), *keys])
    assert "too wide for a mean" in capsys.readouterr().err
