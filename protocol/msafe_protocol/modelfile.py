"""The model file: a msgpack map of `format`, `version`, `sha256` and `model`.

`model` is a binary field that holds the msgpack of a `Model`, and `sha256` is its digest. Keeping
it as bytes lets a reader in any language verify the digest without encoding anything again.
"""

import hashlib
import os
from importlib import import_module
from pathlib import Path

import msgpack
from pydantic import ValidationError

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError, explain
from msafe_protocol.model import CONTROLS, Model

FORMAT = "msafe-model"
VERSION = 3
MAX_BYTES = 16 * 2**20

# Every version starts with this first entry, after the one byte that counts the map's entries.
_SIGNATURE: bytes = msgpack.packb("format") + msgpack.packb(FORMAT)
_REMEDY = "Copy it again from the original, or train again."


def version_of(model: Model) -> int:
    """The oldest version that can hold the model, so that older programs read all that they can."""
    return model.stored()[0]


def encode_model(model: Model) -> bytes:
    version, fields = model.stored()
    body = msgpack.packb(fields)
    head = {"format": FORMAT, "version": version, "sha256": hashlib.sha256(body).digest()}
    return bytes(msgpack.packb(head | {"model": body}))


def decode_model(content: bytes, name: str = "the model") -> Model:
    if not content:
        raise MsafeError(f"{name} is empty. {_REMEDY}")
    if not _SIGNATURE.startswith(content[1 : 1 + len(_SIGNATURE)]):
        raise MsafeError(f"{name} is not an msafe model. `msafe train` makes one.")
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_BYTES)
    unpacker.feed(content)
    try:
        envelope = unpacker.unpack()
        version = envelope["version"]
        if type(version) is int and version > VERSION:
            raise MsafeError(
                f"{name} has format version {version}, newer than the version {VERSION} that this "
                "msafe reads. Upgrade msafe."
            )
        body = envelope["model"]
        whole = type(version) is int and unpacker.tell() == len(content)
        if not whole or hashlib.sha256(body).digest() != envelope["sha256"]:
            raise MsafeError(f"{name} was altered: its checksum does not match. {_REMEDY}")
        fields = {**msgpack.unpackb(body)}
        control = fields.pop("control") if version >= 3 else "position"
        if control not in CONTROLS:
            raise MsafeError(f"{name} has the unknown control law {control!r:.40}. Upgrade msafe.")
        model: Model = import_module(f"msafe_protocol.{control}").MODEL.model_validate(fields)
        if version != version_of(model):
            raise MsafeError(f"{name} was altered: it is not of the version it names. {_REMEDY}")
        return model
    except MsafeError:
        raise
    except msgpack.OutOfData:
        raise MsafeError(f"{name} is cut short, at {len(content)} bytes. {_REMEDY}") from None
    except ValidationError as error:
        raise MsafeError(f"{name} is not a valid model: {explain(error)}") from None
    except (ValueError, TypeError, KeyError):
        raise MsafeError(f"{name} was altered: its structure is damaged. {_REMEDY}") from None


def is_model_file(path: str | os.PathLike[str]) -> bool:
    """Whether the file starts as a model does. It may still be damaged."""
    try:
        with Path(path).open("rb") as file:
            return file.read(1 + len(_SIGNATURE))[1:] == _SIGNATURE
    except OSError:
        return False


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read and validate a model. A cut, altered or newer file raises `MsafeError`."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise MsafeError(f"cannot read the model {path}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise MsafeError(f"{path} is not an msafe model: it is over {MAX_BYTES >> 20} MB.")
    return decode_model(content, str(path))


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model atomically. The same model gives the same bytes."""
    write_atomically(path, encode_model(model))
