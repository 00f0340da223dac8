"""A layer's change as lines for the terminal, with the figure to go by first."""

from collections.abc import Iterator, Mapping
from typing import Any

from socmap.monitoring.change import Detection, main_figures, on_basis
from socmap.monitoring.layer_stocks import BASES
from socmap.report.wording import name_of


def describe(
    layer: str, found: Mapping[str, Any], unit: str, paired: bool, detection: Detection
) -> Iterator[str]:
    doubt = "; in doubt, see the warnings" if found["in_doubt"] else ""
    yield f"{layer} ({unit}, after − before{doubt})"
    leading = found["leading_basis"]
    for basis in sorted(BASES, key=lambda basis: basis != leading):
        one, name = on_basis(found, basis), name_of(basis)
        if basis == "equivalent_mass" != leading and one["n"]:
            name += " (not to be relied on)"
        yield f"  {name}: {', '.join(_at_sites(one, paired, detection))}"
        if one.get("stratified"):
            yield from _over_ground(one["stratified"], name)
    for period in found.get("periods", ()):
        one = main_figures(period, leading)
        parts = list(_change(one, detection))
        if "co2e_t" in one:
            parts.append(f"{one['co2e_t']:+z,.1f} t CO₂e on {one['area_ha']:,.1f} ha")
        title = f"campaign {period['from']} to {period['to']}, {name_of(leading)}"
        yield f"  {title}: {', '.join(parts) or 'no sites'}"


def _change(one: Mapping[str, Any], detection: Detection) -> Iterator[str]:
    if one["mean_change"] is not None:
        yield f"change {one['mean_change']:+z.3f}"
    if one["se"] is not None:
        level = 100 * (1 - detection.alpha)
        yield f"{level:g} % interval {one['ci_lower']:+z.3f} to {one['ci_upper']:+z.3f}"
    if one["years"]:
        yield f"in {one['years']:.1f} years"


def _at_sites(one: Mapping[str, Any], paired: bool, detection: Detection) -> Iterator[str]:
    yield f"{one['n']} pairs" if paired else f"{one['n_before']} and {one['n_after']} sites"
    yield from _change(one, detection)
    if one["mdd"] is not None:
        yield f"MDD {one['mdd']:.3f}"
    if one["rmse"] is not None:
        yield f"RMSE {one['rmse']:.3f}"
    if one["years_to_detect"] is not None:
        yield f"{one['years_to_detect']:.1f} years to detect {detection.rate:g} a year"
    if one["sites_needed"] is not None:
        yield f"{one['sites_needed']} sites to detect {detection.target:g}"
    elif detection.target and one["mdd"] is not None:
        yield f"no number of sites would detect {detection.target:g}"


def _over_ground(found: Mapping[str, Any], basis: str) -> Iterator[str]:
    how = "net of controls" if found["control"] else "by area"
    share = "" if found["deduction"] is None else f" of {found['deduction']:.1%}"
    yearly = found["co2e_after_deduction_t_per_year"]
    yield (
        f"  {basis}, stratified, {how}: change {found['mean_change']:+z.3f}, "
        f"standard error {found['se']:.3f}, {found['df']:,} df"
    )
    yield (
        f"    {found['co2e_t']:+z,.1f} t CO₂e; after the deduction{share}, "
        f"{found['co2e_after_deduction_t']:+z,.1f} t"
        + ("" if yearly is None else f", or {yearly:+z,.1f} t a year")
    )
