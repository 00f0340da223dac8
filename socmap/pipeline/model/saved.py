"""A saved model's files. It is its sites and settings, and is fitted again when it is used."""

import hashlib
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from socmap._version import __version__
from socmap.config import Config
from socmap.config.samples import SampleTable
from socmap.engine.cache import Draft
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.io.files import sha256, write_json
from socmap.io.frames import read_frame, write_frame
from socmap.io.survey.findings import Findings
from socmap.io.survey.properties import PropertyLayer
from socmap.io.survey.stored import FILE_NAMES, load_survey, save_survey
from socmap.mapping.ground import CLASS_MAPS
from socmap.notices import Notice, caution
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.model.layers import describe_layers
from socmap.pipeline.model.settings import (
    FOLDER,
    FORMAT,
    LOOKUP,
    RECORD,
    read_model_record,
    settings_of,
)
from socmap.pipeline.samples import Measurements, carbon_samples, record_measurements
from socmap.pipeline.settings import model_settings
from socmap.pipeline.site_columns import SiteColumns
from socmap.pipeline.site_layers import SiteLayers
from socmap.pipeline.sites import PlacedSurvey
from socmap.soil.survey import Survey

_NOTE = "This folder holds the survey's sites, with their positions and measured values."
_NAMING_FILES = {"path", "sheet", "sites", "join", "where", "soc_rmse"}
_SAME = 1e-4


@dataclass(frozen=True)
class SavedModel:
    folder: Path
    record: Mapping[str, Any]
    measured: Measurements
    site_layers: SiteLayers

    @classmethod
    def read(cls, path: Path) -> Self:
        """`path` is that of model.json."""
        folder, record = path.parent, read_model_record(path)
        try:
            survey, values = load_survey(folder), read_frame(folder / "values.npz")
            layers = [_property(one, values) for one in record["properties"]]
            sites = read_frame(folder / "all_sites.npz")
            on_layers = SiteLayers.from_tables(lambda name: read_frame(folder / f"at_{name}.npz"))
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder} holds no whole model ({error}). Copy it again.") from error
        samples = carbon_samples(survey)
        measured = Measurements(survey, sites, layers, SiteColumns.none(), samples, Findings())
        return cls(folder, record, measured, on_layers)

    @property
    def table(self) -> SampleTable:
        """How the survey's first table was read, for independent sites to take after."""
        return SampleTable.model_validate(self.record["table"] | {"path": self.folder / RECORD})

    def record_in(self, results: RunRecord, config: Config) -> None:
        record_measurements(results, config, self.measured, self.folder.joinpath)
        results.summary["model"] = {"socmap": self.record["socmap"], **self.record["fitted_on"]}

    def differences(self, mapped: Sequence[MappedTarget]) -> list[Notice]:
        """Say so if this socmap, fitted to the same sites, predicts other values than were kept."""
        changes = {}
        for one in mapped:
            kept, now = self.record["checks"].get(one.target.name), _check_of(one)
            if kept and now and kept["sites"] == now["sites"]:
                before, after = np.array(kept["predicted"]), np.array(now["predicted"])
                changes[one.target.name] = np.abs(after - before).max() / (
                    np.abs(before).mean() or 1
                )
        name = max(changes, key=changes.__getitem__, default="")
        if changes.get(name, 0) <= _SAME:
            return []
        problem = (
            f"Fitted again by socmap {__version__}, the model predicts {name} up to "
            f"{changes[name]:.1%} otherwise at its own sites than when socmap "
            f"{self.record['socmap']} saved it. The methods or a learner have changed since."
        )
        remedy = "To compare maps, make them all with one version."
        return [caution("model_differs", problem, remedy)]


def save_model(
    workspace: Workspace,
    config: Config,
    placed: PlacedSurvey,
    survey: Survey,
    mapped: Sequence[MappedTarget],
    table: SampleTable,
) -> None:
    """Add `model/` to a run's outputs. `survey` has the classes that depth was fitted by."""
    measured, kept = placed.measured, np.flatnonzero(~placed.is_too_far)
    sites = measured.sites.copy()
    for given in (one.sites.table.get("given_fold") for one in mapped):
        if given is not None:
            sites.loc[given.index, "given_fold"] = given
    values = pd.DataFrame({layer.name: layer.values[kept] for layer in measured.properties})
    frames = {"all_sites": sites.iloc[kept], "values": values}
    on_layers = replace(placed.site_layers, faults=placed.reasons.to_frame("reason")).take(kept)
    frames |= {f"at_{name}": own for name, own in vars(on_layers).items()}
    lookup = config.depth.lookup if isinstance(config.depth.lookup, Path) else None
    class_maps = {name: source for name in CLASS_MAPS if (source := getattr(config, name))}
    record = {
        "format": FORMAT,
        "note": _NOTE,
        "socmap": __version__,
        "fitted_on": {"title": config.title, "sites": len(placed.sites)},
        "settings": settings_of(config, model_settings(config).secondary),
        "table": table.model_dump(mode="json", exclude=_NAMING_FILES),
        "classes": {name: source.classes for name, source in class_maps.items()},
        "learners": list(config.learners),
        **describe_layers(config, placed.cells),
        "properties": [_described(layer) for layer in measured.properties],
        "checks": {one.target.name: _check_of(one) for one in mapped},
    }

    def build(draft: Draft) -> None:
        save_survey(survey, draft.folder)
        for name, frame in frames.items():
            write_frame(frame, draft.path(f"{name}.npz"))
        names = [*FILE_NAMES, *(f"{name}.npz" for name in frames)]
        if lookup:
            names.append(shutil.copyfile(lookup, draft.path(LOOKUP)).name)
        files = {name: sha256(draft.path(name)) for name in names}
        write_json(record | {"files": files}, draft.path(RECORD))

    entry = workspace.cache.entry("model", [record, survey, frames, lookup], build)
    workspace.results.files |= {f"{FOLDER}/{name}": entry.path(name) for name in entry.checksums}


def _described(layer: PropertyLayer) -> dict[str, Any]:
    described = {
        one.name: getattr(layer, one.name) for one in fields(layer) if one.name != "values"
    }
    return described | {"bounds": [end if np.isfinite(end) else None for end in layer.bounds]}


def _property(described: Mapping[str, Any], values: pd.DataFrame) -> PropertyLayer:
    low, high = described["bounds"]
    read = {
        "values": values[described["name"]].to_numpy(),
        "bounds": (-np.inf if low is None else low, np.inf if high is None else high),
        "depth_cm": described["depth_cm"] and tuple(described["depth_cm"]),
    }
    return PropertyLayer(**{**described, **read})


def _check_of(one: MappedTarget) -> dict[str, Any] | None:
    """Some predictions, with a mark of the sites: another projection gives other trees."""
    if not len(one.check):
        return None
    positions = hashlib.sha256(one.sites.places.xy.round(1).tobytes()).hexdigest()[:16]
    return {"sites": positions, "predicted": [float(f"{value:.7g}") for value in one.check]}
