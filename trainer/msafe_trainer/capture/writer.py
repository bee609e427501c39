"""Write a recording as it happens, so that a crash loses next to nothing.

The file is a CSV table under one comment line, `# msafe recording {JSON}`. A row holds EMG, a
position or both; a cell that its row does not give is empty. Rows are only ever appended.
"""

import csv
import io
import itertools
import json
import os
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import JsonValue

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.content.labels import numbered, tidy
from msafe_trainer.recordings.text.own import MARK, Header

_SYNC_PERIOD_S = 0.4


def unused_path(path: str | os.PathLike[str]) -> Path:
    """`path` if nothing is there, else the first free one of name-2.csv, name-3.csv…"""
    first = Path(path)
    later = (first.with_stem(f"{first.stem}-{number}") for number in itertools.count(2))
    return next(free for free in itertools.chain([first], later) if not os.path.lexists(free))


def refuse_existing(path: str | os.PathLike[str]) -> None:
    if os.path.lexists(path):
        raise MsafeError(
            f"{path} exists, and a recording is never overwritten. "
            f"Choose another name, such as {unused_path(path)}"
        )


class RecordingWriter:
    """A new recording that `msafe train` reads with no options. A gap in time starts a trial.

    Each append reaches the operating system at once, and the disk within half a second. `about`
    is free-form JSON for the header. The file is removed on closing if it never got a sample.
    `grasps` names those that may be cued, and gives the file a column for them.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        channels: Sequence[str],
        joints: Sequence[str],
        rate_hz: float | None,
        about: Mapping[str, JsonValue] | None = None,
        grasps: Sequence[str] = (),
    ) -> None:
        labels = [tidy(label) or f"ch{place}" for place, label in enumerate(channels, 1)]
        labels = numbered(labels)
        names = [tidy(joint) or "joint" for joint in joints]
        header = Header(
            version=2 if grasps else 1,
            grasps=tuple(grasps),
            rate_hz=rate_hz or None,
            emg=tuple(labels),
            joints=tuple(numbered([f"{n}_position" if n in labels else n for n in names])),
            about=dict(about or {}),
        )
        self.path = Path(path)
        self.channels, self.joints, self.grasps = header.emg, header.joints, header.grasps
        self.samples = 0
        self._whole_bytes = 0
        self._sync_error: OSError | None = None
        self._closing = threading.Event()
        refuse_existing(path)
        try:
            self._file = self.path.open("xb", buffering=0)
        except OSError as error:
            raise MsafeError(f"cannot write {path}: {error.strerror}") from error
        # fsync can take a second on an SD card, which the caller's loop must not wait for.
        self._syncer = threading.Thread(target=self._sync, daemon=True)
        self._syncer.start()
        try:
            self._write(_heading(header))
        except MsafeError:
            self.close()
            raise

    def append(
        self, time: Floats, emg: NDArray[Any], position: Floats | None = None, grasp: ArrayLike = 0
    ) -> None:
        """time: (samples,) seconds. emg: (samples, channels). position: (samples, joints).

        grasp: for all the samples or for each, its place in `grasps` counting from 1, or 0.
        """
        self._write(self._rows(time, emg, position, grasp))
        self.samples += len(time)

    def append_movement(self, time: Floats, position: NDArray[Any]) -> None:
        """Positions with timestamps of their own, on the EMG's clock."""
        position = np.reshape(position, (len(time), len(self.joints)))
        # A row of nothing but a time would read as an EMG sample that is missing.
        known = ~np.isnan(position).all(axis=1)
        self._write(self._rows(time[known], None, position[known]))

    def close(self) -> None:
        if self._file.closed:
            return
        self._closing.set()
        self._syncer.join()
        self._file.close()
        if not self.samples:
            self.path.unlink(missing_ok=True)
        elif self._sync_error:
            raise self._failure(self._sync_error)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _rows(
        self,
        time: Floats,
        emg: NDArray[Any] | None,
        position: NDArray[Any] | None,
        grasp: ArrayLike = 0,
    ) -> str:
        row, columns = "%.6f", [np.reshape(time, (-1, 1))]
        for values, width in ((emg, len(self.channels)), (position, len(self.joints))):
            if values is None:
                row += "," * width
            else:
                # Ten digits hold any float32 and any 32-bit count exactly.
                row += ",%.10g" * width
                columns.append(np.reshape(values, (len(time), width)))
        if self.grasps:
            row += ",%d"
            columns.append(np.broadcast_to(np.asarray(grasp), len(time)).reshape(-1, 1))
        return (row + "\n") * len(time) % tuple(np.hstack(columns).ravel().tolist())

    def _write(self, text: str) -> None:
        content = memoryview(text.encode())
        try:
            if error := self._sync_error:
                self._sync_error = None
                raise error
            written = 0
            while written < len(content):
                written += self._file.write(content[written:])
        except OSError as error:
            with suppress(OSError):
                self._file.seek(self._file.truncate(self._whole_bytes))
            raise self._failure(error) from error
        self._whole_bytes += len(content)

    def _failure(self, error: OSError) -> MsafeError:
        kept = f" The {self.samples:,} samples before that are in the file." * bool(self.samples)
        return MsafeError(f"cannot write {self.path}: {error.strerror}.{kept}")

    def _sync(self) -> None:
        # After a power cut a file exists only if its folder's entry reached the disk too.
        with suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
        closing = False
        while not closing:
            closing = self._closing.wait(_SYNC_PERIOD_S)
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._sync_error = error


def _heading(header: Header) -> str:
    # The labels come from a stream. With their separators escaped, the JSON line has no cell that
    # a spreadsheet could take for a formula; the table's own header gets an apostrophe instead.
    escapes = {ord(letter): f"\\u{ord(letter):04x}" for letter in ",;"}
    stated = header.model_dump(exclude=set() if header.grasps else {"grasps"})
    fields = json.dumps(stated, separators=("\0", ": ")).translate(escapes)
    text = io.StringIO()
    text.write(MARK + fields.replace("\0", ", ") + "\n")
    cells = ["'" * (label[0] in "=+-@") + label for label in header.labels]
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()
