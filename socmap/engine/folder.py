"""An output folder: one writer at a time, whole files only, and nobody else's file touched."""

import itertools
import re
import shutil
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, Self

from filelock import FileLock, Timeout

from socmap.engine.changeover import change_together
from socmap.exceptions import InputError
from socmap.io.files import partial_name, read_record, sha256, write_json
from socmap.notices import Notice, note

FORMAT = 1
PRIVATE = ".socmap"
SUMMARY = "summary.json"
_EDITED = "edited"
_LEDGER = "ledger.json"
_VIEWERS_FILES = (".aux.xml", ".ovr")
_SET_BY_HAND = re.compile(rb"<(SRS|GeoTransform|GCPList|GDALRasterAttributeTable|ColorTable)\b")
_NO_STATISTIC = re.compile(
    rb'<(?!/|\?|PAM|Metadata\b|MDI key="STATISTICS_|Hist|Bucket|Include|Approx)'
)


def holds_run(path: Path, command: str = "run") -> bool:
    return any(file["command"] == command for file in _read_ledger(path).values())


def _read_ledger(path: Path) -> dict[str, dict[str, Any]]:
    """The files socmap wrote here: for each, the command and the checksums it may have."""
    files = read_record(path / PRIVATE / _LEDGER).get("files")
    if not isinstance(files, dict):
        files = _ledger_from_summary(path)
    return {
        name: file
        for name, file in files.items()
        if _stays_inside(name) and isinstance(file, dict) and {"command", "sha256"} <= set(file)
    }


def _ledger_from_summary(path: Path) -> dict[str, Any]:
    """A run's folder is still its own after the private one was damaged, or deleted for space."""
    summary = read_record(path / SUMMARY)
    if "run_key" not in summary or not isinstance(summary.get("outputs"), dict):
        return {}
    checksums = summary["outputs"] | {SUMMARY: sha256(path / SUMMARY)}
    return {name: {"command": "run", "sha256": [checksum]} for name, checksum in checksums.items()}


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    return not path.is_absolute() and ".." not in path.parts and ":" not in name


class OutputFolder:
    """Use as a context: make files anywhere (`scratch` is at hand), then `publish` them together.

    Until then, and if anything fails, the earlier results stay as they are.
    """

    def __init__(self, path: Path, command: str, inputs: Iterable[Path] = ()) -> None:
        self.path = path.absolute()
        self._inputs = {one.resolve() for one in inputs}
        self.command = command
        self.private = self.path / PRIVATE
        self.scratch = self.private / "scratch"
        self._lock = FileLock(self.private / "lock")
        self._ledger = _read_ledger(self.path)

    def __enter__(self) -> Self:
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another socmap run is writing to {self.path}. Wait, or use another --output."
            ) from None
        except (PermissionError, FileExistsError, NotADirectoryError) as error:
            raise InputError(
                f"Cannot write to the folder {self.path} ({error.strerror}). Use another --output."
            ) from error
        self._ledger = _read_ledger(self.path)
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(exist_ok=True)
        return self

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._lock.release()

    def refuse_foreign(self, names: Iterable[str]) -> None:
        """Stop if writing these names would replace what is not this command's to replace."""
        for name in names:
            target, known = self.path / name, self._ledger.get(name)
            if target.resolve() in self._inputs:
                raise InputError(
                    f"{target} is an input, and `socmap {self.command}` would write over it. "
                    "Move it, or use another --output."
                )
            if _is_viewers_work(target):
                continue
            if target.is_dir() or (not known and (target.exists() or target.is_symlink())):
                raise InputError(
                    f"{target} is in the way, and socmap did not write it. "
                    "Move it, or use another --output."
                )
            if known and known["command"] == "run" != self.command:
                raise InputError(f"{self.path} holds the maps of a run. Use another --output.")

    def is_intact(self) -> bool:
        """Whether everything this command last published is still there, unchanged."""
        own = [name for name, file in self._ledger.items() if file["command"] == self.command]
        return bool(own) and all(self._is_unchanged(name) for name in own)

    def _is_unchanged(self, name: str) -> bool:
        target = self.path / name
        if _is_viewers_work(target):
            return True
        return target.is_file() and sha256(target) in self._ledger[name]["sha256"]

    def publish(
        self,
        files: Mapping[str, Path],
        keep_earlier: bool = False,
        inputs: Collection[Path] = (),
        checksums: Mapping[str, str] | None = None,
    ) -> list[Notice]:
        """Copy `files` in under their names, and remove this command's earlier ones.

        An earlier output that is among `inputs` is left as it is. One that was edited since is
        moved aside, which the returned warnings say.
        """
        spared = {
            name for name in {*files, *self._ledger} if (self.path / name).resolve() in inputs
        }
        files = {name: source for name, source in files.items() if name not in spared}
        self.refuse_foreign(files)
        spared |= {name for name in self._ledger if (self.path / name).resolve() in self._inputs}
        known = checksums or {}
        written = {
            n: {"command": self.command, "sha256": [known.get(n) or sha256(s)]}
            for n, s in files.items()
        }
        stale = [
            name
            for name, file in self._ledger.items()
            if file["command"] == self.command
            and not keep_earlier
            and name not in {*files, *spared}
        ]
        # Copy first, so that a full disk is met before anything has been replaced.
        copies = {}
        for number, (name, source) in enumerate(files.items()):
            target = self.path / name
            if not (target.is_file() and [sha256(target)] == written[name]["sha256"]):
                copies[name] = Path(shutil.copyfile(source, self.scratch / f"{number}.partial"))
        stale += self._saved_by_viewers([*stale, *copies], {*files, *spared, *stale})
        asides = self._asides([*stale, *copies])
        self._swap(copies, stale, asides, written)
        return [_edit_notice(name, aside) for name, aside in asides.items()]

    def edit_warnings(self, keep: Collection[Path]) -> list[Notice]:
        """What `publish` will say of edited files, for a caller that must know beforehand."""
        own = [name for name, file in self._ledger.items() if file["command"] == self.command]
        asides = self._asides(name for name in own if (self.path / name).resolve() not in keep)
        return [_edit_notice(name, aside) for name, aside in asides.items()]

    def _saved_by_viewers(self, names: list[str], taken: Collection[str]) -> list[str]:
        """Statistics and pyramids beside these maps, which would misdescribe the new ones."""
        beside = (name + end for name in names if name.endswith(".tif") for end in _VIEWERS_FILES)
        return [name for name in beside if name not in taken and (self.path / name).is_file()]

    def _swap(
        self,
        copies: Mapping[str, Path],
        stale: list[str],
        asides: Mapping[str, Path],
        written: Mapping[str, dict[str, Any]],
    ) -> None:
        # While files change over, the ledger owns both versions and no summary vouches for them.
        before, during = self._ledger, dict(self._ledger)
        for name, file in written.items():
            earlier = self._ledger.get(name, {}).get("sha256", [])
            during[name] = file | {"sha256": [*file["sha256"], *earlier]}
        steps: list[tuple[Path, Path | None]] = [
            (aside, Path(shutil.copy2(self.path / name, partial_name(self.scratch / _EDITED))))
            for name, aside in asides.items()
        ]
        records = {SUMMARY, f"{self.command}.json"} & set(copies)
        if len(copies) + len(stale) > 1:
            steps += [(self.path / name, None) for name in sorted(records)]
        steps += [(self.path / name, None) for name in stale]
        steps += [(self.path / n, copies[n]) for n in sorted(copies, key=lambda n: n in records)]
        self._write_ledger(during)
        try:
            change_together(steps, self.scratch)
        except InputError:
            self._write_ledger(before)
            raise
        self._write_ledger({n: f for n, f in during.items() if n not in stale} | dict(written))

    def _write_ledger(self, files: dict[str, dict[str, Any]]) -> None:
        write_json({"format": FORMAT, "files": files}, self.private / _LEDGER)
        self._ledger = files

    def _was_edited(self, name: str) -> bool:
        target = self.path / name
        if not target.is_file():
            return False
        if _is_viewers_work(target):
            # Statistics come back by themselves, but pyramids and notes are someone's work.
            return name not in self._ledger and not _holds_only_statistics(target)
        return name not in self._ledger or not self._is_unchanged(name)

    def _asides(self, names: Iterable[str]) -> dict[str, Path]:
        """Where each edited file among them is to be kept."""
        return {
            name: next(
                aside
                for number in itertools.count(1)
                if not (aside := self.path / _EDITED / f"{name}.{number}").exists()
            )
            for name in filter(self._was_edited, names)
        }


def _is_viewers_work(path: Path) -> bool:
    """Whether it is what QGIS or GDAL saves on showing a map, with nothing that a person set."""
    if not (path.name.endswith(tuple(f".tif{end}" for end in _VIEWERS_FILES)) and path.is_file()):
        return False
    return path.suffix == ".ovr" or not _SET_BY_HAND.search(path.read_bytes())


def _holds_only_statistics(path: Path) -> bool:
    content = b"" if path.suffix == ".ovr" else path.read_bytes()
    return b"<PAMDataset" in content and not _NO_STATISTIC.search(content)


def _edit_notice(name: str, aside: Path) -> Notice:
    return note(
        "output_was_edited",
        f"{name} was changed after socmap wrote it. That version is now {aside}.",
        "Keep your own versions outside the output folder.",
    )
