"""What the commands check about their output files before they start, and how they warn."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_runtime.text import printable


def check_output(path: Path, taken: Iterable[Path]) -> None:
    """Fail now rather than after the work, and never write over an input or another output."""
    if any(os.path.realpath(path) == os.path.realpath(other) for other in taken):
        raise MsafeError(f"{path} is also another of this command's files. Choose another name.")
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise MsafeError(f"{path} is a folder. Give a file name.")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise MsafeError(f"cannot write {path}: the folder {path.parent} does not exist.")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        logging.warning("warning: %s", printable(note))
