"""Connections that trust what the system trusts, and what to do when one is blocked."""

import ssl
from typing import Any

import requests
import truststore
from requests.adapters import HTTPAdapter

from socmap._version import __version__

PROXY_REMEDY = (
    "Check HTTPS_PROXY and HTTP_PROXY, which take the form http://user:password@host:port, or "
    "list the server in NO_PROXY."
)
_CERTIFICATE_REMEDY = (
    "If your network inspects traffic, have its certificate added to the system's, or set "
    "REQUESTS_CA_BUNDLE to a PEM file that holds it. Check the computer's clock too."
)


class _SystemTrust(HTTPAdapter):
    """An employer installs its certificate in the system, where requests alone never looks."""

    def __init__(self) -> None:
        super().__init__()
        self._context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def build_connection_pool_key_attributes(self, *given: Any, **named: Any) -> Any:
        host, pool = super().build_connection_pool_key_attributes(*given, **named)
        return host, {**pool, "ssl_context": self._context}


def open_session() -> requests.Session:
    session = requests.Session()
    session.mount("https://", _SystemTrust())
    session.headers["User-Agent"] = f"socmap/{__version__}"
    # Ranges count the stored bytes, so nothing may be compressed on the way.
    session.headers["Accept-Encoding"] = "identity"
    return session


def lasting_fault(error: OSError) -> str | None:
    """The fault and its remedy, if no further attempt can succeed."""
    # Other failures of TLS, such as a handshake that is cut short, do pass.
    if "certificate" in str(error).lower() and not isinstance(error, requests.Timeout):
        if isinstance(error, requests.exceptions.SSLError | requests.exceptions.ProxyError):
            return f"the server's certificate is not trusted. {_CERTIFICATE_REMEDY}"
        if not isinstance(error, requests.RequestException):
            return f"{error}. Correct REQUESTS_CA_BUNDLE, or unset it."
    if isinstance(error, requests.exceptions.ProxyError | requests.exceptions.InvalidProxyURL):
        return f"the proxy cannot be reached, or refuses the connection. {PROXY_REMEDY}"
    return None
