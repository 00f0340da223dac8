"""Two rules of the survey reader, tried on the Africa Soil Profiles and AfSIS.

Run: python benchmarks/survey_rules.py DATA

DATA holds africa/horizons.csv and africa/sites.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.config.samples import SampleTable
from socmap.io.survey.read import read_survey
from socmap.soil.estimated_density import estimate_density
from socmap.soil.profile_ends import early_stops

COLUMNS = {
    **{"site": "SOURCEID", "x": "LONWGS84", "y": "LATWGS84", "top": "UHDICM", "bottom": "LHDICM"},
    **{"soc": "ORCDRC", "bulk_density": "BLD"},
}
FEWEST_SITES = 10


def profile_ends(sites: pd.DataFrame) -> None:
    """Each source report, or each AfSIS square, is one survey. The rule never sees BDRICM."""
    is_afsis = sites["SOURCEDB"].isin(["Af_soilspec", "Af_LDSF"])
    sites["survey"] = ("AfSIS " + sites["square"]).where(
        is_afsis, sites.index.str.split("_").str[0]
    )
    sites = sites[sites.groupby("survey")["survey"].transform("size") >= FEWEST_SITES].copy()
    sites["flagged"] = False
    for _, own in sites.groupby("survey"):
        ends_m, is_one_layer = own["described_to_m"].to_numpy(), own["layers"].to_numpy() == 1
        sites.loc[own.index, "flagged"] = early_stops(ends_m, is_one_layer)

    below_cm = sites["BDRICM"].where(sites["BDRICM"] >= 0) - 100 * sites["described_to_m"]
    is_short, is_cores = sites["described_to_m"] < 1, sites["survey"].str.startswith("AfSIS")
    print("| Profiles that end above 1 m | Sites | Flagged | Surveys | With a flag |")
    print("|---|---:|---:|---:|---:|")
    for name, rows in (
        ("Pits with bedrock recorded within 10 cm of their end, or above it", below_cm <= 10),
        ("Pits with bedrock recorded deeper", below_cm > 10),
        ("AfSIS cores, cut to a protocol", is_cores),
    ):
        own = sites[rows & is_short]
        surveys = own.groupby("survey")["flagged"].any()
        print(
            f"| {name} | {len(own):,} | {own['flagged'].mean():.1%} | {len(surveys)} "
            f"| {surveys.sum()} |"
        )


def density_correction(samples: pd.DataFrame) -> None:
    """In each one-degree square, some measured densities are hidden and then estimated."""
    samples = samples[~samples["bulk_density_estimated"] & (samples["soc_pct"] < 20)]
    samples = samples.assign(code=pd.factorize(samples["site"])[0], is_organic=False)
    squares = [own for _, own in samples.groupby("square") if own["code"].nunique() >= FEWEST_SITES]
    hidden_by = {
        "All": lambda own: own["code"] >= 0,
        "Every second site": lambda own: own["code"].rank(method="dense") % 2 == 0,
        "The eastern half": lambda own: own["x"] > own["x"].median(),
        "The subsoil": lambda own: own["top_m"] + own["bottom_m"] > 0.6,
    }
    print("\n| Densities hidden | Squares | Error of their stock | Stated | In the 90 % interval |")
    print("|---|---:|---:|---:|---:|")
    for name, choose in hidden_by.items():
        found = [_error_and_sd(own, choose(own)) for own in squares if choose(own).any()]
        error, sd = np.array(found).T
        print(
            f"| {name} | {len(error)} | {np.sqrt(np.mean(error**2)):.1%} "
            f"| {np.sqrt(np.mean(sd**2)):.1%} | {np.mean(abs(error) < 1.645 * sd):.0%} |"
        )


def _error_and_sd(samples: pd.DataFrame, hidden: pd.Series) -> tuple[float, float]:
    """The stated sd is the shared part, and the rest as if independent between sites."""
    measured = samples["bulk_density_g_cm3"]
    found = estimate_density(
        "manrique_jones", samples.assign(bulk_density_g_cm3=measured.mask(hidden))
    )[hidden]
    weight = (samples["soc_pct"] * (samples["bottom_m"] - samples["top_m"]))[hidden]
    stock = weight * found["estimate"]
    own_sd = stock * np.sqrt(found["relative_sd"] ** 2 - found["shared_relative_sd"] ** 2)
    shared = (stock * found["shared_relative_sd"]).sum()
    sd = np.hypot(shared, np.linalg.norm(own_sd.groupby(samples["code"]).sum()))
    return (weight * measured[hidden]).sum() / stock.sum() - 1, sd / stock.sum()


def main(folder: Path) -> None:
    files = {"path": folder / "horizons.csv", "sites": folder / "sites.csv"}
    table = SampleTable(**files, crs="EPSG:4326", columns=COLUMNS, units={"soc": "g/kg"})
    survey = read_survey([table])
    listed = pd.read_csv(files["sites"]).drop_duplicates("SOURCEID").set_index("SOURCEID")
    sites = survey.sites.set_index("site").join(listed[["SOURCEDB", "BDRICM"]])
    sites = sites.dropna(subset="x").assign(layers=survey.horizons["site"].value_counts())
    sites["square"] = (sites["x"] // 1).astype(str) + " " + (sites["y"] // 1).astype(str)
    profile_ends(sites)
    density_correction(survey.samples.join(sites[["square", "x", "y"]], on="site"))


if __name__ == "__main__":
    main(Path(sys.argv[1]) / "africa")
