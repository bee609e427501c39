"""What the commands check about their output files before they start, and how they warn."""

import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import is_model_file
from msafe_runtime.text import printable


def check_output(path: Path, taken: Iterable[Path]) -> None:
    """Fail now rather than after the work, and never write over an input or another output."""
    if any(os.path.realpath(path) == os.path.realpath(other) for other in taken):
        raise MsafeError(
            f"writing {path} would overwrite another of this command's files. Choose another name."
        )
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise MsafeError(f"{path} is a folder. Give a file name.")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise MsafeError(f"cannot write {path}: the folder {path.parent} does not exist.")


def check_model_output(path: Path, taken: Iterable[Path]) -> None:
    check_output(path, taken)
    if path.suffix != ".msafe" and not is_model_file(path):
        check_replaceable(path, "a model")


def check_replaceable(path: Path, kind: str, start: bytes | None = None) -> None:
    """Replace only a file that is empty, or whose first bytes match the pattern `start`.

    One slip, as in `-o *.csv`, would otherwise cost a recording.
    """
    try:
        if not path.is_file():
            return
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return
    if head.strip() and not (start and re.match(start, head)):
        raise MsafeError(f"{path} exists and is not {kind}. Choose another name, or delete it.")


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        logging.warning("warning: %s", printable(note))
