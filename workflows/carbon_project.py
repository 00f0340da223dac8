"""A synthetic carbon project: a boundary, a design, two campaigns with controls, and net CO₂e.

python workflows/carbon_project.py DIR

The result of `socmap change` is worked out again from the field sheets, without socmap.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import yaml
from scipy import stats

CRS, WEST, SOUTH, YEARS = "EPSG:32633", 500_000, 5_600_000, 5
FIELDS = {"arable": (0, 0, 1500, 1000), "pasture": (1500, 0, 2000, 1000)}
SOC_PCT = {"arable": 1.4, "pasture": 2.6}
GAIN_KG_M2 = {"arable": 0.30, "pasture": 0.10}
"""Due to the project."""
WEATHER_KG_M2 = -0.08
"""At project and control sites alike."""
COMPACTION = 1.04
"""Of the project's topsoil, which a fixed depth mistakes for a gain."""


def socmap(*arguments):
    subprocess.run([sys.executable, "-m", "socmap", *map(str, arguments)], check=True)


def write_area(folder):
    shapes = [shapely.box(*np.add(box, (WEST, SOUTH) * 2)) for box in FIELDS.values()]
    fields = geopandas.GeoDataFrame({"name": list(FIELDS)}, geometry=shapes, crs=CRS)
    fields.to_file(folder / "fields.gpkg")
    area = {
        "title": "Synthetic carbon project",
        "grid": {"boundary": "fields.gpkg", "resolution": 10},
        "zones": {"path": "fields.gpkg", "field": "name"},
        "stock": {"intervals": [0, 30], "unit": "t/ha"},
    }
    (folder / "area.yaml").write_text(yaml.safe_dump(area), encoding="utf-8")
    return area


def campaigns(sites, is_project, rng):
    """The two field sheets. The second increment, 30-50 cm, is there for the equivalent mass."""
    soc = sites["stratum"].map(SOC_PCT).to_numpy() * rng.lognormal(0, 0.2, len(sites))
    density = rng.normal(1.3, 0.06, len(sites))
    gain = WEATHER_KG_M2 + is_project * sites["stratum"].map(GAIN_KG_M2).to_numpy()
    gain = gain + rng.normal(0, 0.1, len(sites))
    sheets = []
    states = (0, 0, 1), (YEARS, gain, COMPACTION if is_project else 1)
    for year, added, squeezed in states:
        # Subsoil, with half the carbon, is pushed up into the top 30 cm.
        mixed = (soc + added / (3 * density) + (squeezed - 1) * soc / 2) / squeezed
        top = sites.assign(top=0, bottom=30, soc=mixed, bulk_density=density * squeezed)
        below = sites.assign(top=30, bottom=50, soc=soc / 2, bulk_density=density + 0.15)
        sheet = pd.concat([top, below]).assign(date=f"{2020 + year}-10-15")
        sheets.append(sheet.round({"soc": 3, "bulk_density": 3}))
    return sheets


def by_hand(sheets, areas_ha):
    """t CO₂e a year at fixed depth, before and after the deduction."""
    means, variances, degrees = [], [], []
    for role in ("project", "control"):
        before, after = (sheet.query("top == 0") for sheet in sheets[role])
        t_ha = 30 * (after["soc"] * after["bulk_density"] - before["soc"] * before["bulk_density"])
        strata = t_ha.groupby(before["stratum"])
        means.append((areas_ha * strata.mean()).sum())
        variances.append((areas_ha**2 * strata.var() / strata.count()).sum())
        degrees.append(len(t_ha) - len(areas_ha))
    df = int(sum(variances) ** 2 / sum(v**2 / d for v, d in zip(variances, degrees, strict=True)))
    net_t = means[0] - means[1]
    kept_t = net_t - stats.t.ppf(0.667, df) * np.sqrt(sum(variances))
    return np.array([net_t, kept_t]) * 44 / 12 / YEARS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    area = write_area(folder)
    socmap(
        "design",
        folder / "area.yaml",
        "--strata",
        "zones",
        "--sites",
        40,
        "--output",
        folder / "design",
    )

    rng = np.random.default_rng(0)
    drawn = pd.read_csv(folder / "design/design.csv").query("reserve == 0").drop(columns="reserve")
    controls = pd.DataFrame({"site": [f"C{n}" for n in range(12)], "stratum": [*FIELDS] * 6})
    sheets = {"project": campaigns(drawn, True, rng), "control": campaigns(controls, False, rng)}
    configs = []
    for role, pair in sheets.items():
        for when, sheet in zip(("before", "after"), pair, strict=True):
            table = f"{role}_{when}.csv"
            sheet.to_csv(folder / table, index=False)
            keys = {"samples": table, "stock": area["stock"]}
            if role == "project":
                design = {"strata": "design/strata.csv"}
                keys = area | {"samples": {"path": table, "crs": CRS}, "design": design}
            configs.append((folder / table).with_suffix(".yaml"))
            configs[-1].write_text(yaml.safe_dump(keys), encoding="utf-8")
    options = "--reference-mass", "heaviest", "--output", folder / "change"
    socmap("change", *configs[:2], "--control", *configs[2:], *options)

    layer = json.loads((folder / "change/change.json").read_bytes())["layers"]["stock_0-30cm"]
    areas_ha = pd.read_csv(folder / "design/strata.csv", index_col="stratum")["area_ha"]
    fixed, equivalent = layer["stratified"], layer["equivalent_mass"]["stratified"]
    keys = "co2e_t_per_year", "co2e_after_deduction_t_per_year"
    truth = 10 * (areas_ha * pd.Series(GAIN_KG_M2)).sum() * 44 / 12 / YEARS
    print("\nNet t CO₂e a year, before and after the deduction")
    print("Fixed depth, socmap: {:.2f} {:.2f}".format(*map(fixed.get, keys)))
    print("Fixed depth, by hand: {:.2f} {:.2f}".format(*by_hand(sheets, areas_ha)))
    print("Equivalent mass, socmap: {:.2f} {:.2f}".format(*map(equivalent.get, keys)))
    print(f"Its standard error: {equivalent['co2e_se_t_per_year']:.2f}")
    print(f"Truth: {truth:.2f}")


if __name__ == "__main__":
    main()
