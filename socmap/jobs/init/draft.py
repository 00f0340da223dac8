"""A configuration being drafted: YAML whose lines can carry a guess."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

MARK = "GUESS"
_PLAIN = re.compile(r"[\w./][\w./-]*(?::\d+)?")


@dataclass(frozen=True)
class Guess:
    value: Any
    """None leaves the key for the user to fill in."""
    why: str
    others: tuple[str, ...] = ()
    """The other values that the files leave open, which a run is to put a price on."""


def yaml_lines(settings: Mapping[str, Any], folder: Path) -> Iterator[str]:
    """Block YAML with paths relative to `folder`. Empty mappings are left out.

    >>> list(yaml_lines({"where": {"Year": Guess("2008", "the latest")}, "units": {}}, Path()))
    ['where:', '  Year: 2008  # GUESS: the latest']
    """
    for key, value in settings.items():
        start, remark = f"{_scalar(key, folder)}:", ""
        if isinstance(value, Guess):
            value, remark = value.value, "  " + comment(f"{MARK}: {value.why}")
        if isinstance(value, dict):
            if nested := list(yaml_lines(value, folder)):
                yield start + remark
                yield from (f"  {line}" for line in nested)
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield start + remark
            for item in value:
                for index, line in enumerate(yaml_lines(item, folder)):
                    yield f"  {' ' if index else '-'} {line}"
        elif value is not None:
            yield f"{start} {_scalar(value, folder)}{remark}"
        elif remark:
            yield f"# {start} ?{remark}"


def comment(text: str) -> str:
    """One line, whatever a file or column is called."""
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _scalar(value: Any, folder: Path) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_scalar(item, folder) for item in value)}]"
    if isinstance(value, bool):
        return str(value).lower()
    text = _relative(value, folder) if isinstance(value, Path) else str(value)
    if _PLAIN.fullmatch(text) and text.lower() not in ("null", "no", "yes", "on", "off"):
        return text
    return str(yaml.safe_dump(text, default_style='"', allow_unicode=True, width=1e9)).strip()


def _relative(path: Path, folder: Path) -> str:
    path, folder = path.resolve(), folder.resolve()
    # With only the root in common, the two will not be moved together.
    if path.parts[:2] != folder.parts[:2]:
        return path.as_posix()
    text = Path(os.path.relpath(path, folder)).as_posix()
    return f"./{text}" if text.startswith("~") else text
