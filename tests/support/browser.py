"""Real Chromium, driven through its DevTools protocol over a pair of pipes. It has no network."""

import base64
import contextlib
import json
import os
import shutil
import subprocess

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --remote-debugging-pipe "
    "--disable-background-networking --disable-component-update --no-proxy-server"
)


class Browser:
    def __init__(self, commands, answers):
        self._commands, self._answers = commands, answers
        self._unread, self._count, self._session = b"", 0, None
        self.requests, self.complaints = [], []
        self.picture_for = None
        """If set, it gives the PNG with which to answer a request. Otherwise each one fails."""
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)[
            "sessionId"
        ]
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Fetch.enable", patterns=[{"urlPattern": "http*"}])

    def _send(self, method, **params):
        self._count += 1
        session = {"sessionId": self._session} if self._session else {}
        message = {"id": self._count, "method": method, "params": params, **session}
        self._commands.write(json.dumps(message).encode() + b"\0")
        self._commands.flush()
        return self._count

    def _receive(self):
        while b"\0" not in self._unread:
            self._unread += (arrived := self._answers.read1())
            assert arrived, "Chromium has ended"
        text, _, self._unread = self._unread.partition(b"\0")
        message = json.loads(text)
        method, facts = message.get("method"), message.get("params")
        if method in ("Runtime.exceptionThrown", "Log.entryAdded", "Page.javascriptDialogOpening"):
            self.complaints.append(facts)
        elif method == "Fetch.requestPaused":
            self._answer(facts["requestId"], facts["request"]["url"])
        return message

    def _answer(self, request, address):
        self.requests.append(address)
        if self.picture_for is None:
            self._send("Fetch.failRequest", requestId=request, errorReason="InternetDisconnected")
            return
        body = base64.b64encode(self.picture_for(address)).decode()
        self._send("Fetch.fulfillRequest", requestId=request, responseCode=200, body=body)

    def call(self, method, **params):
        number = self._send(method, **params)
        while (message := self._receive()).get("id") != number:
            pass
        assert "error" not in message, message
        return message["result"]

    def open(self, path, width=800, height=500):
        self.requests, self.complaints, self.picture_for = [], [], None
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self._send("Page.navigate", url=path.as_uri())
        while self._receive().get("method") != "Page.loadEventFired":
            pass

    def evaluate(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def wait_for(self, condition):
        """The condition's value, as soon as it is true."""
        return self.evaluate(
            f"""(async () => {{
                for (let tries = 0; tries < 3000; tries++) {{
                    const value = {condition};
                    if (value) return value;
                    await new Promise((resume) => setTimeout(resume, 10));
                }}
                throw new Error("It never came true");
            }})()"""
        )

    def click(self, x, y):
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])


@contextlib.contextmanager
def chromium(profile):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (program and shutil.which("sh")):
        pytest.skip("Chromium is not installed")
    flags = [*_FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={profile}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    # Chromium takes its commands on descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Browser(process.stdin, process.stdout)
        finally:
            process.terminate()
