"""A folder's name for each zone: the zone's own wherever that is safe on every system."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from socmap.io.files import is_reserved_on_windows

_FORBIDDEN = re.compile(r'[<>:"/\\|?*]')
_TAKEN = ("edited", "export.json")
_LONGEST = 60


def folder_names(names: Sequence[str]) -> list[str]:
    """Distinct, even where the file system ignores case.

    >>> folder_names(["Farm A", "../x", "CON", "Top", "top"])
    ['Farm A', 'x-d6b96a97', 'CON-a3dbc4b6', 'Top-d5cdfcf7', 'top-28720365']
    """
    counts = Counter(map(_as_compared, names))
    folders, taken = [], set(counts)
    for name in names:
        if counts[_as_compared(name)] == 1 and _is_safe(name):
            folders.append(name)
            continue
        digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
        folder = f"{_cleaned(name).replace('.', '_') or 'zone'}-{digest}"
        while _as_compared(folder) in taken:
            folder += "_"
        taken.add(_as_compared(folder))
        folders.append(folder)
    return folders


def _cleaned(name: str) -> str:
    printable = "".join(letter if letter.isprintable() else "_" for letter in name)
    return _FORBIDDEN.sub("_", printable).strip(" ._")[:_LONGEST].rstrip(" .")


def _is_safe(name: str) -> bool:
    is_taken = is_reserved_on_windows(name) or _as_compared(name) in _TAKEN
    return name == _cleaned(name) and not is_taken


def _as_compared(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
