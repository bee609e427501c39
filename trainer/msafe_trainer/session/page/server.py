"""Serve the page on loopback: views go out as server-sent events, button presses come back."""

import json
import logging
import os
import queue
import re
import socketserver
import sys
import threading
import time
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from msafe_protocol.errors import MsafeError
from msafe_runtime import platforms
from msafe_trainer.session.page.view import Button, View

# A fixed port lets an open tab find the next command, or the same one restarted.
DEFAULT_PORT = 8750
FRAME_S = 1 / 30

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_PAGE_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
_REPORT_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'"
)
# Any port is ours: an SSH tunnel may give the page another. A rebound DNS name is never ours.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d{1,5})?", re.IGNORECASE)
_LONGEST_ACTION = 200

log = logging.getLogger(__name__)


class Page(socketserver.ThreadingTCPServer):
    """The session's side of the page: `show` it views and take its `presses`."""

    allow_reuse_address = platforms.REUSE_ADDRESS
    daemon_threads = True
    request_queue_size = 32

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"
        self.report: Path | None = None
        self.files = {f"/{file.name}": file for file in _STATIC.iterdir() if file.suffix in _TYPES}
        self.files["/"] = _STATIC / "index.html"
        self._changed = threading.Condition()
        self._view: View | None = None
        self._frame = b""
        self._shown_at = -FRAME_S
        self._viewers = 0
        self._closed = False
        self._presses: queue.SimpleQueue[str] = queue.SimpleQueue()

    @property
    def watched(self) -> bool:
        """Whether a browser has the page in sight. A hidden tab disconnects."""
        return self._viewers > 0

    @property
    def due(self) -> bool:
        """Whether it is time for the next view. A page that gets none says that it is cut off."""
        return platforms.monotonic() - self._shown_at >= FRAME_S * 0.9

    def show(self, view: View) -> None:
        now = platforms.monotonic()
        frame = to_json({"sent_s": now, "view": view}, inf_nan_mode="null")
        with self._changed:
            self._view, self._frame, self._shown_at = view, frame, now
            self._changed.notify_all()

    @contextmanager
    def repeating(self, view: Callable[[], View]) -> Iterator[None]:
        """Keep showing `view()`, from a thread of its own, while the block lasts."""
        finished = threading.Event()

        def repeat() -> None:
            while not finished.wait(FRAME_S):
                self.show(view())

        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            thread.join()

    def ask(self, view: View) -> str:
        """Show the view with a Finish button until a button is pressed. Ctrl-C is "finish" too."""
        view = replace(view, buttons=(*view.buttons, Button("finish", "Finish", "f")))
        offered = {button.action for button in view.buttons}
        # A press that is left from an earlier view was no answer to this one.
        list(self.presses())
        with suppress(KeyboardInterrupt):
            while True:
                self.show(view)
                time.sleep(0.1)
                if pressed := [action for action in self.presses() if action in offered]:
                    return pressed[0]
        return "finish"

    def conclude(self, view: View) -> None:
        """Show the last view, which stays on the page."""
        self.show(replace(view, buttons=(), last=True))

    def presses(self) -> Iterator[str]:
        while not self._presses.empty():
            yield self._presses.get()

    def press(self, action: object) -> bool:
        """Pass on a press, if that button is on the page."""
        for button in self._view.buttons if self._view else ():
            if button.action == action:
                self._presses.put(button.action)
                return True
        return False

    def frames(self) -> Iterator[bytes]:
        """The newest view, each time that there is one. A slow reader skips those between."""
        with self._changed:
            self._viewers += 1
            sent = self._frame
        try:
            while True:
                with self._changed:
                    while self._frame is sent and not self._closed:
                        self._changed.wait()
                    if self._frame is sent:
                        return
                    sent = self._frame
                yield sent
        finally:
            with self._changed:
                self._viewers -= 1
                self._changed.notify_all()

    def end_streams(self) -> None:
        """End the event streams, giving each a moment to deliver the last view."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._viewers, timeout=1)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Page
    timeout = 5
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self._is_own_page():
            self._refuse_other_origin()
        elif path == "/events":
            self._begin(HTTPStatus.OK, "text/event-stream")
            for frame in self.server.frames():
                self.wfile.write(b"data: %b\n\n" % frame)
        elif file := self.server.files.get(path):
            self._begin(HTTPStatus.OK, _TYPES[file.suffix])
            self.wfile.write(file.read_bytes())
        elif path == "/report" and self.server.report and self.server.report.is_file():
            self._begin(HTTPStatus.OK, "text/html", _REPORT_POLICY)
            self.wfile.write(self.server.report.read_bytes())
        else:
            self._say(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        action = self._read_action()
        if not self._is_own_page() or "Origin" not in self.headers:
            self._refuse_other_origin()
        elif self.path != "/press":
            self._say(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif action is None:
            self._say(HTTPStatus.BAD_REQUEST, 'Send a short JSON object with an "action".')
        elif self.server.press(action):
            self._say(HTTPStatus.OK, "Pressed.")
        else:
            self._say(HTTPStatus.CONFLICT, "That button is not on the page now.")

    def _is_own_page(self) -> bool:
        host = self.headers.get("Host", "")
        # A link from elsewhere may open the page, but no other site may embed or read any of it.
        fetched_by_us = self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        opened = self.path == "/" and self.headers.get("Sec-Fetch-Dest") == "document"
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers.get("Origin", f"http://{host}") == f"http://{host}"
            and (fetched_by_us or opened)
        )

    def _read_action(self) -> object:
        try:
            length = int(self.headers.get("Content-Length", ""))
            if 0 < length <= _LONGEST_ACTION:
                return json.loads(self.rfile.read(length))["action"]
        except (ValueError, KeyError, TypeError):
            pass
        return None

    def _refuse_other_origin(self) -> None:
        self._say(HTTPStatus.FORBIDDEN, f"Only the page at {self.server.url} may use this server.")

    def _say(self, status: HTTPStatus, text: str) -> None:
        self._begin(status, "text/plain")
        self.wfile.write(text.encode())

    def _begin(self, status: HTTPStatus, kind: str, policy: str = _PAGE_POLICY) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", policy)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: the terminal belongs to the session."""


def _bind(port: int | None) -> Page:
    try:
        return Page(DEFAULT_PORT if port is None else port)
    except (OSError, OverflowError) as error:
        if port is None:
            return Page(0)
        raise MsafeError(
            f"cannot serve the page on port {port}: {getattr(error, 'strerror', error)}. "
            "Choose another with --port, or --port 0 for any free one."
        ) from error


def _open_in_browser(url: str) -> None:
    if platforms.has_screen() or os.environ.get("BROWSER"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


@contextmanager
def serving(port: int | None = None, open_browser: bool = False) -> Iterator[Page]:
    """A running server. With no `port` it takes the default one, or else any that is free."""
    with _bind(port) as page:
        thread = threading.Thread(target=page.serve_forever, args=(0.05,), daemon=True)
        thread.start()
        try:
            log.info("The page is at %s", page.url)
            if open_browser:
                _open_in_browser(page.url)
            yield page
        finally:
            page.end_streams()
            page.shutdown()
            thread.join()
