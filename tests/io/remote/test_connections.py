import shutil
import socket
import ssl
import subprocess
import sys

import pytest

from socmap.io.remote.downloads import DownloadError, Downloads
from tests.support.servers import serving


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A file with a key and its certificate for loopback, which nothing trusts."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    path = tmp_path_factory.mktemp("tls") / "own.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout - -days 2 -subj /CN=socmap"
    command += " -addext subjectAltName=IP:127.0.0.1"
    path.write_bytes(subprocess.run(command.split(), capture_output=True, check=True).stdout)
    return path


@pytest.fixture
def secure(certificate, monkeypatch):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate)
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"):
        monkeypatch.delenv(name, raising=False)
    with serving({"/a": b"soil"}.get, monkeypatch, tls) as server:
        yield server


def read(address, folder):
    """Any line that is said is about another attempt."""
    with Downloads(folder, pytest.fail) as downloads:
        return downloads.file(address).read()


def test_an_untrusted_certificate_is_not_retried_and_names_its_remedy(secure, tmp_path):
    with pytest.raises(DownloadError, match=r"not trusted.*REQUESTS_CA_BUNDLE"):
        read(f"{secure.url}/a", tmp_path)
    assert secure.asked == []


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "SSL_CERT_FILE"])
def test_the_remedies_work(secure, certificate, tmp_path, monkeypatch, variable):
    if variable == "SSL_CERT_FILE" and sys.platform != "linux":
        pytest.skip("only on Linux does a variable name the system's certificates")
    monkeypatch.setenv(variable, str(certificate))
    assert read(f"{secure.url}/a", tmp_path) == b"soil"


def test_a_bundle_that_is_not_there_is_named(secure, tmp_path, monkeypatch):
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "gone.pem"))
    with pytest.raises(DownloadError, match=r"gone\.pem.*REQUESTS_CA_BUNDLE"):
        read(f"{secure.url}/a", tmp_path)


def test_a_failing_proxy_is_not_retried_and_names_its_remedy(tmp_path, monkeypatch):
    with serving({}.get, monkeypatch) as server, socket.socket() as deaf:
        server.fault = lambda path: 407
        deaf.bind(("127.0.0.1", 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        for proxy in (server.url, f"http://127.0.0.1:{deaf.getsockname()[1]}"):
            monkeypatch.setenv("http_proxy", proxy)
            with pytest.raises(DownloadError, match=r"proxy.*HTTPS_PROXY"):
                read(f"{server.url}/a", tmp_path)
        assert len(server.asked) == 1
