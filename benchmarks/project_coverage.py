"""How often the worked carbon project's 95 % interval holds its truth, under each reference mass.

python benchmarks/project_coverage.py [--seeds 200]

The project is the synthetic one of workflows/carbon_project.py. Figures are net t CO₂e a year.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.monitoring.accounting import CO2_PER_CARBON, Account, LabError, terms_of
from socmap.monitoring.layer_stocks import layer_stocks
from socmap.monitoring.reference_mass import heaviest
from socmap.monitoring.resurvey import Resurvey
from socmap.soil.survey import Survey

PROJECT = runpy.run_path(str(Path(__file__).parents[1] / "workflows" / "carbon_project.py"))
STRATA, AREAS_HA, LAYER_M = ["arable", "pasture"], np.array([150.0, 50]), (0, 0.3)
SITES = {"project": [30, 10], "control": [6, 6]}
TO_CO2E_A_YEAR = 10 * AREAS_HA.sum() * CO2_PER_CARBON / PROJECT["YEARS"]
TRUTH = TO_CO2E_A_YEAR * np.average([PROJECT["GAIN_KG_M2"][s] for s in STRATA], weights=AREAS_HA)


def survey(sites, sheet):
    horizons = sheet.sort_values(["site", "top"]).assign(
        top_m=lambda rows: rows["top"] / 100,
        bottom_m=lambda rows: rows["bottom"] / 100,
        cv_kg_m3=lambda rows: 10 * rows["soc"] * rows["bulk_density"],
        bulk_density_g_cm3=lambda rows: rows["bulk_density"],
        stones_volume_fraction=0.0,
        bulk_density_estimated=False,
        bulk_density_sd_g_cm3=0.0,
    )
    return Survey(horizons, horizons, sites.assign(rock_m=np.nan), None, [], [], [], {})


def trials(seed):
    rng, resurveys = np.random.default_rng(seed), {}
    for role, counts in SITES.items():
        sites = pd.DataFrame({"site": range(sum(counts)), "stratum": np.repeat(STRATA, counts)})
        sheets = PROJECT["campaigns"](sites, role == "project", rng)
        resurveys[role] = Resurvey([survey(sites, sheet) for sheet in sheets], paired=True)
    rules = {rule: rule for rule in ("auto", "before", "after", "lighter")}
    rules["heaviest"] = np.max([heaviest(one, LAYER_M) for one in resurveys.values()], axis=0)
    rules |= {f"{t_ha} t/ha": np.array([0, t_ha / 10]) for t_ha in (3900, 4500)}
    for name, rule in rules.items():
        stocks, terms = {}, []
        for role, one in resurveys.items():
            stocks[role] = layer_stocks(one, LAYER_M, rule).by_basis["equivalent_mass"]
            stratum = one.sites["stratum"].map(STRATA.index).to_numpy()
            terms += terms_of(role, one.whole, stocks[role], stratum, one.sizes)
        found, _ = Account(terms, STRATA, AREAS_HA, stocks, LabError()).estimate()
        error, margin = TO_CO2E_A_YEAR * found.mean - TRUTH, TO_CO2E_A_YEAR * found.margin(0.95)
        yield {
            "mass": name,
            "bias": error,
            "width": 2 * margin,
            "holds, %": 100 * (abs(error) <= margin),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    found = pd.DataFrame(row for seed in range(parser.parse_args().seeds) for row in trials(seed))
    print(f"The truth is {TRUTH:.0f}.")
    print(found.groupby("mass", sort=False).mean().round(1).to_string())


if __name__ == "__main__":
    main()
