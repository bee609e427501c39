"""Who may reach the daemon's sockets: this machine, or the holders of listed CURVE keys."""

import ipaddress
import logging
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import cast

import zmq

from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import read_public_key, read_secret_key
from msafe_runtime.platforms import unix_socket
from msafe_runtime.settings import AccessSettings

_READABLE = int(zmq.POLLIN)
_log = logging.getLogger(__name__)


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach the endpoint. It raises if that is not an endpoint."""
    transport, _, address = endpoint.partition("://")
    if transport == "ipc" and address:
        return True
    host, _, port = address.rpartition(":")
    valid_port = port == "*" or (port.isascii() and port.isdecimal() and int(port) < 2**16)
    if transport != "tcp" or not host or not valid_port:
        raise MsafeError(
            f"{endpoint!r} is not an endpoint. Give one such as tcp://127.0.0.1:5555 or "
            "ipc:///run/msafe/commands"
        )
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def has_message(server: "zmq.Socket[bytes]") -> bool:
    return bool(cast(int, server.get(zmq.EVENTS)) & _READABLE)


class Access:
    """The keys and the rule for a set of endpoints. Making one checks them and opens nothing."""

    def __init__(self, settings: AccessSettings, endpoints: list[str]) -> None:
        self._secret = read_secret_key(settings.secret_key) if settings.secret_key else None
        self._allowed = frozenset(
            read_public_key(file) for entry in settings.allow for file in _key_files(Path(entry))
        )
        exposed = [endpoint for endpoint in endpoints if not is_local(endpoint)]
        if exposed and not self._secret and not settings.insecure:
            raise MsafeError(
                f"{exposed[0]} can be reached from other machines. Use 127.0.0.1 or ipc://; or "
                "CURVE, with `msafe keygen`, --secret-key and --allow; or accept the risk with "
                "--insecure"
            )
        fixed = [endpoint for endpoint in endpoints if not endpoint.endswith("*")]
        if len(set(fixed)) < len(fixed):
            raise MsafeError("commands, feedback and --remote each need an endpoint of their own")
        self.unprotected = [] if self._secret else exposed

    def context(self, stack: ExitStack) -> "zmq.Context[zmq.Socket[bytes]]":
        """A context whose CURVE sockets admit only the allowed keys. It ends with `stack`."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        stack.callback(context.term)
        if self._secret:
            # Imported here because it brings in asyncio. Without it CURVE admits any client.
            from zmq.auth.thread import ThreadAuthenticator

            authenticator = ThreadAuthenticator(context)
            authenticator.configure_curve_callback(credentials_provider=self)
            authenticator.start()
            stack.callback(authenticator.stop)
        return context

    def callback(self, _domain: str, key: bytes) -> bool:
        """The authenticator's question: may this client connect?"""
        if key not in self._allowed:
            _log.warning("refused a client whose key is not allowed: %s", key.decode())
        return key in self._allowed

    def bind(self, server: "zmq.Socket[bytes]", endpoint: str) -> str:
        """Bind, and return the address with any `*` port filled in."""
        if self._secret:
            server.curve_secretkey = self._secret
            server.curve_server = True
        elif server.type == zmq.ROUTER:
            # With a domain, libzmq refuses ZMTP 1.0, which has no greeting: a web page's HTTP
            # request to a loopback port could pass for it.
            server.zap_domain = b"msafe"
        server.ipv6 = "[" in endpoint
        if endpoint.startswith("ipc://"):
            with unix_socket() as probe:
                _check_vacant(endpoint.removeprefix("ipc://"), probe)
        try:
            server.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise MsafeError(
                f"cannot bind {endpoint}: {zmq.strerror(error.errno or 0)}. Choose another "
                "endpoint, or stop the program that has it"
            ) from error
        return server.getsockopt_string(zmq.LAST_ENDPOINT)


def _key_files(entry: Path) -> list[Path]:
    if not entry.is_dir():
        return [entry]
    if files := sorted(entry.glob("*.public")):
        return files
    raise MsafeError(f"{entry} has no .public files. Copy each client's there from `msafe keygen`")


def _check_vacant(path: str, probe: socket.socket) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a file or another daemon's socket."""
    try:
        if not Path(path).exists():
            return
    except OSError:
        return
    if not Path(path).is_socket():
        raise MsafeError(f"cannot bind ipc://{path}: a file is there. Choose another path")
    probe.setblocking(False)
    if probe.connect_ex(path) == 0:
        raise MsafeError(
            f"cannot bind ipc://{path}: Address already in use. Choose another endpoint, or "
            "stop the program that has it"
        )
