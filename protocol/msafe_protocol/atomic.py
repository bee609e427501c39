"""Write a file whole or not at all."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from msafe_protocol.errors import MsafeError

_PATIENCE_S = 2.0


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block ends without an error."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            # A rename would replace the device or pipe itself.
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
        try:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise MsafeError(f"cannot write {path}: {error.strerror}") from error


def replace(source: Path, target: Path) -> Path:
    """Rename a closed file, over any that is there. Raises OSError.

    Windows refuses while another program has either file open, as a virus scanner briefly does.
    """
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return source.replace(target)
        except PermissionError as error:
            if not hasattr(error, "winerror"):
                raise
            if time.monotonic() > deadline:
                advice = "it is read-only, or open in another program. Close it there"
                raise PermissionError(error.errno, advice) from error
            time.sleep(0.05)


def sync_folder(folder: Path) -> None:
    """Make a rename or a deletion in the folder outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
