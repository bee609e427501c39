"""CURVE key files: a header line that says which half it is, then the key as 40 Z85 characters."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import zmq

from msafe_protocol.errors import MsafeError

PUBLIC_HEADER = "# msafe public key 1"
SECRET_HEADER = "# msafe secret key 1"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def _read(path: str | os.PathLike[str], header: str) -> bytes:
    kind = header.split()[2]
    try:
        with Path(path).open("rb") as file:
            lines = [line.strip() for line in file.read(4096).decode(errors="replace").splitlines()]
    except OSError as error:
        raise MsafeError(f"cannot read the {kind} key {path}: {error.strerror}") from error
    if len(lines) < 2 or lines[0] != header or not _Z85_KEY.fullmatch(lines[1]):
        raise MsafeError(f"{path} is not a {kind} key file. `msafe keygen NAME` makes NAME.{kind}")
    return lines[1].encode()


def read_public_key(path: str | os.PathLike[str]) -> bytes:
    return _read(path, PUBLIC_HEADER)


def read_secret_key(path: str | os.PathLike[str]) -> bytes:
    return _read(path, SECRET_HEADER)


@dataclass(frozen=True)
class ClientKeys:
    """What a client needs to reach a daemon that uses CURVE, as Z85 text."""

    server_public: bytes
    secret: bytes = field(repr=False)

    @classmethod
    def load(cls, server_public: str | os.PathLike[str], secret: str | os.PathLike[str]) -> Self:
        """From the daemon's `.public` file and the client's own `.secret` file."""
        return cls(read_public_key(server_public), read_secret_key(secret))

    def apply(self, socket: "zmq.Socket[bytes]") -> None:
        socket.curve_serverkey = self.server_public
        socket.curve_secretkey = self.secret
        socket.curve_publickey = zmq.curve_public(self.secret)
