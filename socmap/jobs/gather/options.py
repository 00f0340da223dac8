"""From the options of `socmap gather` to the sources that it is to read."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from socmap.exceptions import InputError
from socmap.io.files import file_stem
from socmap.jobs.gather.source import Source
from socmap.jobs.gather.sources import (
    any_geotiff,
    copernicus_dem,
    sentinel2,
    soilgrids,
    world_cover,
)
from socmap.messages import did_you_mean, nearest

LAYERS: dict[str, Sequence[Source]] = {
    "dem": [copernicus_dem.SOURCE],
    "land_cover": [world_cover.SOURCE],
    "sentinel2": [sentinel2.VISIBLE, sentinel2.SHORT_WAVE],
    "soilgrids": [soilgrids.source(soilgrids.STOCK)],
}
# `init` and the report know what files of these names hold. Any DEM is a DEM.
_RESERVED = re.compile(r"land_cover|(sentinel2|soilgrids)(_.*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    layer: str
    source: Source
    host: str


def choose_sources(
    layers: Sequence[str],
    soilgrids_layers: Sequence[str],
    mirrors: Sequence[str],
    own: Sequence[any_geotiff.OwnLayer] = (),
) -> list[Request]:
    """The first two lists may hold names joined by commas."""
    sources, hosts = dict(LAYERS), dict(map(_mirror, mirrors))
    wanted = [_layer("--layers", name) for name in _split(layers)]
    if not wanted:
        wanted = list(hosts if own else LAYERS)
    if chosen := _split(soilgrids_layers):
        sources["soilgrids"] = list({s.name: s for s in map(soilgrids.source, chosen)}.values())
        wanted.append("soilgrids")
    for one in own:
        if one.name.lower() in wanted:
            raise InputError(f"--url {one.name}: that layer is asked for twice. Use another name.")
    requests = [
        Request(layer, source, hosts.get(layer, source.host))
        for layer in LAYERS
        for source in sources[layer]
        if layer in wanted
    ]
    return requests + [Request(one.name, any_geotiff.source(one), one.address) for one in own]


def own_layers(
    urls: Sequence[str], scales: Sequence[str], credits: Sequence[str]
) -> list[any_geotiff.OwnLayer]:
    """Each setting has the form NAME=VALUE."""
    addresses: dict[str, str] = {}
    for name, address in map(_parted, urls):
        if not _is_web(address):
            raise InputError("--url takes a name and an address, as in rain=https://host/a.tif.")
        if file_stem(name) != name or _RESERVED.fullmatch(name):
            raise InputError(
                f"--url: {name!r} cannot name the file. Use letters, digits and _, and none of "
                "land_cover, sentinel2 and soilgrids."
            )
        if name.casefold() in map(str.casefold, addresses):
            raise InputError(f"--url: the name {name} is given twice. Give each file its own.")
        addresses[name] = address
    scale_of, credit_of = dict(map(_parted, scales)), dict(map(_parted, credits))
    for option, settings in (("--scale", scale_of), ("--credit", credit_of)):
        if unknown := [name for name in settings if name not in addresses]:
            raise InputError(f"{option}: no --url is named {unknown[0]!r}. Write NAME=VALUE.")
    return [
        any_geotiff.OwnLayer(name, address, _scale(scale_of.get(name)), credit_of.get(name))
        for name, address in addresses.items()
    ]


def _scale(text: str | None) -> float | None:
    if text is None:
        return None
    try:
        scale = float(text)
    except ValueError:
        scale = math.nan
    if not (scale and math.isfinite(scale)):
        raise InputError(f"--scale: {text!r} is no factor. Give a number other than 0.")
    return scale


def _split(lists: Sequence[str]) -> list[str]:
    return ",".join(lists).lower().replace(",", " ").split()


def _parted(setting: str) -> tuple[str, str]:
    name, _, value = setting.partition("=")
    return name.strip(), value.strip()


def _layer(option: str, name: str) -> str:
    if name not in LAYERS:
        raise InputError(
            f"{option}: there is no layer {name!r}.{did_you_mean(nearest(name, LAYERS))} "
            f"Choose from {', '.join(LAYERS)}."
        )
    return name


def _is_web(address: str) -> bool:
    try:
        parts = urlsplit(address)
        return bool(parts.scheme in ("http", "https") and parts.hostname and parts.port != 0)
    except ValueError:
        return False


def _mirror(setting: str) -> tuple[str, str]:
    layer, address = _parted(setting)
    if not _is_web(address) or "?" in address or "#" in address:
        raise InputError("--source takes a layer and an address, as in dem=https://mirror.example.")
    return _layer("--source", layer), address.rstrip("/")
