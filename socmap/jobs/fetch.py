"""Get an example data set of data_manifest.yaml, check it, and make it ready to run."""

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path

import yaml
from pydantic import BaseModel, ConfigDict

from socmap.engine.folder import OutputFolder
from socmap.exceptions import InputError, SocmapError
from socmap.io.r_data import write_cell_table
from socmap.io.remote.downloads import DownloadError, Downloads, RemoteFile, StaleError
from socmap.io.tables.r_files import read_r_tables
from socmap.io.tables.write import write_table
from socmap.messages import some_of
from socmap.notices import Notice, caution

CONFIG = "config.yaml"
CREDITS = "CREDITS.txt"


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Grids(_Entry):
    folder: str
    crs: str
    table: str | None = None
    columns: tuple[str, ...] = ()


class DataFile(_Entry):
    path: str
    remote: str
    sha256: str | None = None
    md5: str | None = None
    tables: tuple[str, ...] = ()
    grids: Grids | None = None

    def mismatch(self, path: Path) -> str | None:
        """How a file differs from this one, if it does."""
        kind, wanted = ("SHA-256", self.sha256) if self.sha256 else ("MD5", self.md5)
        with path.open("rb") as file:
            found = hashlib.file_digest(file, kind.replace("-", "").lower()).hexdigest()
        return None if found == wanted else f"its {kind} is {found}, not {wanted}"


class Source(_Entry):
    source: str
    credit: str
    licence: str
    address: str
    files: tuple[DataFile, ...]


class DataSet(_Entry):
    name: str
    title: str
    sources: tuple[Source, ...]
    config: str

    @property
    def files(self) -> list[tuple[str, DataFile]]:
        """Every file with its full address."""
        return [(each.address + file.remote, file) for each in self.sources for file in each.files]

    @property
    def credits(self) -> str:
        parts = [
            f"{s.source}\n  Credit: {s.credit}\n  Licence: {s.licence}\n" for s in self.sources
        ]
        return "\n".join([f"{self.title}\n", *parts])


def find_data_set(name: str) -> DataSet:
    entries = yaml.safe_load(_manifest_path().read_text(encoding="utf-8"))
    del entries["format"]
    if name not in entries:
        raise InputError(f"There is no data set {name!r}. Choose from: {', '.join(entries)}.")
    return DataSet.model_validate({"name": name, **entries[name]})


def _manifest_path() -> Path:
    """A wheel carries the manifest inside the package; a checkout has it at its root."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "data_manifest.yaml"
    return shipped if shipped.exists() else package.parent / shipped.name


def fetch(
    data_set: DataSet,
    output: Path,
    copy_from: Path | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> list[Notice]:
    """Fill `output`, or leave it as it was. With `copy_from`, the network is not used.

    Returns warnings.
    """
    with (
        OutputFolder(output, "fetch") as folder,
        Downloads(folder.private / "downloads", progress) as downloads,
    ):
        folder.refuse_foreign([CONFIG, CREDITS, *(file.path for _, file in data_set.files)])
        staged, warnings = folder.scratch / "data", []
        for number, (address, file) in enumerate(data_set.files, 1):
            target, earlier = staged / file.path, output / file.path
            target.parent.mkdir(parents=True, exist_ok=True)
            if earlier.is_file() and not file.mismatch(earlier):
                shutil.copyfile(earlier, target)
            elif copy_from is not None and (grids := _converted(copy_from, data_set.name, file)):
                warnings.append(_copy_unchecked(grids, staged))
                continue
            elif copy_from is not None:
                _copy(copy_from, data_set.name, file, target)
            else:
                progress(f"Downloading {file.path} ({number} of {len(data_set.files)})")
                _download(downloads.file(address), file, target)
            _convert(file, staged)
        config = f"# {data_set.title}.\n# Credits and licences: {CREDITS}\n{data_set.config}"
        (staged / CONFIG).write_text(config, encoding="utf-8")
        (staged / CREDITS).write_text(data_set.credits, encoding="utf-8")
        made = sorted(path for path in staged.rglob("*") if path.is_file())
        warnings += folder.publish({path.relative_to(staged).as_posix(): path for path in made})
        shutil.rmtree(downloads.folder, ignore_errors=True)
        return warnings


def _find(folder: Path, name: str, path: str) -> Path | None:
    places = [folder / name / path, folder / path, folder / Path(path).name]
    return next((place for place in places if place.is_file()), None)


def _converted(folder: Path, name: str, file: DataFile) -> dict[str, Path]:
    """The GeoTIFFs made from an R file, where the folder has all of them in its place."""
    if not file.grids or _find(folder, name, file.path):
        return {}
    paths = [f"{file.grids.folder}/{column}.tif" for column in file.grids.columns]
    found = {path: source for path in paths if (source := _find(folder, name, path))}
    return found if len(found) == len(paths) else {}


def _copy_unchecked(grids: dict[str, Path], staged: Path) -> Notice:
    for path, source in grids.items():
        (staged / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, staged / path)
    return caution(
        "copied_unchecked",
        f"{some_of(grids)} were copied as they are, since the R file that they come from, which "
        "has the checksum, is not in the folder.",
        "To have them checked, leave out --from.",
    )


def _copy(folder: Path, name: str, file: DataFile, target: Path) -> None:
    source = _find(folder, name, file.path)
    if source is None:
        raise InputError(
            f"{file.path} is in neither {folder} nor {folder / name}. "
            "Put it there, or leave out --from to download it."
        )
    shutil.copyfile(source, target)
    if mismatch := file.mismatch(target):
        raise InputError(
            f"{source} is damaged or another version: {mismatch}. "
            "Replace it, or leave out --from to download it."
        )


def _download(remote: RemoteFile, file: DataFile, target: Path) -> None:
    advice = (
        "What has arrived is kept: run the same command again, or get the files another way and "
        "use --from FOLDER."
    )
    # Pieces kept from an earlier call may be at fault, so a damaged file gets one clean try.
    for _ in range(2):
        try:
            with target.open("wb") as stream:
                stream.writelines(remote.stream())
        except StaleError as error:
            problem = str(error)
            continue
        except DownloadError as error:
            raise SocmapError(f"{error} {advice}") from error
        if not (mismatch := file.mismatch(target)):
            return
        remote.discard()
        problem = f"{remote.address} arrived damaged or incomplete: {mismatch}."
    raise SocmapError(f"{problem} {advice}")


def _convert(file: DataFile, folder: Path) -> None:
    if not (file.tables or file.grids):
        return
    tables = read_r_tables(folder / file.path)
    for name in file.tables:
        write_table(tables[name], folder / f"{name}.csv")
    if file.grids:
        cells = tables[file.grids.table or next(iter(tables))]
        cells = cells[["x", "y", *file.grids.columns]] if file.grids.columns else cells
        write_cell_table(cells, file.grids.crs, folder / file.grids.folder)
