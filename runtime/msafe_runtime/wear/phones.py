"""`msafe wear CONFIG --pair`, `--phones` and `--revoke`. They act on a running page at once."""

import argparse
import io
import sys
from pathlib import Path

import segno

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError
from msafe_runtime.text import printable
from msafe_runtime.wear.config import Config, load_config
from msafe_runtime.wear.pairing import VALID_S, Phones

_IMAGES = {".png": b"\x89PNG", ".svg": b"<?xml"}


def manage(arguments: argparse.Namespace) -> None:
    config = load_config(arguments.config)
    phones = Phones(config.data_dir)
    try:
        if arguments.pair is not None:
            return _pair(config, phones, arguments.pair, arguments.qr)
        if arguments.phones:
            lines = [f"{phone.name}: paired on {phone.paired}" for phone in phones.paired()]
        else:
            lines = [f"{name} is shut out." for name in phones.revoke(arguments.revoke)]
    except OSError as error:
        raise MsafeError(
            f"cannot use {error.filename or config.data_dir}: {error.strerror}. Run this as the "
            "user that runs the hand"
        ) from error
    return print("\n".join(map(printable, lines)) or "No phone is paired.")


def _pair(config: Config, phones: Phones, name: str, image: Path | None) -> None:
    if not (config.page.enabled and config.page.address):
        raise MsafeError("a phone cannot reach this page. Give [page] an address in the config")
    if image and image.suffix not in _IMAGES:
        raise MsafeError(f"--qr takes a .png or .svg file, not {image}")
    if image and image.is_file() and not image.read_bytes().startswith(_IMAGES[image.suffix]):
        raise MsafeError(f"{image} exists and is not an image. Choose another name")
    name, code = phones.offer(name)
    # A browser keeps what follows the # to itself, so a preview of the link does not use it up.
    symbol = segno.make_qr(f"{config.page.url}#code={code}")
    if image:
        symbol.save(content := io.BytesIO(), kind=image.suffix[1:], scale=8, light="white")
        write_atomically(image, content.getvalue())
    if sys.stdout.isatty():
        symbol.terminal(border=2)
    print(
        f"On {printable(name)}, scan the QR image, or open {config.page.url} and enter this code:"
    )
    print(f"\n    {code[:4]} {code[4:]}\n\nIt works once, within {VALID_S // 60} minutes.")
