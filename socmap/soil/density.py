"""Carbon density of a sample, and bulk density where none was measured."""

import numpy as np

from socmap.arrays import BoolArray, FloatArray

ROCK_DENSITY_G_CM3 = 2.65
ORGANIC_MATTER_PER_CARBON = 1.72
# Pure organic matter is about 58 % carbon.
MAX_SOC_PCT = 60.0
# Carbon per volume of fine earth. The richest site of Wiese's survey holds 192.
MAX_CARBON_KG_M3 = 300.0
# Organic material, as the World Reference Base draws the line.
ORGANIC_SOC_PCT = 20.0


def stones_by_volume(
    mass_fraction: FloatArray, density_g_cm3: FloatArray, as_published: BoolArray | bool = False
) -> FloatArray:
    """V = (S/2.65) / (S/2.65 + (1 − S)/ρb), where ρb is the fine earth's density.

    As published (Wiese Eq. 3-3) it is S·ρb/2.65, which holds only for the whole soil's density.
    """
    stones = mass_fraction * density_g_cm3 / ROCK_DENSITY_G_CM3
    return stones / np.where(as_published, 1, stones + (1 - mass_fraction))


def fine_earth_density(
    density_g_cm3: FloatArray, stones: FloatArray, by_mass: BoolArray, density_of: str
) -> FloatArray:
    """The density of the earth between the stones, from a density on any basis.

    It is 0 where the stones leave no room or no mass for any earth.
    """
    if density_of == "whole_soil":
        stones_g = stones * np.where(by_mass, density_g_cm3, ROCK_DENSITY_G_CM3)
        earth_g: FloatArray = density_g_cm3 - stones_g
    elif density_of == "fine_earth_in_whole_volume":
        per_earth = stones / np.maximum(1 - stones, 1e-9)
        stones_g = np.where(by_mass, per_earth * density_g_cm3, stones * ROCK_DENSITY_G_CM3)
        earth_g = density_g_cm3
    else:
        return density_g_cm3
    room = 1 - stones_g / ROCK_DENSITY_G_CM3
    between = np.maximum(earth_g, 0) / np.where(room > 0, room, np.inf)
    return np.where(np.isnan(density_g_cm3) | (stones == 0), density_g_cm3, between)


def carbon_density_kg_m3(
    soc_pct: FloatArray, bulk_density_g_cm3: FloatArray, stones_volume_fraction: FloatArray
) -> FloatArray:
    """Cv = 10 · SOC · ρb · (1 − V) (Wiese Eq. 6-1), where ρb is the fine earth's density.

    >>> round(float(carbon_density_kg_m3(6, 1.1, stones_by_volume(0.2, 1.1))), 4)
    59.7949
    """
    return 10 * soc_pct * bulk_density_g_cm3 * (1 - stones_volume_fraction)


def manrique_jones(soc_pct: FloatArray) -> FloatArray:
    """ρb = max(0.3, 1.66 − 0.318·√SOC), in g/cm³ (Meersmans et al. 2009, Eq. 2)."""
    return np.maximum(0.3, 1.66 - 0.318 * np.sqrt(soc_pct))


def adams(soc_pct: FloatArray) -> FloatArray:
    """ρb = 100 / (OM/0.244 + (100 − OM)/1.33), in g/cm³ (Dincă et al. 2015, Eq. 2).

    >>> round(float(adams(2.964)), 3)
    1.084
    """
    organic_matter_pct = np.minimum(100, ORGANIC_MATTER_PER_CARBON * soc_pct)
    return 100 / (organic_matter_pct / 0.244 + (100 - organic_matter_pct) / 1.33)


def hossain(soc_pct: FloatArray) -> FloatArray:
    """ρb = 0.074 + 2.632·exp(−0.076·SOC), in g/cm³, for organic soil (Hossain et al. 2015).

    >>> round(float(hossain(49)), 3)
    0.138
    """
    return 0.074 + 2.632 * np.exp(-0.076 * soc_pct)


def usual_density(soc_pct: FloatArray) -> FloatArray:
    """What a soil with so much carbon tends to weigh, from sand to peat."""
    return np.minimum(manrique_jones(soc_pct), hossain(soc_pct))


def are_richest_too_heavy(soc_pct: FloatArray, density_g_cm3: FloatArray) -> bool:
    """Whether the richest tenth weighs twice what it should, which subsoils hide in a median."""
    paired = (soc_pct > 0) & (density_g_cm3 > 0)
    if paired.sum() < 20:
        return False
    soc, density = soc_pct[paired], density_g_cm3[paired]
    richest = soc >= np.quantile(soc, 0.9)
    return bool(np.median(density[richest] / manrique_jones(soc[richest])) > 2)


def implied_soc_pct(cv_kg_m3: FloatArray, bulk_density_g_cm3: FloatArray) -> FloatArray:
    """The carbon content behind a carbon density, by Adams's function where density is unknown.

    >>> implied_soc_pct(np.array([32.13, 30]), np.array([np.nan, 1.5])).round(2).tolist()
    [2.96, 2.0]
    """
    contents = np.linspace(0, 58, 1000)
    estimate = np.interp(cv_kg_m3, 10 * contents * adams(contents), contents)
    is_measured = (bulk_density_g_cm3 >= 0.01) & (bulk_density_g_cm3 <= ROCK_DENSITY_G_CM3)
    soc_pct = cv_kg_m3 / (10 * np.where(is_measured, bulk_density_g_cm3, np.nan))
    return np.where(is_measured, soc_pct, np.where(cv_kg_m3 < 0, -1, estimate))


PEDOTRANSFER_FUNCTIONS = {"manrique_jones": manrique_jones, "adams": adams}
