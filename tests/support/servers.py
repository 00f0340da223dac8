"""A real HTTP server on loopback, with range requests and faults to order."""

import contextlib
import re
import threading
import zlib
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from socmap.io.remote import downloads


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.path.removeprefix("/moved")
        server.asked.append(path)
        fault, body = server.fault(path), server.content(path)
        if fault == "silence":
            server.closing.wait(60)
        elif fault == "redirect" and path == self.path:
            self._start(302, {"Location": f"{server.url}/moved{path}", "Content-Length": 0})
        elif isinstance(fault, int) or body is None:
            self._start(fault if isinstance(fault, int) else 404, {"Content-Length": 0})
        else:
            self._send(path, body, fault)

    def _send(self, path, body, fault):
        status, headers = 200, {"ETag": f'"{len(body)}-{zlib.crc32(body[-999:])}"'}
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if span and fault not in ("no ranges", "cut, length unknown"):
            first, last = int(span[1]), min(int(span[2]), len(body) - 1)
            status, headers["Content-Range"] = 206, f"bytes {first}-{last}/{len(body)}"
            body = body[first : last + 1]
        if fault != "cut, length unknown":
            headers["Content-Length"] = len(body)
        if fault == "corrupt":
            body = b"!" + body[1:]
        elif str(fault).startswith("cut"):
            body = body[: len(body) // 2]
        self.server.sent[path] += len(body)
        self._start(status, headers)
        with contextlib.suppress(ConnectionError):
            self.wfile.write(body[:])

    def _start(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(content, monkeypatch=None, tls=None):
    """`content(path)` gives bytes or None; `server.fault(path)` a status or a kind of fault."""
    if monkeypatch:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(downloads, "WAITS_S", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        server.content, server.fault = content, lambda path: None
        server.asked, server.sent, server.closing = [], Counter(), threading.Event()
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            thread.join()


def in_turn(*faults):
    """One fault for each request, then none."""
    waiting = iter(faults)
    return lambda path: next(waiting, None)
