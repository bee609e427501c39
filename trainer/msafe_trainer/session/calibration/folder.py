"""A calibration's folder. Nothing recorded in it is ever replaced or deleted.

A trial is written to `set-aside` as it happens and moves to `trials` once it is whole, so that
`trials` always holds just what is worth training on, whenever the process may be killed.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from statistics import median
from typing import Self

import numpy as np
from pydantic import JsonValue

from msafe_protocol import atomic
from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.capture.writer import RecordingWriter, unused_path
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.recordings.text.own import Header, read_header
from msafe_trainer.session.calibration.cues import MORE, POSTURES, Cue, Plan
from msafe_trainer.signals.lag import TYPICAL_LAG_S, Lag, remove_lag

VERSION = 3

_GAP_S = 2.0
_BLOCK_SAMPLES = 8192
_CUE_DECIMALS = 5
_LATER_ROUND = re.compile(rf"({'|'.join([*POSTURES, MORE])})-(\d+)-")


def check_unused(path: Path, resume: bool) -> None:
    """Refuse a folder that holds another calibration, or none to resume."""
    used = trial_files(path) or any((path / "set-aside").glob("*.csv"))
    if used and not resume:
        raise MsafeError(
            f"{path} already holds a calibration, which is never overwritten. Give another "
            "--out, or --resume to carry on with that one"
        )
    if resume and not used:
        raise MsafeError(f"{path} holds no calibration to resume. Give its folder with --out")


def trial_files(path: Path) -> list[Path]:
    """The whole trials, the first round's first."""
    return sorted((path / "trials").glob("*.csv"))


def check_version(path: Path, version: object) -> None:
    if version not in range(1, VERSION + 1):
        raise MsafeError(
            f"{path} is a calibration of version {version!r:.20}, and this msafe reads up to "
            f"version {VERSION}. Update msafe"
        )


def first_header(path: Path) -> Header | None:
    return _header(files[0]) if (files := trial_files(path)) else None


def _header(file: Path) -> Header | None:
    try:
        with file.open(encoding="utf-8", errors="replace") as text:
            return read_header(text.readline())
    except OSError as error:
        raise MsafeError(f"cannot read {file}: {error.strerror}") from error


def read_table(file: Path, first_row_only: bool = False) -> Floats:
    try:
        with file.open(encoding="utf-8") as text:
            if not (first := next(islice(text, 2, None), "")):
                raise ValueError
            lines = [first] if first_row_only else chain([first], text)
            return np.loadtxt(lines, delimiter=",", ndmin=2)
    except ValueError as error:
        raise MsafeError(
            f"{file} is damaged. Move it away, and --resume records that trial again"
        ) from error


class Folder:
    """The files of one plan: its first round of trials, and any further rounds."""

    def __init__(
        self,
        path: Path,
        plan: Plan,
        channels: Sequence[str],
        rate_hz: float,
        simulated: bool = False,
    ) -> None:
        self.path, self.plan, self.simulated = path, plan, simulated
        self.channels = tuple(channels)
        self._layout = (self.channels, tuple(plan.rests), rate_hz)
        self._labels = {cue.file_name: cue.label for cue in plan.first_round()}
        self._writer: RecordingWriter | None = None
        with self._explaining():
            for part in ("trials", "set-aside"):
                (path / part).mkdir(parents=True, exist_ok=True)
            for file in trial_files(path):
                self._check_belongs(file)

    @classmethod
    def if_complete(cls, path: Path, plan: Plan, cues: Sequence[Cue]) -> Self | None:
        """The folder at `path` if it has all those trials, and so needs no stream and no wearer."""
        if not (header := first_header(path)) or not header.rate_hz:
            return None
        folder = cls(path, plan, header.emg, header.rate_hz, header.about.get("simulated") is True)
        return folder if all(map(folder.has, cues)) else None

    def has(self, cue: Cue) -> bool:
        return self._trial(cue).exists()

    def name_of(self, file_name: str) -> str:
        """What `assemble` calls that trial."""
        return self._labels.get(file_name, Path(file_name).stem)

    def last_extra(self) -> int:
        """The highest number among the trials that were added for weak movements, or 0."""
        found = (_LATER_ROUND.match(file.name) for file in trial_files(self.path))
        return max((int(match[2]) for match in found if match and match[1] == MORE), default=0)

    def begin(self, cue: Cue) -> None:
        self.close()
        self._writer = self._open(
            self._aside(cue),
            (),
            position="the cue as shown",
            calibration=VERSION,
            **{"grasp": cue.grasp} if cue.grasp else {},
            started=datetime.now().astimezone().isoformat(timespec="seconds"),
        )

    def append(self, emg: Floats, cue: Floats) -> None:
        assert self._writer
        time = (self._writer.samples + np.arange(len(emg))) / self._layout[2]
        self._writer.append(time, emg, cue.round(_CUE_DECIMALS))

    def keep(self, cue: Cue) -> None:
        assert self._writer
        self.close()
        if self.has(cue):
            self.set_aside(cue)
        with self._explaining():
            atomic.replace(self._writer.path, self._trial(cue))

    def set_aside(self, cue: Cue) -> None:
        with self._explaining():
            atomic.replace(self._trial(cue), self._aside(cue))

    def close(self) -> None:
        """Stop writing. A trial in progress stays in `set-aside`."""
        if self._writer:
            self._writer.close()

    def assemble(
        self, ranges: Sequence[tuple[float, float]] = ((0, 1),)
    ) -> tuple[Path, dict[str, Lag]]:
        """Write all trials as one recording without the lag. Gives it, and the lags found.

        ranges: what 0 and 1 of each joint's cue are written as.
        """
        low, high = np.transpose(ranges)
        draft, start_s = unused_path(self.path / ".recording.part"), 0.0
        lags: dict[str, Lag] = {}
        files = trial_files(self.path)
        started = first.about.get("started") if (first := _header(files[0])) else None
        about = {"position": "the cue without the lag", "started": started}
        with self._explaining():
            try:
                with self._open(draft, self.plan.grasps, **about) as writer:
                    for file in files:
                        trial, grasp = self._without_lag(file, lags), self._grasp_in(file)
                        time = start_s + np.arange(len(trial.time)) / self._layout[2]
                        moved = (low + trial.position * (high - low)).round(_CUE_DECIMALS)
                        for at in range(0, len(time), _BLOCK_SAMPLES):
                            block = slice(at, at + _BLOCK_SAMPLES)
                            writer.append(time[block], trial.emg[block], moved[block], grasp)
                        start_s = round(time[-1] + _GAP_S)
                return atomic.replace(draft, unused_path(self.path / "recording.csv")), lags
            finally:
                draft.unlink(missing_ok=True)

    def _without_lag(self, file: Path, lags: dict[str, Lag]) -> Trial:
        """A lag that is found joins `lags`. Two joints at once would blur the search for one."""
        channels, joints, rate_hz = self._layout
        time, emg, cue = np.split(read_table(file), [1, 1 + len(channels)], axis=1)
        trial = Trial(time[:, 0], emg, cue)
        if np.count_nonzero(np.ptp(cue, axis=0)) > 1:
            lag_s = median([lag.lag_s for lag in lags.values() if lag.followed] or [TYPICAL_LAG_S])
            moved = [np.interp(trial.time - lag_s, trial.time, column) for column in cue.T]
            return replace(trial, position=np.column_stack(moved))
        position, lag = remove_lag(Recording(rate_hz, channels, joints, joints, (trial,)))
        if lag:
            lags[self.name_of(file.name)] = lag
        return replace(trial, position=position)

    def _grasp_in(self, file: Path) -> int:
        """Its place among the plan's grasps, from 1; 0 if the trial cued none."""
        grasp = header.about.get("grasp") if (header := _header(file)) else None
        return self.plan.grasps.index(grasp) + 1 if grasp in self.plan.grasps else 0

    def _open(self, file: Path, grasps: Sequence[str], **about: JsonValue) -> RecordingWriter:
        return RecordingWriter(file, *self._layout, about | {"simulated": self.simulated}, grasps)

    def _check_belongs(self, file: Path) -> None:
        header = _header(file)
        if not (
            header
            and (file.name in self._labels or _LATER_ROUND.match(file.name))
            and (header.emg, header.joints, header.rate_hz) == self._layout
            and header.about.get("simulated") == self.simulated
        ):
            raise MsafeError(
                f"{file} was recorded with other joints or another stream. Resume with the same "
                "options and electrodes, or start afresh in another --out"
            )

    def _trial(self, cue: Cue) -> Path:
        return self.path / "trials" / cue.file_name

    def _aside(self, cue: Cue) -> Path:
        return unused_path(self.path / "set-aside" / cue.file_name)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise MsafeError(f"cannot use the folder {self.path}: {error.strerror}") from error
