"""One synthetic survey, and the layouts in which people might write it."""

import numpy as np
import pandas as pd
import pyproj

from socmap.config.samples import SampleTable
from socmap.io.survey.read import read_survey
from socmap.soil.stocks import measured_stock

CRS = "EPSG:32633"
LAYERS = [(0, 10), (10, 30), (30, 60)]
PLACE, LAYER = ["site", "x", "y"], ["site", "top", "bottom"]


def tidy_survey(sites=24, seed=0):
    """It lies across longitude 18, where two UTM zones meet."""
    random = np.random.default_rng(seed)
    places = pd.DataFrame({"site": [f"P{number:02}" for number in range(sites)]})
    places["x"] = np.linspace(722_800, 724_800, sites).round()
    places["y"] = random.uniform(5_320_000, 5_322_000, sites).round()
    places["level"] = random.uniform(1.8, 3, sites)
    rows = places.merge(pd.DataFrame(LAYERS, columns=["top", "bottom"]), how="cross")
    rows["soc"] = (rows.pop("level") * np.exp(-rows["bottom"] / 60)).round(2)
    rows["bulk_density"] = (1.55 - 0.12 * rows["soc"] + random.normal(0, 0.03, len(rows))).round(2)
    return rows


def stocks_by_hand(rows, fine_earth=1):
    """kg/m² to 30 cm, by site."""
    carbon = rows["soc"] * rows["bulk_density"] * fine_earth * (rows["bottom"] - rows["top"]) / 10
    return carbon[rows["bottom"] <= 30].groupby(rows["site"]).sum().to_numpy()


def stocks_of(survey):
    return measured_stock(survey.horizons, survey.sites, 0, 0.3)


def saved(folder, rows, name="samples.csv"):
    rows.to_csv(folder / name, index=False)
    return folder / name


def read(folder, rows, **keys):
    return read_survey([SampleTable(path=saved(folder, rows), **{"crs": CRS} | keys)])


def as_it_is(rows, folder):
    return rows, {}


def long(rows, folder):
    results = rows.melt([c for c in rows if c not in ("soc", "bulk_density")], var_name="analyte")
    is_other = (results["analyte"] == "soc") & (results["site"] < "P07")
    results["units"] = np.where(results["analyte"] == "soc", "%", "g/cm3")
    results.loc[is_other, "value"] *= 10
    results.loc[is_other, "units"] = "g/kg"
    return results, {"long": {"name": "analyte", "value": "value", "unit": "units"}}


def wide(rows, folder):
    table = rows.pivot(index=PLACE, columns=["top", "bottom"])
    table.columns = [f"{name}_{top}_{bottom}" for name, top, bottom in table.columns]
    return table.reset_index(), {}


def file_for_each_property(rows, folder):
    densities = rows[[*LAYER, "bulk_density"]].rename(columns={"bulk_density": "value"})
    link = {"path": saved(folder, densities, "density.csv"), "by": ["site", "top"]}
    carbon = rows.drop(columns="bulk_density").rename(columns={"soc": "value"})
    return carbon, {
        "rename": {"value": "soc"},
        "join": [link | {"rename": {"value": "bulk_density"}}],
    }


def lower_depths(rows, folder):
    return rows.drop(columns="top"), {}


def scattered(rows, folder):
    return pd.concat([rows.assign(soc=None), *[rows.assign(bulk_density=None)] * 2, rows[:9]]), {}


def _rings(rows):
    """Each layer's density as two halves, which average to it."""
    middle = (rows["top"] + rows["bottom"]) / 2
    upper = rows.assign(bottom=middle, bulk_density=rows["bulk_density"] - 0.1)
    return pd.concat([upper, rows.assign(top=middle, bulk_density=rows["bulk_density"] + 0.1)])


def rings_in_rows(rows, folder):
    return pd.concat(
        [rows.assign(bulk_density=None), _rings(rows)[[*PLACE, "top", "bottom", "bulk_density"]]]
    ), {}


def rings_in_a_file(rows, folder):
    path = saved(folder, _rings(rows)[[*LAYER, "bulk_density"]], "rings.csv")
    return rows.drop(columns="bulk_density"), {"join": [{"path": path, "by": ["site", "top"]}]}


def unit_by_row(rows, folder):
    is_other = rows["site"] > "P15"
    unit = np.where(is_other, "g kg-1", "%")
    return rows.assign(soc=rows["soc"] * np.where(is_other, 10, 1), soc_unit=unit), {}


def zone_by_row(rows, folder):
    is_east = pyproj.Transformer.from_crs(CRS, 4326).transform(rows["x"], rows["y"])[1] > 18
    x, y = pyproj.Transformer.from_crs(CRS, 32634).transform(rows["x"], rows["y"])
    x, y = np.where(is_east, x, rows["x"]), np.where(is_east, y, rows["y"])
    return rows.assign(x=x, y=y, Zone=np.where(is_east, "34U", "33U")), {}


LAYOUTS = [
    *(as_it_is, long, wide, file_for_each_property, lower_depths, scattered),
    *(rings_in_rows, rings_in_a_file, unit_by_row, zone_by_row),
]
