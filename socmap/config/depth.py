"""The `depth:` section: how carbon density changes below the surface layer."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from socmap.config.section import LayerSource, Section, resolve_path


class Pedotransfer(Section):
    """The layers from which `stock.route: pedotransfer` maps stocks (Meersmans et al. 2009)."""

    clay: LayerSource
    """Clay, % of the fine earth."""
    sand: LayerSource
    """Sand, % of the fine earth. Silt is the rest."""
    water_table_winter: LayerSource | None = None
    """Depth to the water table at its highest, cm. Without it, deeper than 150 cm."""
    water_table_summer: LayerSource | None = None
    """Depth to the water table at its lowest, cm. Without it, deeper than 150 cm."""


class Depth(Section):
    """Depth functions, from a lookup or fitted to the survey's profiles."""

    lookup: str | Path | None = None
    """A table of coefficients, or a preset such as `thesis_c3` or `hiederer`. Without it, the
    coefficients are fitted to the survey's profiles."""
    soil_depth: Literal["sites"] | LayerSource | None = None
    """Depth of the soil in cm, below which nothing is counted: a layer, or `sites` to co-krige
    the depths at which profiles end on rock. Any other profile counts as deeper than it went."""
    k: Literal["lookup", "sites"] = "lookup"
    """Where each cell's k comes from: its class, or co-kriging of the sites' values. With `sites`,
    a fitted shape is always `exponential`, and the estimate `mean_stock` becomes `k_prime`."""
    formula: Literal["corrected", "published"] = "corrected"
    """`published` scales the subsoil of the `tilled` shape by the density at the plough depth,
    as Wiese's Eq. 4-6 is printed."""

    shape: str = "auto"
    """The shape to fit: `exponential`, `tilled`, `meersmans`, `log_depth` or `ratio`. `auto`
    chooses by leaving profiles out."""
    group_by: Literal["auto", "none", "land_use", "soil", "both"] = "auto"
    """Which classes get coefficients of their own. `auto` chooses by leaving profiles out."""
    estimate: Literal["mean_stock", "k", "k_prime", "mean_profile"] = "mean_stock"
    """`mean_stock` makes each group's modelled mean stock equal its measured one. The others are
    Wiese's, for `exponential` and `tilled`: the mean of the profiles' k (and b), the mean of
    their k′ (and b′), and a trendline through the depth-wise means."""
    merge_soils: bool = True
    """Merge soil types by k-means on k and k′ until the groups differ significantly."""
    min_profiles: int = Field(5, ge=2)
    """A class with fewer deep profiles takes the coefficients of its land use or of the survey.
    A class also needs this many measured stocks in every interval to get its own class mean."""
    plough_depth: float = Field(30, gt=0, le=100)
    """Where a fitted `tilled` or `ratio` shape passes from topsoil to subsoil, cm."""
    measured_by: Literal["horizons", "spline"] = "horizons"
    """How a profile's measured stock is summed: by horizon, or under a mass-preserving spline."""

    class_mean: Literal["standard_depths", "horizons", "regression"] = "standard_depths"
    """Which of the methods of Dincă et al. (2015) `stock.route: class_mean` maps."""
    pedotransfer: Pedotransfer | None = None
    """Texture and water-table layers for `stock.route: pedotransfer`."""

    @field_validator("lookup", mode="after")
    @classmethod
    def _tell_preset_from_file(cls, value: str | Path | None, info: ValidationInfo) -> Any:
        if value is None:
            return None
        path = resolve_path(Path(value), info)
        is_bare_word = isinstance(value, str) and re.fullmatch(r"[\w-]{1,64}", value)
        return value if is_bare_word and not path.is_file() else path

    @field_validator("soil_depth", mode="wrap")
    @classmethod
    def _report_one_fault(cls, value: Any, handler: Any, info: ValidationInfo) -> Any:
        # Left to the union, a fault in a layer would also be reported as "should be 'sites'".
        if value is None or value == "sites":
            return handler(value)
        return LayerSource.model_validate(value, context=info.context)

    @model_validator(mode="after")
    def _check_estimate_suits_shape(self) -> Self:
        if self.estimate != "mean_stock" and self.shape not in ("auto", "exponential", "tilled"):
            raise ValueError(
                f"estimate: {self.estimate} is defined for the shapes exponential and tilled, "
                f"not {self.shape}; remove one of the two keys"
            )
        return self
