"""Make a CURVE key pair: NAME.public to hand out, and NAME.secret to keep.

Make one for the daemon and one for each client. Existing keys are never overwritten.
"""

import argparse
import os
from pathlib import Path

import zmq

from msafe_protocol.errors import MsafeError
from msafe_protocol.keys import PUBLIC_HEADER, SECRET_HEADER
from msafe_runtime.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the files' path, without their ending")


def run(arguments: argparse.Namespace) -> int:
    if not zmq.has("curve"):
        raise MsafeError("this ZeroMQ was built without CURVE. Install pyzmq from a wheel")
    if not arguments.name or arguments.name.endswith(os.sep):
        raise MsafeError("give the keys a name, as in `msafe keygen keys/daemon`")
    public, secret = zmq.curve_keypair()
    made: list[Path] = []
    for ending, header, key, mode in (
        ("secret", SECRET_HEADER, secret, 0o600),
        ("public", PUBLIC_HEADER, public, 0o644),
    ):
        path = Path(f"{arguments.name}.{ending}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                made.append(path)
                file.write(b"%b\n%b\n" % (header.encode(), key))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            for half in made:
                half.unlink()
            raise MsafeError(
                f"cannot make {path}: {error.strerror}. Choose another name"
            ) from error
    for path in made:
        print(printable(str(path)))
    return 0
