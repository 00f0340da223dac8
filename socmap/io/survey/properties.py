"""From a property's column to its layers: one checked value for each site."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config.properties import Property
from socmap.exceptions import InputError
from socmap.io.survey.horizons import HorizonKind
from socmap.io.survey.tables import SurveyTables
from socmap.messages import counted, some_of
from socmap.notices import caution, note
from socmap.soil.depth_means import PropertyProfiles
from socmap.soil.profiles import usual_top_layer
from socmap.soil.target import Target

DepthsCm = tuple[float, float]

_DEPTH_ROLES = ("top", "bottom", "depth", "thickness")
_SHARE_WORTH_A_WARNING = 0.85
_CODES = (-1, -9, -88, -99, -888, 999, 9999, 99999)


@dataclass(frozen=True)
class PropertyLayer(Target):
    """A property at one depth, with a value for each of the tables' sites."""

    label: str = field(default="", compare=False)
    """What the report calls the property."""
    column: str = ""
    by_spline: bool = False


def read_layers(
    tables: SurveyTables,
    name: str,
    settings: Property,
    surface_cm: DepthsCm | None = None,
    fitted: Sequence[PropertyLayer] = (),
) -> Iterator[PropertyLayer]:
    """`surface_cm` is the layer to take from profiles for a property without `depths`.

    For independent sites, `fitted` are the survey's layers, whose unit and depths they must have.
    """
    column, label = settings.column or name, settings.title or name
    values = tables.numbers(column)
    bounds = _bounds(tables, values, name, settings)
    stated = tables.unit(column, settings.unit or "", f"properties.{name}.unit")
    for layer in fitted:
        if layer.column == column:
            tables.unit(column, layer.unit, "the survey's")
    mapped_cm = next((layer.depth_cm for layer in fitted if layer.name == name), None)
    found = _values_by_layer(tables, values, name, settings, surface_cm, mapped_cm)
    for layer_name, depth_cm, at_sites in found:
        if mapped_cm and np.isnan(at_sites).all():
            sampled = _listed(_sampled_depths_cm(tables.rows[values.notna()]))
            raise InputError(
                f"{tables.files}: {name} was sampled at {sampled} cm, which cannot test its map of "
                f"{_listed([mapped_cm])} cm. Check the depths, or set properties.{name}.depths."
            )
        yield PropertyLayer(
            name=layer_name,
            values=np.clip(at_sites, *bounds),
            unit=settings.unit or stated,
            description=label + (", {:g}-{:g} cm".format(*depth_cm) if depth_cm else ""),
            bounds=bounds,
            depth_cm=depth_cm,
            label=label,
            column=column,
            by_spline=bool(settings.depths),
        )


def _values_by_layer(
    tables: SurveyTables,
    values: pd.Series,
    name: str,
    settings: Property,
    surface_cm: DepthsCm | None,
    mapped_cm: DepthsCm | None,
) -> Iterator[tuple[str, DepthsCm | None, FloatArray]]:
    column = settings.column or name
    is_repeated = tables.rows["code"][values.notna()].duplicated().any()
    values = tables.without_repeats(values)
    samples = tables.rows.assign(value=values)[values.notna()]
    is_uniform = samples.groupby("code")["value"].nunique().max() == 1
    if is_repeated and is_uniform and not (settings.depths or mapped_cm):
        # A value of the whole site, such as its soil's depth, written in each of its rows.
        yield name, None, tables.site_means(values)
        return
    if not _has_depths(tables, column, bool(settings.depths), is_repeated):
        _warn_of_averaged_rows(tables, name, samples)
        yield name, None, tables.site_means(values)
        return
    if settings.depths or is_repeated:
        samples = _in_the_soil(tables, samples, column)
    layers = samples.drop_duplicates(["code", "top_m", "bottom_m"])
    if not settings.depths and not layers["code"].duplicated().any():
        sampled_cm = _sampled_depths_cm(samples)
        if mapped_cm is None or set(sampled_cm) <= {mapped_cm}:
            yield name, _one_depth(tables, name, sampled_cm), tables.site_means(samples["value"])
            return
        problem = (
            f"{name} was sampled at {_listed(sampled_cm)} cm, and its map is of "
            f"{_listed([mapped_cm])} cm. Only samples of at least half of that layer test it."
        )
        tables.findings.warn(caution("depths_differ", problem, "Sample the map's own depths."))
        samples = _in_the_soil(tables, samples, column)

    profiles = PropertyProfiles(samples)
    for repair, repaired in profiles.repairs.items():
        reason = f"in {column}, {repair.replace('the carbon that', 'what')}"
        tables.findings.repair_sites(tables.sites["site"][repaired], reason)
    for layer_name, asked_cm in settings.layers(name).items():
        depth_cm = asked_cm or mapped_cm or _top_layer_cm(tables, name, samples, surface_cm)
        yield layer_name, depth_cm, _mean(tables, profiles, layer_name, depth_cm, bool(asked_cm))


def _top_layer_cm(
    tables: SurveyTables, name: str, samples: pd.DataFrame, surface_cm: DepthsCm | None
) -> DepthsCm:
    top_m, bottom_m = usual_top_layer(samples)
    depth_cm = surface_cm or (round(100 * top_m, 2), round(100 * bottom_m, 2))
    problem = f"{name} was sampled at several depths, and is taken at {_listed([depth_cm])} cm."
    remedy = f"Set properties.{name}.depths for others."
    tables.findings.warn(note("top_layer_taken", problem, remedy))
    return depth_cm


def _mean(
    tables: SurveyTables, profiles: PropertyProfiles, name: str, depth_cm: DepthsCm, by_spline: bool
) -> FloatArray:
    codes = tables.sites.index.to_numpy()
    top_m, bottom_m = depth_cm[0] / 100, depth_cm[1] / 100
    found = profiles.mean(codes, top_m, bottom_m, "spline" if by_spline else "horizons")
    shares = profiles.share_reached(codes, top_m, bottom_m)[np.isfinite(found)]
    if len(shares) and shares.mean() < _SHARE_WORTH_A_WARNING:
        problem = (
            f"The profiles of {name} reach through only {shares.mean():.0%} of it on average, "
            "so its values stand for the upper part."
        )
        tables.findings.warn(caution("interval_partly_sampled", problem, "Map a thinner one."))
    return found


def _bounds(
    tables: SurveyTables, values: pd.Series, name: str, settings: Property
) -> tuple[float, float]:
    column, (low, high) = settings.column or name, settings.range or (None, None)
    if values.isna().all():
        raise InputError(f"{tables.files}: column {column} is empty. Check properties.{name}.")
    if low is None:
        low = 0.0 if settings.range is None and values.min() >= 0 else -math.inf
    high = math.inf if high is None else high
    if (outside := (values < low) | (values > high)).any():
        raise InputError(
            f"{tables.place_of(outside, column)}: {values[outside].iloc[0]:g} is outside "
            f"properties.{name}.range, {low:g} to {high:g} ({counted(outside.sum(), 'value')} in "
            "all). Correct the values or the range; an empty cell stands for a missing value."
        )
    if (huge := values.abs() > 1e15).any():
        raise InputError(
            f"{tables.place_of(huge, column)}: {values[huge].iloc[0]:g} is too large to map. If it "
            "stands for a missing value, empty the cell."
        )
    real = values[values.notna() & ~values.isin(_CODES)]
    is_apart = (values < 0) & (real.min() >= 0) | (values > 3 * real.abs().max())
    coded = values.isin(_CODES) & is_apart
    if _is_zero_apart(real):
        coded |= values == 0
    if coded.any():
        tables.findings.warn(
            caution(
                "possible_missing_code",
                f"{name}: some values are {values[coded].iloc[0]:g}, which is unlike all the "
                "others and may stand for a missing one "
                f"({some_of(tables.rows['site'][coded].unique())}).",
                "If so, empty those cells.",
            )
        )
    return low, high


def _is_zero_apart(values: pd.Series) -> bool:
    """Where true zeros occur, the other values come down to them in their usual steps."""
    positive = np.unique(values[values > 0])
    if values.min() != 0 or len(positive) < 10:
        return False
    step = (positive[9] - positive[0]) / 9
    return bool(positive[0] > max(5 * step, np.median(positive) / 5))


def _has_depths(tables: SurveyTables, column: str, is_asked_for: bool, is_repeated: bool) -> bool:
    """With one value a site they only label the map, and a column `depth` may be any depth."""
    for table in tables.read:
        if table.depth_fault and table.columns.has(column):
            if is_asked_for or (is_repeated and any(map(table.columns.column, _DEPTH_ROLES))):
                raise table.depth_fault
            return False
    return True


def _in_the_soil(tables: SurveyTables, samples: pd.DataFrame, column: str) -> pd.DataFrame:
    is_bare_rock = (samples["kind"] == HorizonKind.ROCK) & (samples["value"] == 0)
    samples = samples.assign(top_m=samples["top_m"].clip(lower=0))[~is_bare_rock]
    has_soil = samples["bottom_m"] > samples["top_m"]
    if not has_soil.any():
        raise InputError(f"{tables.files}: no value of {column} has depths. Check `columns`.")
    reason = f"{column} has no depths, or no thickness below the surface"
    tables.findings.drop_rows(samples[~has_soil], reason)
    return samples[has_soil].sort_values(["code", "top_m", "bottom_m"])


def _warn_of_averaged_rows(tables: SurveyTables, name: str, samples: pd.DataFrame) -> None:
    repeated = samples["site"][samples["code"].duplicated()].unique()
    if len(repeated):
        tables.findings.warn(
            caution(
                "rows_averaged",
                f"{name}: {counted(len(repeated), 'site')} with several rows and no depths, "
                f"averaged as replicates ({some_of(repeated)}).",
                "If they are horizons, name `top` and `bottom` in samples.columns.",
            )
        )


def _sampled_depths_cm(samples: pd.DataFrame) -> list[DepthsCm]:
    distinct = (100 * samples[["top_m", "bottom_m"]].dropna().drop_duplicates()).round(2)
    return [(top, bottom) for top, bottom in distinct.to_numpy().tolist()]


def _one_depth(tables: SurveyTables, name: str, sampled_cm: list[DepthsCm]) -> DepthsCm | None:
    """The depths that all the samples share, if they do."""
    if len(sampled_cm) > 1:
        tables.findings.warn(
            note(
                "depths_differ",
                f"{name} is taken as it was sampled, at depths that differ between sites "
                f"({_listed(sampled_cm)} cm).",
                f"Set properties.{name}.depths to map one interval.",
            )
        )
    return sampled_cm[0] if len(sampled_cm) == 1 else None


def _listed(depths_cm: Sequence[DepthsCm]) -> str:
    return some_of((f"{top:g}-{bottom:g}" for top, bottom in depths_cm), 3)
