"""Downloads that retry, resume, and tell a file that is not there from a server in trouble.

403 counts as absent, since the open stores answer it for a tile that they lack. Redirects are
followed, and a server that ignores ranges is asked for the whole file, once.
"""

import hashlib
import re
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import requests

from socmap.exceptions import SocmapError
from socmap.io.remote.connections import PROXY_REMEDY, lasting_fault, open_session
from socmap.io.remote.pieces import Pieces

WAITS_S: tuple[float, ...] = (0.5, 1, 2, 4, 8)
"""The pauses between attempts. An attempt that brings new bytes starts them afresh."""
TIMEOUT_S = 20.0
MAX_WHOLE_BYTES = 2**31
"""The most that is downloaded of a file that is wanted, or sent, whole."""
SECONDS_BETWEEN_LINES = 3.0
_END = 2**62
_LONGEST_WAIT_S = 60
_PIECE_BYTES = 2**21
# An object store answers 403 for a file that is not there, unless it may be listed.
_ABSENT = (403, 404, 410)
_PROXY_WANTS_A_LOGIN = 407
_PASSING = (408, 425, 429)
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class DownloadError(SocmapError):
    """A file could not be had."""


class AbsentError(DownloadError):
    """The server says that it has no such file."""

    def __init__(self, address: str, status: int) -> None:
        super().__init__(f"Could not download {address}: the server answered {status}.")
        self.status = status


class StaleError(DownloadError):
    """What was kept of a file was of no use, and is gone. A second try starts clean."""


class _PassingError(Exception):
    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


def without_secrets(address: str) -> str:
    """For messages and records. A signed address has its key in the query.

    >>> without_secrets("https://me:secret@mirror.example/a.tif?key=secret")
    'https://mirror.example/a.tif'
    """
    parts = urlsplit(address)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="", fragment="").geturl()


class Downloads:
    """Use as a context. What arrives is kept in `folder`, and is not asked for again."""

    def __init__(self, folder: Path, say: Callable[[str], None]) -> None:
        self.folder, self.say = folder, say
        self.bytes_moved = 0
        self.session = open_session()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.session.close()

    def file(self, address: str) -> "RemoteFile":
        return RemoteFile(address, self)


class RemoteFile:
    def __init__(self, address: str, downloads: Downloads) -> None:
        self._address, self._downloads = address, downloads
        self.address = without_secrets(address)
        self.name = self.address.rpartition("/")[2]
        # A query may also choose the file.
        key = hashlib.sha256((self.address + urlsplit(address).query).encode()).hexdigest()[:24]
        self._pieces = Pieces(downloads.folder / key)

    @property
    def size(self) -> int | None:
        """None until the server has said."""
        return self._pieces.about.get("bytes")

    @property
    def record(self) -> dict[str, Any]:
        return {"address": self.address, **self._pieces.about}

    def read(self, start: int = 0, stop: int = _END) -> bytes:
        return b"".join(self.stream(start, stop))

    def stream(self, start: int = 0, stop: int = _END) -> Iterator[bytes]:
        self.get(start, stop)
        return self._pieces.read(start, stop)

    def lacks(self, start: int, stop: int) -> list[tuple[int, int]]:
        return self._pieces.gaps(start, stop if self.size is None else min(stop, self.size))

    def discard(self) -> None:
        self._pieces.discard()

    def get(self, start: int, stop: int) -> None:
        """Download what is lacking of a span."""
        failures = 0
        while gaps := self.lacks(start, stop):
            try:
                self._request(*gaps[0], to_the_end=stop == _END)
                trouble = _PassingError("the server sent other bytes than were asked for")
            except _PassingError as error:
                trouble = error
            except OSError as error:
                if fault := lasting_fault(error):
                    raise DownloadError(f"Could not download {self.address}: {fault}") from error
                if not isinstance(error, requests.RequestException):
                    raise
                trouble = _PassingError(_reason(error))
            left = self.lacks(start, stop)
            if not left or left[0][0] > gaps[0][0]:
                failures = 0
                continue
            if failures == len(WAITS_S):
                raise DownloadError(
                    f"Could not download {self.address} in {failures + 1} attempts: {trouble}."
                )
            wait_s = max(WAITS_S[failures], min(trouble.wait_s, _LONGEST_WAIT_S))
            self._downloads.say(f"  {self.name}: {trouble}; trying again in {wait_s:g} s")
            time.sleep(wait_s)
            failures += 1

    def _request(self, start: int, stop: int, to_the_end: bool) -> None:
        last = min(stop, start + MAX_WHOLE_BYTES) - 1
        headers = {} if (start, stop) == (0, _END) else {"Range": f"bytes={start}-{last}"}
        with self._downloads.session.get(
            self._address, headers=headers, stream=True, timeout=TIMEOUT_S
        ) as response:
            self._check_status(response)
            first, size = _extent(response)
            # A server that ignores ranges sends everything, and everything is then kept.
            is_whole = to_the_end or response.status_code == 200
            if is_whole:
                self._check_size(size or 0)
            self._check_same_file(response, size)
            end = self._receive(response, first, is_whole)
            if size is None:
                self._pieces.describe(self._pieces.about | {"bytes": end})

    def _check_status(self, response: requests.Response) -> None:
        status = response.status_code
        if status in (200, 206):
            return
        if status in _ABSENT and not self._pieces.about:
            raise AbsentError(self.address, status)
        if status == 416 and self._pieces.about:
            raise self._changed()
        if status == _PROXY_WANTS_A_LOGIN:
            raise DownloadError(
                f"Could not download {self.address}: the proxy wants a login. {PROXY_REMEDY}"
            )
        answer = f"the server answered {status}"
        # A refusal in the middle of a file that is known to exist is no absence.
        if status >= 500 or status in (*_PASSING, *_ABSENT):
            wait = response.headers.get("Retry-After", "")
            raise _PassingError(answer, int(wait) if wait.isdecimal() else 0)
        raise DownloadError(f"Could not download {self.address}: {answer}.")

    def _check_same_file(self, response: requests.Response, size: int | None) -> None:
        said = {
            "bytes": size,
            "etag": response.headers.get("ETag"),
            "last_modified": response.headers.get("Last-Modified"),
        }
        said = {key: value for key, value in said.items() if value is not None}
        known = self._pieces.about
        # Dates differ between the machines behind one address, so they count only without a tag.
        telling = {"bytes", "etag" if "etag" in said else "last_modified"} & set(said) & set(known)
        if any(known[key] != said[key] for key in telling):
            raise self._changed()
        if not known or set(said) - set(known):
            today = datetime.now(UTC).date().isoformat()
            self._pieces.describe({"retrieved": today} | known | said)

    def _check_size(self, size: int) -> None:
        if size >= MAX_WHOLE_BYTES:
            self.discard()
            raise DownloadError(
                f"{self.address} is over 2 GB, and would have to be downloaded whole. Check the "
                "address, or use a server that sends parts of a file (range requests)."
            )

    def _changed(self) -> StaleError:
        self.discard()
        return StaleError(f"{self.address} changed on the server while it was being read.")

    def _receive(self, response: requests.Response, start: int, is_whole: bool) -> int:
        held, said_at = bytearray(), time.monotonic()
        try:
            for chunk in response.iter_content(2**14):
                held += chunk
                self._downloads.bytes_moved += len(chunk)
                if is_whole and time.monotonic() - said_at >= SECONDS_BETWEEN_LINES:
                    said_at = time.monotonic()
                    self._say_progress(start + len(held))
                if len(held) >= _PIECE_BYTES:
                    self._pieces.add(start, bytes(held))
                    start, held = start + len(held), bytearray()
                    if is_whole:
                        self._check_size(start)
        finally:
            self._pieces.add(start, bytes(held))
        return start + len(held)

    def _say_progress(self, arrived: int) -> None:
        of_all = f" of {self.size / 1e6:,.1f}" if self.size else ""
        self._downloads.say(f"  {self.name}: {arrived / 1e6:,.1f}{of_all} MB")


def _extent(response: requests.Response) -> tuple[int, int | None]:
    """Where in the file an answer starts, and the file's size if it is stated."""
    if response.status_code == 206:
        if not (span := _CONTENT_RANGE.fullmatch(response.headers.get("Content-Range", ""))):
            raise _PassingError("the server sent a part without saying which")
        return int(span[1]), int(span[3])
    length = response.headers.get("Content-Length", "")
    is_plain = response.headers.get("Content-Encoding", "identity") == "identity"
    return 0, int(length) if length.isdecimal() and is_plain else None


def _reason(error: requests.RequestException) -> str:
    # A time-out in the middle of an answer is raised as a failed connection.
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"no answer in {TIMEOUT_S:g} s"
    for kind, reason in (
        (requests.exceptions.SSLError, "the secure connection failed"),
        (requests.exceptions.ChunkedEncodingError, "the connection was cut"),
        (requests.TooManyRedirects, "the server redirects in a circle"),
        (requests.ConnectionError, "no connection to the server"),
    ):
        if isinstance(error, kind):
            return reason
    return "the answer could not be read"
