"""How the surface, the stocks and their errors are modelled and validated."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic_core import PydanticKnownError

from socmap.config.properties import STANDARD_DEPTHS_CM
from socmap.config.samples import SampleTable
from socmap.config.section import DepthRangeCm, Section, as_list
from socmap.messages import listed
from socmap.spatial.catalogue import METHODS


class Surface(Section):
    method: str = Field("auto", json_schema_extra={"type": "string", "enum": list(METHODS)})
    """How Cv0 and the properties are interpolated. `auto` blends tree models and kriging by their
    held-out errors, and is kriging alone if there are no covariates."""
    members: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The learners of every blend: `random_forest`, `regression_kriging`, `extra_trees`,
    `ridge_kriging`, `kriging`, `cokriging`, `boosting` or your own. Default: all but `boosting`.
    The blend of a stock then also leaves out `kriging` and `cokriging`."""
    depth: DepthRangeCm | None = None
    """The surface layer in cm. Default: the survey's usual top layer."""
    trees: int = Field(500, ge=10, le=20_000)
    """Trees in each forest."""
    selection: Literal["none", "boosting"] = "none"
    """Choose the forest's covariates by component-wise linear boosting."""
    covariates_per_split: Annotated[int, Field(ge=1)] | Literal["tune"] | None = None
    """Covariates tried at each split of a tree, or `tune`. Default: a third of them."""
    engine: Literal["socmap", "sklearn"] = "socmap"
    """What grows the trees. The two are as accurate; `socmap` is faster."""
    secondary: tuple[str, ...] = ("elevation", "slope", "profile_curvature")
    """The covariates that co-kriging uses. In a blend, a default one is used only if the run has
    that terrain layer. Without `dem` the default is none."""
    drift: tuple[str, ...] = ()
    """Covariates of a linear trend, which make `kriging` universal kriging."""
    variogram: Literal["exponential", "spherical", "gaussian", "matern", "auto"] = "exponential"
    """The variogram model; `auto` takes the one that fits best."""
    fitting: Literal["reml", "wls"] = "reml"
    """Fit variograms by restricted maximum likelihood or by weighted least squares."""
    anisotropy: bool = False
    """Let the variogram's range depend on direction."""
    transform: Literal["none", "log"] = "none"
    """Krige logarithms, and transform back to the mean. The blend of a stock never takes logs."""

    @field_validator("members")
    @classmethod
    def _ignore_their_order(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return names and tuple(sorted(set(names)))

    @field_validator("method")
    @classmethod
    def _be_in_the_table(cls, value: str) -> str:
        if value not in METHODS:
            expected = listed(map(repr, METHODS), "or")
            raise PydanticKnownError("literal_error", {"expected": expected})
        return value


class Stock(Section):
    intervals: tuple[DepthRangeCm, ...] = Field(((0, 30), (0, 100)), min_length=1, max_length=20)
    """Depth intervals to map, in cm, or `standard` for GlobalSoilMap's six."""
    route: Literal["auto", "cells", "points", "anchored", "class_mean", "pedotransfer"] = "auto"
    """How stocks are mapped. `auto` is `anchored` for the depths at which more than 30 sites have
    a measured stock, and `cells` for the others."""
    unit: Literal["kg/m2", "t/ha"] = "kg/m2"
    """Unit of every stock written."""

    @field_validator("intervals", mode="before")
    @classmethod
    def _accept_shorter_forms(cls, value: Any) -> Any:
        if value == "standard":
            return STANDARD_DEPTHS_CM
        is_flat = (
            isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
        )
        return [value] if is_flat else value

    @field_validator("intervals")
    @classmethod
    def _drop_repeats(cls, value: tuple[DepthRangeCm, ...]) -> tuple[DepthRangeCm, ...]:
        return tuple(dict.fromkeys(value))


class Validation(Section):
    method: Literal["knndm", "random", "blocks", "split", "column", "independent"] = "knndm"
    """How sites are held out. `knndm` matches the map's distances to the nearest site; `split`
    holds out 30 % once; `column` takes your own folds; `independent` scores on other sites."""
    folds: int = Field(10, ge=2, le=50)
    """Number of folds."""
    column: str | None = None
    """For `method: column`: the column of the samples that names each site's fold."""
    samples: SampleTable | None = None
    """For `method: independent`: sites that no model is fitted to. Columns with the survey's
    names are read as the survey's are."""

    @model_validator(mode="after")
    def _match_keys_to_the_method(self) -> Self:
        for method, key in (("column", "column"), ("independent", "samples")):
            if self.method == method and getattr(self, key) is None:
                raise ValueError(f"`method: {method}` needs the key `{key}`")
            if "method" not in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(f"`{key}` is read only with `method: {method}`; add that")
        return self

    @property
    def fold_method(self) -> str:
        """Beside an independent set, folds still calibrate the intervals."""
        return "knndm" if self.method == "independent" else self.method


class Errors(Section):
    propagation: Literal["delta", "published", "monte_carlo"] = "delta"
    """How measurement and depth-model errors are propagated at the sites."""
    engine: Literal["socmap", "pykrige"] = "socmap"
    """What kriges the propagated error. The two agree; `socmap` is faster."""
    new_sites: int = Field(0, ge=0, le=1000)
    """Propose this many new sites, where they would most reduce the error of the first stock's
    total."""
    intervals: bool = True
    """Write the `_sd`, `_q05`, `_q95` and applicability maps. Totals need them."""
