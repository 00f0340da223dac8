"""The user's files, sorted into tables, rasters and polygons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from socmap.engine.folder import holds_run
from socmap.exceptions import InputError
from socmap.io.layer_previews import (
    RASTER_SUFFIXES,
    RasterPreview,
    VectorPreview,
    preview_raster,
    preview_vectors,
    sheet_names,
)
from socmap.io.survey.column_names import HEADER_WORDS
from socmap.io.tables.point_layers import LAYER_SUFFIXES
from socmap.io.tables.r_files import R_SUFFIXES, read_r_tables
from socmap.io.tables.read import read_table
from socmap.jobs.init.columns import Recognised
from socmap.jobs.init.layouts import recognise_table
from socmap.notices import Notice, caution

MAX_FILES = 200
_TABLES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods"}
_SIDECARS = (
    *(".cpg", ".hdr", ".mgrd", ".ovr", ".prj", ".qix", ".qml", ".shx", ".tfw", ".xml", ".vat.dbf"),
    "sources.json",
)


@dataclass
class Inventory:
    tables: list[Recognised] = field(default_factory=list)
    rasters: list[RasterPreview] = field(default_factory=list)
    polygons: list[VectorPreview] = field(default_factory=list)
    unused: dict[Path, str] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)

    def add(self, path: Path) -> None:
        suffix = path.suffix.lower()
        if suffix in RASTER_SUFFIXES:
            self.rasters += preview_raster(path)
        elif suffix in LAYER_SUFFIXES:
            layers = preview_vectors(path)
            self.polygons += [layer for layer in layers if layer.has_polygons]
            self._add_tables(path, [layer.layer for layer in layers if not layer.has_polygons])
        elif suffix in R_SUFFIXES:
            names = list(read_r_tables(path))
            self._add_tables(path, names if len(names) > 1 else [None])
        elif suffix in _TABLES:
            self._add_tables(path, sheet_names(path))
        else:
            raise InputError(f"{path}: not a kind of file that is recognised.")

    def _add_tables(self, path: Path, sheets: Sequence[str | None]) -> None:
        """An empty sheet beside full ones is no fault."""
        errors = []
        for sheet in sheets:
            try:
                table = read_table(path, expected=HEADER_WORDS, sheet=sheet)
                self.tables += [recognise_table(table, sheet)] if len(table) else []
            except InputError as error:
                errors.append(error)
        if errors and len(errors) == len(sheets):
            raise errors[0]


def take_inventory(files: Sequence[Path]) -> Inventory:
    found = Inventory()
    for file in _listed(files):
        try:
            found.add(file)
        except InputError as error:
            found.unused[file] = "it could not be read"
            found.warnings.append(caution("file_not_used", str(error), "The draft leaves it out."))
    return found


def _listed(files: Sequence[Path]) -> list[Path]:
    """Each data file once, with folders opened and sidecar files left out."""

    def expanded() -> Iterator[Path]:
        for path in files:
            if not path.exists():
                raise InputError(f"{path} does not exist. Check the path.")
            if path.is_dir() and path.suffix.lower() != ".gdb":
                yield from _data_files_in(path)
            elif not path.name.lower().endswith(_SIDECARS):
                yield path

    paths = sorted({path.resolve() for path in islice(expanded(), MAX_FILES + 1)})
    if len(paths) > MAX_FILES:
        raise InputError(f"That is more than {MAX_FILES} files. Name the ones that the map needs.")
    main_file = {".dbf": ".shp", ".sgrd": ".sdat"}
    return [
        path
        for path in paths
        if path.suffix not in main_file or path.with_suffix(main_file[path.suffix]) not in paths
    ]


def _data_files_in(folder: Path) -> Iterator[Path]:
    """Hidden files and the results of earlier runs are not inputs."""
    known = (_TABLES | R_SUFFIXES | RASTER_SUFFIXES | LAYER_SUFFIXES) - {".json", ".zip"}
    for path in folder.glob("[!.]*"):
        if path.suffix.lower() in known and not path.name.lower().endswith(_SIDECARS):
            yield path
        elif path.is_dir() and not (path.is_symlink() or holds_run(path) or path.name == "edited"):
            yield from _data_files_in(path)
