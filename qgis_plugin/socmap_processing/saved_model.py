"""A configuration that gives QGIS's layers to a saved model, by their names."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_OWN_LAYERS = {"boundary": "grid.boundary", "zones": "zones"}


def write_configuration(path: Path, model: Path, files: Mapping[str, Path]) -> None:
    """A ValueError says what does not match. JSON is YAML too."""
    records = [one for one in (model / "model.json", model / "model/model.json") if one.is_file()]
    if not records:
        raise ValueError(f"{model} holds no saved model. Choose the `model` folder of a run.")
    wanted: dict[str, str] = json.loads(records[0].read_text(encoding="utf-8")).get("layers", {})
    keys = {name.casefold(): key for name, key in {**_OWN_LAYERS, **wanted}.items()}
    given = {name.casefold(): file for name, file in files.items()}
    if set(given) - set(keys) or {name.casefold() for name in wanted} - set(given):
        raise ValueError(
            f"The model needs layers named {', '.join(wanted)}, and can take boundary and zones. "
            f"Yours are {', '.join(files)}. Rename them in the Layers panel."
        )
    config: dict[str, Any] = {"model": str(model.resolve())}
    for name, file in given.items():
        *sections, key = keys[name].split(".", 2)
        section = config
        for step in sections:
            section = section.setdefault(step, {})
        section[key] = str(file)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(config, indent=2, ensure_ascii=False), encoding="utf-8")
