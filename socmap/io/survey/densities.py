"""Each sample's carbon density, with bulk density estimated where it was not measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from socmap.config.samples import SampleTable
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.survey.horizons import HorizonKind
from socmap.messages import counted, some_of
from socmap.notices import caution, note
from socmap.soil.density import ORGANIC_SOC_PCT, adams, carbon_density_kg_m3, stones_by_volume
from socmap.soil.estimated_density import estimate_density

_SHARE_WORTH_A_NOTE = 0.01


def add_carbon_density(
    samples: pd.DataFrame, sites: pd.DataFrame, tables: Sequence[SampleTable], findings: Findings
) -> dict[int, dict[str, Any]]:
    """Add the columns in place. Returns the facts of each table that needed an estimate."""
    soc, stones, table = (samples[name].to_numpy() for name in ("soc_pct", "stones", "table"))
    density = samples["bulk_density_g_cm3"].to_numpy(copy=True)
    ready_cv, unmeasured = samples["ready_cv_kg_m3"].to_numpy(), np.isnan(density)
    # A ready-made stock needs no density. It gets one that agrees with it, and adds no error.
    implied = unmeasured & ~np.isnan(ready_cv)
    density[implied] = adams(soc[implied])
    np.divide(ready_cv, 10 * soc, out=density, where=implied & (soc > 0))
    missing = unmeasured & ~implied
    is_rich = (soc >= ORGANIC_SOC_PCT) & ~implied
    samples["is_organic"] = is_rich | (samples["kind"] == HorizonKind.O_HORIZON)
    sd, shared_sd = np.zeros((2, len(samples)))
    by_function, facts = {}, {}
    for index in np.unique(table[missing]).tolist():
        source, own = tables[index], missing & (table == index)
        function = source.bulk_density_ptf or "manrique_jones"
        if function not in by_function:
            x, y = sites.reindex(index=samples["code"], columns=["x", "y"]).to_numpy(float).T
            by_function[function] = estimate_density(function, samples.assign(x=x, y=y))
        found = by_function[function][own]
        density[own] = found["estimate"]
        sd[own] = found["estimate"] * found["relative_sd"]
        shared_sd[own] = found["estimate"] * found["shared_relative_sd"]
        found = found.join(samples.loc[own, ["site", "is_organic"]])
        facts[index] = {"function": function, **_estimate_facts(found)}
        _warn_of_estimates(found, int((table == index).sum()), function, source, findings)

    by_mass = samples["stones_by_mass"].to_numpy(bool)
    as_published = np.array([one.density_of == "published" for one in tables])[table]
    volume = np.where(by_mass, stones_by_volume(stones, density, as_published), stones)
    samples["as_published"] = as_published
    samples["bulk_density_g_cm3"], samples["bulk_density_estimated"] = density, unmeasured
    samples["bulk_density_sd_g_cm3"], samples["shared_sd_g_cm3"] = sd, shared_sd
    samples["stones_mass_fraction"], samples["stones_volume_fraction"] = stones * by_mass, volume
    samples["cv_kg_m3"] = carbon_density_kg_m3(soc, density, volume)
    return facts


def _estimate_facts(found: pd.DataFrame) -> dict[str, Any]:
    """The errors and the factor are those of the mineral samples, where there are any."""
    organic = found["is_organic"]
    typical = found if organic.all() else found[~organic]
    tested = int(typical["tested_on"].drop_duplicates().max())
    factor = float(typical["factor"].mean()) if tested else None
    return {
        "estimated": len(found),
        "organic": int(organic.sum()),
        "relative_sd": float(typical["relative_sd"].mean()),
        "shared_relative_sd": float(typical["shared_relative_sd"].mean()),
        "relative_bias": factor and factor - 1,
        "corrected_by": factor,
        "tested_on": tested,
    }


def _warn_of_estimates(
    found: pd.DataFrame, samples: int, function: str, source: SampleTable, findings: Findings
) -> None:
    mineral, organic = found[~found["is_organic"]], found[found["is_organic"]]
    if len(mineral):
        default = "" if source.bulk_density_ptf else " (the default of `bulk_density_ptf`)"
        notice = caution(
            "density_estimated",
            f"{source.path.name}: bulk density was estimated from carbon for {len(mineral):,} "
            f"of {counted(samples, 'sample')} by {function}{default}, {_accuracy(mineral)}.",
            "Measure density at more sites."
            if mineral["tested_on"].any()
            else "Measure density at some sites.",
        )
        # Scaled to agree with most of the samples, either function gives the same stocks.
        is_settled = mineral["tested_on"].all() and len(mineral) < samples / 2
        if source.bulk_density_ptf or is_settled:
            findings.warn(notice)
        else:
            key = "bulk_density_ptf"
            findings.assume(Assumption(source, notice, key, function, "adams", {}, False))
    if len(organic):
        findings.warn(
            caution(
                "organic_density_estimated",
                f"{source.path.name}: bulk density was estimated for "
                f"{counted(len(organic), 'sample')} of peat or litter "
                f"({some_of(organic['site'].unique())}) by a function for organic soil, "
                f"{_accuracy(organic)}.",
                "Carbon says little about the density of organic layers: measure it.",
            )
        )


def _accuracy(found: pd.DataFrame) -> str:
    facts = _estimate_facts(found)
    error = (
        f"error of {100 * facts['relative_sd']:.0f} %, of which "
        f"{100 * facts['shared_relative_sd']:.0f} % is shared by all of them"
    )
    if not facts["corrected_by"]:
        return f"with an assumed {error}"
    return (
        f"times {facts['corrected_by']:.2f} to agree with the survey's measured densities. That "
        f"leaves an {error}"
    )


def organic_share(
    samples: pd.DataFrame, tables: Sequence[SampleTable], findings: Findings
) -> float:
    """The share of the carbon sampled in the top metre that lies in organic layers."""
    if not (organic := samples["is_organic"]).any():
        return 0.0
    replicates = samples.groupby(["code", "top_m", "bottom_m"])["code"].transform("size")
    thickness_m = samples["bottom_m"].clip(upper=1) - samples["top_m"].clip(upper=1)
    carbon = samples["cv_kg_m3"] * thickness_m / replicates
    share = float(carbon[organic].sum() / (carbon.sum() or 1))
    if share >= _SHARE_WORTH_A_NOTE or (samples["kind"] == HorizonKind.O_HORIZON).any():
        sites = samples["site"][organic].unique()
        notice = note(
            "organic_layers",
            f"Organic layers (O horizons, or at least {ORGANIC_SOC_PCT:g} % carbon) hold "
            f"{100 * share:.1f} % of the stock sampled in the top metre, at "
            f"{counted(len(sites), 'site')} ({some_of(sites)}).",
            "`samples.o_horizons: exclude` leaves out those that lie on mineral soil; peat stays.",
        )
        is_named = (samples["kind"] == HorizonKind.O_HORIZON).any()
        if is_named and len(tables) == 1 and "o_horizons" not in tables[0].model_fields_set:
            findings.assume(Assumption(tables[0], notice, "o_horizons", "include", "exclude"))
        else:
            findings.warn(notice)
    return share
