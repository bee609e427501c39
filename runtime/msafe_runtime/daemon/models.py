"""The installed model, and the wearer's recalibrations of it.

The installed file is never written. Its recalibrations are numbered files in a folder that is named
after its checksum, and the highest that loads is in use. Adding or removing one is a single rename
or deletion, so a power cut leaves the model before or the model after.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msafe_protocol.atomic import sync_folder, write_atomically
from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model
from msafe_protocol.modelfile import encode_model, load_model
from msafe_runtime.safety.controls import check_names
from msafe_runtime.safety.link import check_model
from msafe_runtime.settings import Settings

_KEPT = 10


class Stored(NamedTuple):
    """The model to run.

    folder, number: where it is among the recalibrations. The installed model is number 0.
    writable: whether the daemon may add to that folder.
    warnings: of later ones that were passed over.
    """

    model: Model
    path: str
    sha256: str
    folder: Path
    number: int
    writable: bool
    warnings: list[str]

    @property
    def history_path(self) -> Path:
        """The same decoder, which also remembers the recalibrations that did not change it."""
        return self.folder / f"{self.number}.history"


def check(model: Model, settings: Settings) -> None:
    check_model(model, settings)
    check_names(model, settings)


def _numbers(folder: Path) -> list[int]:
    try:
        stems = [path.stem for path in folder.glob("*.msafe")]
    except OSError:
        return []
    return sorted(int(stem) for stem in stems if stem.isascii() and stem.isdecimal())


def _stored(model: Model, path: str, folder: Path, number: int, warnings: list[str]) -> Stored:
    sha256 = hashlib.sha256(encode_model(model)).hexdigest()
    return Stored(model, path, sha256, folder, number, _is_writable(folder), warnings)


def current(settings: Settings) -> Stored:
    installed = load_model(settings.model)
    warnings: list[str] = []
    try:
        content = Path(settings.model).read_bytes()
    except OSError as error:
        raise MsafeError(f"cannot read the model {settings.model}: {error.strerror}") from error
    root = settings.data_dir or f"{settings.model}.recalibrated"
    folder = Path(root, f"model-{hashlib.sha256(content).hexdigest()[:16]}")
    for number in reversed(_numbers(folder)):
        try:
            check(model := load_model(path := folder / f"{number}.msafe"), settings)
            return _stored(model, str(path), folder, number, warnings)
        except MsafeError as error:
            warnings.append(f"recalibration {number} is passed over: {error}")
    return _stored(installed, settings.model, folder, 0, warnings)


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        return existing.is_dir() and os.access(existing, os.W_OK)
    return False


def with_history(stored: Stored) -> Model:
    try:
        return load_model(stored.history_path)
    except MsafeError:
        return stored.model


def remember(stored: Stored, model: Model) -> None:
    _write(stored.history_path, model)


def add(stored: Stored, model: Model) -> None:
    """Make it the current model. Raises OSError or MsafeError."""
    numbers = _numbers(stored.folder)
    number = max(numbers, default=0) + 1
    (stored.folder / f"{number}.history").unlink(missing_ok=True)
    _write(stored.folder / f"{number}.msafe", model)
    with suppress(OSError):
        for old in numbers[: 1 - _KEPT]:
            _remove(stored.folder, old)


def undo(stored: Stored) -> None:
    """Remove the current recalibration, and any later one that was passed over. Raises OSError."""
    for number in reversed(_numbers(stored.folder)):
        if number >= stored.number:
            _remove(stored.folder, number)
    sync_folder(stored.folder)


def _write(path: Path, model: Model) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, encode_model(model))
    for folder in path.parents[:2]:
        sync_folder(folder)


def _remove(folder: Path, number: int) -> None:
    for suffix in ("msafe", "history"):
        (folder / f"{number}.{suffix}").unlink(missing_ok=True)
