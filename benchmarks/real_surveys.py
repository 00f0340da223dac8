"""A real survey as a plain table, from which benchmarks draw smaller ones."""

import numpy as np
import rasterio

from socmap.pipeline.finished import FinishedRun


def plain_rows(run):
    """The checked horizons of a run's sites, without their stones.

    Estimated densities are written out as if measured, since the stocks that test a map share them.
    """
    horizons = FinishedRun(run.folder).survey().horizons.merge(run.sites[["site", "x", "y"]])
    return horizons[["site", "x", "y"]].assign(
        top=100 * horizons["top_m"],
        bottom=100 * horizons["bottom_m"],
        soc=horizons["soc_pct"],
        bulk_density=horizons["bulk_density_g_cm3"],
    )


def stocks_to(rows, bottom_cm):
    """In kg/m² by site; NaN unless its rows fill those depths."""
    thickness_cm = (rows["bottom"].clip(upper=bottom_cm) - rows["top"]).clip(lower=0)
    stock = (thickness_cm * rows["soc"] * rows["bulk_density"] / 10).groupby(rows["site"]).sum()
    return stock.where(np.isclose(thickness_cm.groupby(rows["site"]).sum(), bottom_cm))


def read_at(run, name, sites):
    with rasterio.open(run.folder / f"{name}.tif") as raster:
        found = raster.sample(sites[["x", "y"]].to_numpy(), masked=True)
        return np.array([one.astype(float).filled(np.nan)[0] for one in found])
