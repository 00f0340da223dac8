"""Files as such: safe names, whole writes, strict JSON and checksums."""

import hashlib
import json
import math
import re
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from socmap.exceptions import InputError

PARTIAL_SUFFIX = ".partial"
_RESERVED_ON_WINDOWS = re.compile(
    r"(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\..*)?", re.IGNORECASE
)
SCANNER_WAITS_S: tuple[float, ...] = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def partial_name(path: Path) -> Path:
    # Short, because Windows allows a path only 260 characters.
    return path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")


def patiently(change: Callable[..., object], *arguments: object) -> None:
    """Rename or remove a file, which a virus scanner on Windows may hold for a moment."""
    for wait_s in SCANNER_WAITS_S:
        try:
            change(*arguments)
        except PermissionError:
            time.sleep(wait_s)
        else:
            return
    change(*arguments)


@contextmanager
def completing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_name(path)
    try:
        yield partial
        patiently(partial.replace, path)
    finally:
        partial.unlink(missing_ok=True)


def is_reserved_on_windows(name: str) -> bool:
    return bool(_RESERVED_ON_WINDOWS.fullmatch(name))


def file_stem(name: str) -> str:
    """The name itself where that is safe on every system, else a distinct safe stand-in.

    >>> file_stem("NDRE.M"), file_stem("../x")
    ('NDRE.M', 'x-d6b96a97')
    """
    safe = re.sub(r"[^\w.-]+", "_", name).strip("._-")[:60]
    if safe and safe == name and not is_reserved_on_windows(name):
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{safe.replace('.', '_') or 'layer'}-{digest}"


def plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_json(value: Any, path: Path) -> None:
    with completing(path) as partial:
        partial.write_text(json.dumps(plain(value), indent=1) + "\n", encoding="utf-8")


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def read_record(path: Path) -> dict[str, Any]:
    """A JSON mapping that can be rebuilt: empty if the file is missing or damaged."""
    try:
        record = read_json(path)
    except (OSError, ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def require_file(path: Path) -> None:
    if not path.exists():
        fault = "matches no file" if re.search(r"[*?]", path.name) else "does not exist"
        raise InputError(f"{path} {fault}. Check the path.")
    if path.is_dir() and not _is_dataset(path):
        raise InputError(
            f"{path} is a folder, but a file is needed. Name the file. To leave a key out, write "
            "null: `~` is your home folder."
        )


def _is_dataset(folder: Path) -> bool:
    """A geodatabase, a Zarr store, an ArcInfo grid or shapefiles, which GDAL opens as a whole."""
    if folder.suffix.lower() in (".gdb", ".zarr"):
        return True
    try:
        inside = list(folder.iterdir())
    except OSError:
        return False
    is_layer = any(one.suffix.lower() in (".adf", ".shp") for one in inside)
    return is_layer and not any(one.is_dir() for one in inside)
