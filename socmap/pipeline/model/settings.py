"""The settings that a saved model brings to a run. Nothing heavy is imported here."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from socmap.config import Config, load_config
from socmap.config.section import LayerSource
from socmap.exceptions import InputError
from socmap.io.files import read_record, require_file, sha256

FORMAT = 1
FOLDER, RECORD, LOOKUP = "model", "model.json", "lookup.csv"
_OWN_KEYS = {
    "surface": (),
    "depth": ("pedotransfer",),
    "stock": ("unit",),
    "covariates": ("rasters", "bands", "columns"),
    "validation": ("samples",),
    "errors": ("new_sites", "intervals"),
}
"""The sections that a model decides, each with the keys that it leaves to the new run."""


def settings_of(config: Config, secondary: tuple[str, ...]) -> dict[str, Any]:
    """As a configuration that names no file, with every default written out."""
    dumped = config.model_dump(mode="json")
    settings = {key: dumped[key] for key in ("seed", "properties")}
    for section in (section for section in _OWN_KEYS if section in dumped):
        own = _OWN_KEYS[section]
        settings[section] = {key: one for key, one in dumped[section].items() if key not in own}
    settings["surface"]["secondary"] = list(secondary)
    settings["validation"]["method"] = config.validation.fold_method
    if isinstance(config.depth.lookup, Path):
        settings["depth"]["lookup"] = None
    if isinstance(config.depth.soil_depth, LayerSource):
        settings["depth"]["soil_depth"] = None
    return settings


def read_model_record(path: Path) -> dict[str, Any]:
    """model.json, once every file of its folder is known to be as it was written."""
    record = read_record(path)
    if not isinstance(record.get("format"), int) or not isinstance(record.get("files"), dict):
        raise InputError(f"{path} is not the record of a socmap model. Copy the folder again.")
    if record["format"] > FORMAT:
        raise InputError(f"{path.parent} was written by a later socmap. Upgrade to use it.")
    for name, checksum in record["files"].items():
        file = path.parent / name
        is_inside = file.resolve().is_relative_to(path.parent.resolve())
        if not (is_inside and file.is_file() and sha256(file) == checksum):
            raise InputError(
                f"{file} is missing or was changed, so the model cannot be used. Copy the whole "
                "folder again, or run the job that made it."
            )
    return record


def with_model(config: Config) -> Config:
    """With the settings of its saved model, if it names one. `model` is then that model.json."""
    if config.model is None:
        return config
    if config.samples:
        raise InputError("`model` takes the place of `samples`. Remove one of the two.")
    path = _record_in(config.model)
    record = read_model_record(path)
    try:
        saved = load_config(record["settings"])
        inherited = {name: dict(classes) for name, classes in record["classes"].items()}
    except (InputError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} holds settings that cannot be read ({error}).") from error
    depth: dict[str, Any] = {}
    if LOOKUP in record["files"]:
        given = config.depth.lookup
        is_same = (
            isinstance(given, Path) and given.is_file() and sha256(given) == record["files"][LOOKUP]
        )
        depth["lookup"] = given if is_same else path.parent / LOOKUP
    if "soil_depth" in record.get("depth_layers", ()) and config.depth.soil_depth != "sites":
        depth["soil_depth"] = config.depth.soil_depth
    saved = saved.model_copy(update={"depth": saved.depth.model_copy(update=depth)})

    update: dict[str, Any] = {"model": path}
    for key in ("seed", "properties"):
        update[key] = _agreed(key, config, saved)
    for section, own in _OWN_KEYS.items():
        given, fitted = getattr(config, section), getattr(saved, section)
        if section == "validation" and given.method == "independent":
            own = (*own, "method", "column")
        keys = [key for key in type(given).model_fields if key not in own]
        agreed = {key: _agreed(key, given, fitted, f"{section}.") for key in keys}
        update[section] = given.model_copy(update=agreed)
    for name, classes in inherited.items():
        source = getattr(config, name, None)
        if source and not source.classes:
            update[name] = source.model_copy(update={"classes": _as_tuples(classes)})
    merged = config.model_copy(update=update)
    if not saved.maps_stocks:
        merged.model_fields_set.discard("stock")
    return merged


def _record_in(path: Path) -> Path:
    if not path.is_dir():
        require_file(path)
    for record in (path / RECORD, path / FOLDER / RECORD, path):
        if record.name == RECORD and record.is_file():
            return record
    raise InputError(
        f"model: {path} holds no saved model. Name the `model` folder of a finished run. A run "
        "that has none gets one when it is run again."
    )


def _agreed(key: str, given: BaseModel, saved: BaseModel, section: str = "") -> Any:
    own, fitted = getattr(given, key), getattr(saved, key)
    if key in given.model_fields_set and own != fitted:
        was = saved.model_dump(mode="json", warnings=False).get(key)
        raise InputError(
            f"{section}{key} contradicts the model, which was fitted with {was!r}. Remove the "
            "key, or fit a new model from `samples`."
        )
    return fitted


def _as_tuples(classes: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    return {name: tuple(map(str, codes)) for name, codes in classes.items()}
