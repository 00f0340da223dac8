"""From the configuration to the settings of the models."""

from dataclasses import replace

from socmap.config import Config
from socmap.config.depth import Depth
from socmap.depth.fitting.settings import FitSettings
from socmap.depth.shapes import SHAPES
from socmap.exceptions import InputError
from socmap.messages import did_you_mean, nearest
from socmap.notices import Notice, note
from socmap.spatial.methods import method_named
from socmap.spatial.settings import ModelSettings


def fit_settings(depth: Depth, seed: int = 0) -> FitSettings:
    """With `k: sites`, each cell's own k is one of Wiese's, so the fit must be of that kind too."""
    shape, estimate = depth.shape, depth.estimate
    if shape != "auto" and shape not in SHAPES:
        advice = did_you_mean(nearest(shape, SHAPES), f"Use auto, {', '.join(SHAPES)}.")
        raise InputError(f"depth.shape: {shape!r} is not a depth shape.{advice}")
    if depth.k == "sites":
        if shape not in ("auto", "exponential"):
            raise InputError(
                f"depth.k: sites maps the k of the exponential shape, but depth.shape is {shape}. "
                "Remove one of the two keys."
            )
        shape, estimate = "exponential", "k_prime" if estimate == "mean_stock" else estimate
    return FitSettings(
        shape=shape,
        group_by=depth.group_by,
        estimate=estimate,
        merge_soils=depth.merge_soils,
        min_profiles=depth.min_profiles,
        plough_depth_cm=depth.plough_depth,
        measured_by=depth.measured_by,
        formula=depth.formula,
        class_mean=depth.class_mean,
        cut_at_soil_depth=depth.soil_depth is not None,
        seed=seed,
    )


def unused_keys_warning(depth: Depth) -> list[Notice]:
    """Say so if keys of the fit are set although a lookup takes the fit's place."""
    of_the_fit = ("shape", "estimate", "merge_soils", "plough_depth")
    unused = [key for key in of_the_fit if getattr(depth, key) != Depth.model_fields[key].default]
    if depth.lookup is None or not unused:
        return []
    keys = ", ".join(f"depth.{key}" for key in unused)
    return [
        note(
            "keys_unused",
            f"depth.lookup is set, so nothing is fitted and these keys have no effect: {keys}.",
            "Remove them, or the lookup.",
        )
    ]


def model_settings(config: Config, workers: int = 1) -> ModelSettings:
    """Unless co-kriging's secondary variables are asked for, they add no layer to a run."""
    surface = config.surface
    settings = ModelSettings(
        **surface.model_dump(exclude={"depth"}),
        own_learners=config.learners,
        seed=config.seed,
        workers=workers,
    )
    if "secondary" in surface.model_fields_set:
        return settings
    if config.dem is None:
        # The default ones are terrain layers.
        return replace(settings, secondary=())
    if "sites" in (config.depth.k, config.depth.soil_depth):
        return settings
    at_hand = (*config.covariates.terrain, *method_named(surface.method).needs(settings))
    return replace(settings, secondary=tuple(n for n in surface.secondary if n in at_hand))


def needed_covariates(config: Config) -> tuple[str, ...]:
    """Those that the models read, whether or not `covariates` lists them."""
    settings = model_settings(config)
    return (*settings.secondary, *settings.drift, *method_named(settings.method).needs(settings))
