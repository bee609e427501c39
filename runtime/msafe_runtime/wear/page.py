"""The wearer's page: a WSGI application, served by Waitress.

A paired phone sends its token in a header. There is no cookie, so another site's request carries
nothing. On loopback, where there is no token, the checks of Host and Origin keep other sites out.
"""

import ipaddress
import json
import logging
import math
import os
import socket
import time
from collections.abc import Iterable
from http import HTTPStatus
from importlib.resources import files
from typing import Any, Literal
from wsgiref.types import StartResponse, WSGIEnvironment

from pydantic import BaseModel, ConfigDict, ValidationError
from waitress.server import create_server

from msafe_protocol.errors import MsafeError
from msafe_runtime import platforms
from msafe_runtime.wear.config import Config, PageSettings, listen
from msafe_runtime.wear.link import DaemonLink
from msafe_runtime.wear.pairing import Phones
from msafe_runtime.wear.wording import Wording

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; "
    "form-action 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_MAX_BODY = 1024
_LIMITS: dict[str, Any] = {
    "connection_limit": 200,
    "channel_timeout": 10,
    "cleanup_interval": 2,
    "max_request_body_size": _MAX_BODY,
    "max_request_header_size": 8192,
}
# A weak network can deliver a tap long after the wearer has given up and grasped something else.
_LATEST_S = 5.0
_RETRY_S = 1.0
_log = logging.getLogger(__name__)


class _Refusal(Exception):
    def __init__(self, status: HTTPStatus, message: str) -> None:
        self.status, self.message = status, message


class _Tap(BaseModel):
    """seen: the `clock` of the last state that the page had."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    request: Literal["lock", "unlock", "release", "speed", "calibrate", "undo"]
    value: float | None = None
    seen: float = -math.inf


class _Pairing(BaseModel):
    code: str


class Page:
    def __init__(self, settings: PageSettings, daemon: DaemonLink, phones: Phones) -> None:
        self._daemon, self._wording = daemon, Wording(settings.electrodes)
        self._phones = phones if settings.address else None
        self._names = ["localhost", *settings.known_names]
        static = files(__package__) / "static"
        self._files = {
            path: ((static / n).read_bytes(), kind) for path, (n, kind) in _FILES.items()
        }

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        status, kind = HTTPStatus.OK, "application/json"
        route = request["REQUEST_METHOD"], request["PATH_INFO"]
        try:
            self._check_host(request.get("HTTP_HOST", ""))
            if route[0] == "GET" and route[1] in self._files:
                body, kind = self._files[route[1]]
            else:
                body = json.dumps(self._answer(route, request)).encode()
        except _Refusal as refusal:
            status, body = refusal.status, json.dumps({"message": refusal.message}).encode()
        own = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(body))}
        start(f"{status.value} {status.phrase}", list((_HEADERS | own).items()))
        return [body]

    def _check_host(self, host: str) -> None:
        """DNS rebinding needs a name, and arrives under it."""
        name = (host[1:].partition("]")[0] if host[:1] == "[" else host.partition(":")[0]).lower()
        try:
            known = ipaddress.ip_address(name).is_loopback or self._phones is not None
        except ValueError:
            known = name in self._names
        if not known:
            raise _Refusal(HTTPStatus.FORBIDDEN, "This is not the hand's address.")

    def _answer(self, route: tuple[str, str], request: WSGIEnvironment) -> dict[str, Any]:
        own, site = f"http://{request['HTTP_HOST']}", request.get("HTTP_SEC_FETCH_SITE", "none")
        if request.get("HTTP_ORIGIN", own) != own or site not in ("same-origin", "none"):
            raise _Refusal(HTTPStatus.FORBIDDEN, "Only the hand's own page may ask.")
        try:
            if route == ("POST", "/api/pair") and self._phones:
                return self._pair(self._phones, _Pairing.model_validate_json(_body(request)).code)
            token = request.get("HTTP_AUTHORIZATION", "").removeprefix("Bearer ")
            if self._phones and not self._phones.admits(token):
                raise _Refusal(HTTPStatus.UNAUTHORIZED, "This phone is not paired.")
            if route == ("POST", "/api/request"):
                return self._request(_Tap.model_validate_json(_body(request)))
        except ValidationError:
            raise _Refusal(HTTPStatus.BAD_REQUEST, "The hand cannot read that.") from None
        except (OSError, MsafeError) as error:
            _log.error("cannot use the paired phones: %s", error)
            raise _Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "Contact your clinic.") from error
        if route != ("GET", "/api/state"):
            raise _Refusal(HTTPStatus.NOT_FOUND, "There is no such page.")
        return self._state()

    def _state(self) -> dict[str, Any]:
        return self._wording.view(self._daemon.status) | {"clock": platforms.monotonic()}

    def _request(self, tap: _Tap) -> dict[str, Any]:
        if tap.request == "lock" or 0 <= platforms.monotonic() - tap.seen <= _LATEST_S:
            refusal = self._wording.answer(self._daemon.request(tap.request, tap.value))
        else:
            refusal = "That reached the hand too late, so nothing was done. Try again."
        return self._state() | {"refusal": refusal}

    def _pair(self, phones: Phones, code: str) -> dict[str, Any]:
        if token := phones.pair(code):
            _log.info("a phone has been paired")
            return {"token": token}
        raise _Refusal(HTTPStatus.FORBIDDEN, "That code is wrong or too old. Ask for a new one.")


def _body(request: WSGIEnvironment) -> bytes:
    """A browser lets no other site send JSON without asking first, and we never agree."""
    if request.get("CONTENT_TYPE", "").partition(";")[0] != "application/json":
        raise _Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "The hand cannot read that.")
    return bytes(request["wsgi.input"].read(_MAX_BODY))


def _await_address(settings: PageSettings) -> socket.socket:
    """A hotspot may come up long after the hand."""
    trouble = None
    while True:
        try:
            return listen(settings.host, settings.port)
        except OSError as error:
            if error.errno != trouble:
                why, trouble = os.strerror(error.errno or 0), error.errno
                _log.warning("cannot listen for %s: %s. Trying again", settings.url, why)
            time.sleep(_RETRY_S)


def serve(config: Config, daemon: DaemonLink) -> None:
    """For as long as the process lasts."""
    # It warns of each request that has to wait, so a stranger could fill the log.
    logging.getLogger("waitress").setLevel(logging.ERROR)
    page = Page(config.page, daemon, Phones(config.data_dir))
    server = create_server(page, sockets=[_await_address(config.page)], **_LIMITS)
    _log.info("serving %s", config.page.url)
    server.run()
