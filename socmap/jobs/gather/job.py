"""`socmap gather`: from an area to a folder of open covariates."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from socmap.arrays import FloatArray
from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.exceptions import InputError, SocmapError
from socmap.grid import Window
from socmap.io.files import sha256, write_json
from socmap.io.gathered import SOURCES, gathered_layers
from socmap.io.rasters.cog import write_cog
from socmap.io.remote.downloads import (
    AbsentError,
    DownloadError,
    Downloads,
    StaleError,
    without_secrets,
)
from socmap.io.remote.geotiffs import open_geotiffs
from socmap.io.shell import quoted
from socmap.io.tables.write import write_table
from socmap.jobs.gather.area import Area
from socmap.jobs.gather.notices import notices_of
from socmap.jobs.gather.options import Request
from socmap.jobs.gather.source import Map, Store
from socmap.jobs.outcome import FORMAT, Outcome
from socmap.messages import counted, some_of
from socmap.notices import caution, recorded

_BLOCK_CELLS = 1024
_WHY_NO_TILE = "The area is sea or withheld land, or something on the way refuses the request."


def gather(area: Area, requests: Sequence[Request], output: Path, progress: Progress) -> Outcome:
    """Each source is published as it is finished, and one that fails does not stop the others."""
    progress.say("Gathering for an area of {:,.1f} by {:,.1f} km".format(*area.sides_km))
    outcome, failures, empty = Outcome(), {}, []
    with (
        OutputFolder(output, "gather") as folder,
        Downloads(folder.private / "downloads", progress.say) as downloads,
    ):
        folder.refuse_foreign([SOURCES, *(f"{one.source.name}.tif" for one in requests)])
        gatherer = _Gatherer(area, folder, downloads, progress, outcome)
        for request in requests:
            try:
                if not gatherer.bring_up_to_date(request):
                    empty.append(request)
            except DownloadError as error:
                failures[request.source.name] = str(error)
        layers = gatherer.layers
    done = [one for one in requests if one not in empty and one.source.name not in failures]
    outcome.warnings += notices_of(layers, area, folder.path)
    names = [name for one in done for name in layers[one.source.name]["files"]]
    finished = f"{output} has {', '.join(names)}." if names else ""
    lacking = [one for one in empty if one.layer not in {other.layer for other in done}]
    reasons = [gatherer.why_empty[one.source.name] for one in lacking]
    if failures or lacking:
        for notice in outcome.warnings:
            progress.say(f"Warning: {notice}")
    if failures:
        again = "Run the same command again: it goes on from what has arrived."
        lines = [*(f"{name}: {why}" for name, why in failures.items()), *reasons, finished, again]
        raise SocmapError("\n".join(filter(None, lines)))
    if lacking:
        advice = "Check the coordinates, --crs and the address, or leave that layer out."
        raise InputError("\n".join(filter(None, [*reasons, advice, finished])))
    outcome.warnings += [
        caution("layer_missing", gatherer.why_empty[one.source.name], "It is left out.")
        for one in empty
    ]
    survey = quoted(area.path)
    survey = survey if area.kind == "sites" else f"SURVEY {survey}"
    outcome.lines += [
        f"Downloaded {downloads.bytes_moved / 1e6:,.1f} MB. {finished}",
        f"Credits and licences are in {output / SOURCES}.",
        f"Next: socmap init {survey} {quoted(output)}",
    ]
    return outcome


class _Gatherer:
    def __init__(
        self,
        area: Area,
        folder: OutputFolder,
        downloads: Downloads,
        progress: Progress,
        outcome: Outcome,
    ) -> None:
        self.area, self.folder, self.downloads = area, folder, downloads
        self.progress, self.outcome = progress, outcome
        self.layers = gathered_layers(folder.path)
        self.why_empty: dict[str, str] = {}

    def bring_up_to_date(self, request: Request) -> bool:
        """False if the source has no data for the area."""
        if self._is_current(request):
            self.progress.say(f"{request.source.name}: already there")
            return True
        self.progress.say(f"{request.source.name}: {request.source.title}")
        try:
            return self._build(request)
        except StaleError as error:
            self.progress.say(f"  {error} Starting it afresh.")
            return self._build(request)

    def _is_current(self, request: Request) -> bool:
        layer = self.layers.get(request.source.name, {})
        host = without_secrets(request.host)
        if (layer.get("host"), layer.get("bounds")) != (host, list(self.area.bounds)):
            return False
        if layer.get("variant", "") != request.source.variant:
            return False
        paths = {self.folder.path / name: about for name, about in layer["files"].items()}
        if not all(p.is_file() and sha256(p) == about["sha256"] for p, about in paths.items()):
            return False
        # A refusal may have been a passing one, or a mirror may have gained the tile.
        for tile in layer["missing"]:
            try:
                self.downloads.file(request.host + tile["address"].removeprefix(host)).get(0, 1)
            except AbsentError:
                continue
            except DownloadError:
                break
            return False
        return True

    def _build(self, request: Request) -> bool:
        source, moved_before = request.source, self.downloads.bytes_moved
        files: dict[str, dict[str, Any]] = {}
        with open_geotiffs() as stack:
            store = Store(request.host, self.area.bounds, self.downloads, stack)
            maps = source.build(store)
            self._refuse_taken(source.name, [f"{one.name}.tif" for one in maps])
            for one in maps:
                files |= self._write(one)
        if not files:
            absent = some_of(f"{tile['tile']} ({tile['status']})" for tile in store.missing)
            self.why_empty[source.name] = (
                f"{source.name}: {without_secrets(request.host)} has no data for this area"
                + (f"; it has no tile {absent}" if absent else "")
                + (f". {_WHY_NO_TILE}" if absent else ".")
            )
            return False
        self.layers[source.name] = {
            **{key: getattr(source, key) for key in ("title", "licence", "credit", "caveat")},
            **store.learnt,
            **({"variant": source.variant} if source.variant else {}),
            "host": without_secrets(request.host),
            "bounds": list(self.area.bounds),
            "retrieved": max(file.record["retrieved"] for file in store.files),
            "files": files,
            "tiles": [file.record for file in store.files],
            "missing": store.missing,
        }
        self._publish({name: self.folder.scratch / name for name in files})
        moved_mb = (self.downloads.bytes_moved - moved_before) / 1e6
        self.progress.say(f"  {moved_mb:,.1f} MB from {counted(len(store.files), 'file')}")
        return True

    def _refuse_taken(self, source_name: str, file_names: list[str]) -> None:
        self.folder.refuse_foreign(file_names)
        wanted = {name.casefold() for name in file_names}
        for other, layer in self.layers.items():
            taken = [name for name in layer["files"] if name.casefold() in wanted]
            if taken and other != source_name:
                raise InputError(
                    f"{source_name} would write over {taken[0]}, which belongs to the layer "
                    f"{other}. Use another name, or another --output."
                )

    def _write(self, one: Map) -> dict[str, dict[str, Any]]:
        """The records of the files made in the scratch folder; none for a map without a value."""
        windows = list(one.grid.whole.split(_BLOCK_CELLS))
        path = self.folder.scratch / f"{one.name}.tif"

        def blocks() -> Iterator[tuple[Window, FloatArray]]:
            with self.progress.counting(path.name, len(windows)) as advance:
                for window in windows:
                    yield window, one.read(window)
                    advance()

        statistics = write_cog(path, one.grid, one.band, blocks())
        if not statistics["cells"]:
            return {}
        about = {
            "description": one.band.description,
            "unit": one.band.unit,
            "share_with_data": round(statistics["cells"] / one.grid.cells, 4),
            "sha256": sha256(path),
        }
        files = {path.name: about}
        if one.band.classes:
            legend = path.with_name(f"{one.name}_legend.csv")
            write_table(pd.DataFrame(one.band.classes.items(), columns=["code", "label"]), legend)
            files[legend.name] = {"description": "Names of the classes", "sha256": sha256(legend)}
        return files

    def _publish(self, files: Mapping[str, Path]) -> None:
        # The maps go first: the record then never vouches for a file that is not there yet.
        self.outcome.warnings += self.folder.publish(files, keep_earlier=True)
        notices = notices_of(self.layers, self.area, self.folder.path)
        record = {"format": FORMAT, "area": self.area.as_json(), "layers": self.layers}
        write_json(record | recorded(notices), self.folder.scratch / SOURCES)
        self.folder.publish({SOURCES: self.folder.scratch / SOURCES}, keep_earlier=True)
        for path in files.values():
            path.unlink()
