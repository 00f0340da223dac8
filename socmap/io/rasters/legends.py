"""The names of a class map's codes, from its attribute table or a legend file."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyogrio
import rasterio
import rasterio.shutil

from socmap.exceptions import InputError
from socmap.io.files import require_file
from socmap.io.rasters.mosaic import Mosaic
from socmap.io.rasters.netcdf import NetcdfFile, flag_names
from socmap.io.rasters.raster_file import RasterFile, opened
from socmap.io.tables.read import read_table
from socmap.names import name_key

Columns = Mapping[str, Sequence[str]]

_CODE = re.compile(r"^value$|code|^val|^dn$|^(class_?)?id$", re.IGNORECASE)
_ROW_ID = re.compile(r"[fo]?id|objectid|rowid|index|no|nr|", re.IGNORECASE)
_AMOUNT = re.compile(r"count|pixel|cells|area|hist|^(red|green|blue|alpha|[rgba])$", re.IGNORECASE)
_NAME = re.compile(r"name|label|class|categor|legend|desc|cover|nom|klass", re.IGNORECASE)
_NOT_A_NAME = re.compile(r"#?[0-9a-f]{6}|[-+\d., ]*", re.IGNORECASE)
# GDAL's numbers for what a column of an attribute table holds.
_USAGES = {"2": "name", "5": "value"}


def read_legend(path: Path, file: RasterFile | None = None) -> dict[str, str]:
    """From a table with a column of codes and one of names, or from a QGIS style.

    The map's `file` shows which of several columns of numbers holds its codes.
    """
    require_file(path)
    if path.suffix.lower() == ".qml":
        names = _style_names(path)
    else:
        columns = _dbf_columns(path) if path.suffix.lower() == ".dbf" else _columns(path)
        codes = {f"{code:.0f}" for code in np.unique(file.some_values())} if file else set()
        names = _names(columns, path, codes)
    if not names:
        raise InputError(
            f"{path} gives no names of classes. A legend is a table with the columns code and "
            "name, or a QGIS style (.qml) with unique values."
        )
    return names


def own_legend(file: RasterFile) -> dict[str, str]:
    """The names that a raster carries, in itself or beside it."""
    if isinstance(file, Mosaic):
        return {code: name for tile, _ in file.tiles for code, name in own_legend(tile).items()}
    if isinstance(file, NetcdfFile):
        return flag_names(file)
    if (table := file.path.with_name(f"{file.path.name}.vat.dbf")).is_file():
        return _names(_dbf_columns(table), table)
    # rasterio gives neither categories nor attribute tables, but a VRT spells both out.
    with opened(file.address, file.path) as dataset, rasterio.MemoryFile(ext=".vrt") as memory:
        tags = dataset.tags(file.band)
        rasterio.shutil.copy(dataset, memory.name, driver="VRT")
        text = memory.read().decode(errors="replace")
    band = ElementTree.fromstring(text).findall("VRTRasterBand")[file.band - 1]
    categories = enumerate(one.text or "" for one in band.iterfind("CategoryNames/Category"))
    return (
        _names(_attribute_columns(band), file.path)
        or {str(code): name.strip() for code, name in categories if name.strip()}
        or {key[6:]: name for key, name in tags.items() if re.fullmatch(r"CLASS_\d+", key)}
    )


def _attribute_columns(band: ElementTree.Element) -> Columns:
    table = band.find("GDALRasterAttributeTable")
    if table is None:
        return {}
    rows = [[cell.text or "" for cell in row] for row in table.iterfind("Row")]
    heads = [
        _USAGES.get(field.findtext("Usage", ""), field.findtext("Name", ""))
        for field in table.iterfind("FieldDefn")
    ]
    columns: dict[str, Sequence[str]] = dict(zip(heads, zip(*rows, strict=False), strict=False))
    if not any(_CODE.search(head) for head in heads):
        first, step = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
        columns["value"] = [f"{first + step * number:.0f}" for number in range(len(rows))]
    return columns


def _dbf_columns(path: Path) -> Columns:
    try:
        frame = pyogrio.read_dataframe(path, read_geometry=False)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Export it again.") from error
    return {name: list(column.astype(object).fillna("").map(str)) for name, column in frame.items()}


def _columns(path: Path) -> Columns:
    table = read_table(path)
    # R and pandas write row numbers under an empty header.
    columns = {
        name: list(cells) for name, cells in zip(table.columns, table.cells.T, strict=True) if name
    }
    if len(columns) < 2:
        columns |= {"": list(table.cells[:, 0])}
    if any(name_key(name).isdecimal() for name in columns):
        return {f"column {i}": [name, *cells] for i, (name, cells) in enumerate(columns.items())}
    return columns


def _names(columns: Columns, path: Path, codes: Collection[str] = ()) -> dict[str, str]:
    """The codes are the column that holds the map's own `codes`, and then by its header."""

    def is_distinct(head: str) -> bool:
        filled = [cell for cell in columns[head] if cell.strip()]
        return len(set(filled)) == len(filled)

    def is_text(head: str) -> bool:
        return not all(_NOT_A_NAME.fullmatch(cell.strip()) for cell in columns[head])

    def merit(head: str) -> tuple[float, ...]:
        share = len(set(map(name_key, columns[head])) & set(codes)) / max(len(codes), 1)
        is_code = bool(_CODE.search(head)) and not _ROW_ID.fullmatch(head)
        is_class = bool(_NAME.search(head))
        is_likely = is_code or is_distinct(head)
        marks = is_code, is_class and not is_text(head), bool(_CODE.search(head))
        return is_likely, not _AMOUNT.search(head), round(share, 1), not is_text(head), *marks

    filled = [head for head in columns if any(cell.strip() for cell in columns[head])]
    key = max(filled, key=merit, default="")
    texts = [head for head in filled if head != key and is_text(head)]
    named = sorted(filter(_NAME.search, texts), key=lambda head: head.lower() != "name")
    named += sorted(texts, key=lambda head: not is_distinct(head))
    if not named:
        return {}
    names: dict[str, str] = {}
    for code, name in zip(columns[key], map(str.strip, columns[named[0]]), strict=True):
        if code.strip() and name and name_key(names.setdefault(code, name)) != name_key(name):
            raise InputError(
                f"{path}, column {key}: the legend lists the code {code[:60]} twice, as "
                f"{names[code][:60]!r} and as {name[:60]!r}. Give each code one name."
            )
    return names


def _style_names(path: Path) -> dict[str, str]:
    try:
        entries = [*ElementTree.parse(path).iter()]
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not a valid QGIS style ({error}). Save it again.") from error
    return {
        entry.attrib["value"]: entry.attrib["label"]
        for entry in entries
        if entry.tag in ("paletteEntry", "category") and entry.get("value") and entry.get("label")
    }
