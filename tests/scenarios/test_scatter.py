"""The interval for a single place, on real pairs of sites."""

import numpy as np
import pandas as pd
import pytest

from socmap.scenarios.change import SCATTER, ChangeModel, Slice
from socmap.scenarios.factors import Factor
from socmap.scenarios.ipcc import ipcc_factor

# Judged from each project's position.
DSP4SH_CLIMATES = {
    **dict.fromkeys(("Illinois", "NCState", "OregonState"), "warm_moist"),
    **dict.fromkeys(("UConn", "UnivOfMinnesota"), "cool_moist"),
    **dict.fromkeys(("KansasState", "TexasA&MPt-1"), "warm_dry"),
    "WashingtonState": "cool_dry",
    "UTRGV": "tropical_dry",
}


def is_covered(ratio, before, after, scatter=None):
    model = ChangeModel.of([Slice({(0, 30): 1}, [ratio])], None, scatter)
    change = model.at(np.ones(len(before), int), before[None], np.zeros((1, len(before))))
    low, high = change.spread.limits(change.mean, (-np.inf, np.inf))
    return list((low <= after - before) & (after - before <= high))


@pytest.fixture
def pairs(shared):
    sites = pd.read_excel(shared / "data/land-use-pairs/pairs.xlsx", sheet_name="sites")
    sites = sites.assign(study=sites["Source No."], pair=sites["Pair ID"].str.strip().str.upper())
    uses = {
        "native": sites["Native/Ag/Restored"] == "Native",
        "cropped": sites["LULC category"].str.strip() == "cropping",
    }
    stocks = {
        n: sites[own].groupby(["study", "pair"])["30 cm SOC"].mean() for n, own in uses.items()
    }
    return pd.DataFrame(stocks).dropna().reset_index()


def test_the_scatter_is_that_of_the_pairs(pairs):
    assert len(pairs) == 92
    assert np.log(pairs["cropped"] / pairs["native"]).std() == pytest.approx(SCATTER, abs=0.005)


@pytest.mark.parametrize(("old", "new"), [("native", "cropped"), ("cropped", "native")])
def test_a_study_that_was_left_out_is_covered(pairs, old, new):
    covered = []
    for study, own in pairs.groupby("study"):
        others = pairs[pairs["study"] != study]
        ratios = others[new] / others[old]
        by_study = (ratios / ratios.mean() - 1).groupby(others["study"]).sum()
        factor = Factor(ratios.mean(), {"studies": np.linalg.norm(by_study) / len(others)})
        stocks = own[old].to_numpy(), own[new].to_numpy()
        covered += is_covered(factor, *stocks, scatter=np.log(ratios).std())
    print(old, new, sum(covered), len(covered))
    assert 0.85 <= np.mean(covered) <= 0.95


def dsp4sh_plots(shared):
    """Each plot's mean stock to 30 cm, from the pedons that were measured throughout."""
    rows = pd.read_csv(shared / "data/dsp4sh/dsp4sh_soc_df_KAD.csv", encoding="latin1")
    rows["cm"] = rows["hrzdep_b"].clip(upper=30) - rows["hrzdep_t"].clip(upper=30)
    fine = 1 - rows["Coarse_Frag_volume"].fillna(0) / 100
    rows["stock"] = rows["SOC_pct"] * rows["Bulk_Density"] * fine * rows["cm"] / 10
    plot = ["Project", "Soil", "Label", "LU", "till", "DSP_Plot_ID"]
    pedons = rows.dropna(subset="stock").groupby([*plot, "DSP_Pedon_ID"])[["cm", "stock"]].sum()
    return pedons[pedons["cm"] == 30].groupby(plot)["stock"].mean().reset_index()


@pytest.mark.parametrize(
    ("new", "chosen"),
    [
        ("grassland", "Label == 'Ref' and LU != 'ORCHARD'"),
        ("cropland + no_till", "LU == 'CROP' and till == 'No-till'"),
    ],
)
def test_it_is_the_scatter_that_covers_plots_of_another_survey(shared, new, chosen):
    """The manual reports these shares. Nothing was tuned to them."""
    plots = dsp4sh_plots(shared)
    tilled = plots.query("Label == 'BAU' and till == 'Till'")
    paired = tilled.merge(plots.query(chosen), on=["Project", "Soil"])
    covered, without = [], []
    for project, own in paired.groupby("Project"):
        climate = DSP4SH_CLIMATES[project]
        ratio = ipcc_factor(new, climate).over(ipcc_factor("cropland", climate))
        stocks = own["stock_x"].to_numpy(), own["stock_y"].to_numpy()
        covered += is_covered(ratio, *stocks)
        without += is_covered(ratio, *stocks, scatter=0)
    print(new, sum(covered), sum(without), len(covered), paired["Project"].nunique())
    assert np.mean(without) < 0.5 < np.mean(covered)
