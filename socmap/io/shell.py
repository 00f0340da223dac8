"""Words of a suggested command, quoted so that the user can paste them into their shell."""

import os
import re
import shlex
import sys

_PLAIN_ON_WINDOWS = re.compile(r"[\w./\\:-]+")


def shell_in_use() -> str:
    """`posix`, `cmd` or `powershell`, by the variables that each one sets."""
    if sys.platform != "win32" or "MSYSTEM" in os.environ:
        return "posix"
    return "cmd" if "PROMPT" in os.environ else "powershell"


def quoted(word: object, shell: str | None = None) -> str:
    """
    >>> print(*(quoted("my farm.csv", shell) for shell in ("posix", "cmd", "powershell")))
    'my farm.csv' "my farm.csv" "my farm.csv"
    >>> print(quoted(r"C:\\soil\\a.csv", "cmd"), quoted("Ann's $5.csv", "powershell"))
    C:\\soil\\a.csv 'Ann''s $5.csv'
    """
    text, shell = str(word), shell or shell_in_use()
    if shell == "posix":
        return shlex.quote(text)
    if _PLAIN_ON_WINDOWS.fullmatch(text):
        return text
    if shell == "powershell" and re.search("[$`]", text):
        return "'" + text.replace("'", "''") + "'"
    # Both shells of Windows read double quotes, which no file's name can hold there.
    return f'"{text}"'
