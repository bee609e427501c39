"""Notice channels that are not separate electrodes: copies, and several readings in a row."""

from collections.abc import Sequence

import numpy as np

from msafe_runtime.arrays import Floats
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.recording import Recording

_COMPARED_SAMPLES = 2000
_JUDGED_SAMPLES = 12_000
_BLOCKS = 6
_LEAST_PACKED_COLUMNS = 12
_LEAST_BLOCK_SAMPLES = 20


def repeated_channels(recording: Recording) -> list[str]:
    """Notes on what was found."""
    if not recording.trials or len(recording.channels) < 2:
        return []
    # Odd, so that it cannot fall in step with a 2- or 4-sample pattern.
    stride = round(recording.duration_s * recording.rate_hz) // _JUDGED_SAMPLES | 1
    emg = np.vstack([trial.emg[::stride] for trial in recording.trials])
    if len(emg) < _BLOCKS * _LEAST_BLOCK_SAMPLES:
        return []
    emg = emg - emg.mean(axis=0)
    return _copies(emg[:: 1 + len(emg) // _COMPARED_SAMPLES], recording.channels) or _packed(emg)


def _copies(emg: Floats, labels: Sequence[str]) -> list[str]:
    """The same signal twice, in any units."""
    centred = emg - emg.mean(axis=0)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    same = np.triu(np.abs(unit.T @ unit) > 1 - 1e-7, 1)
    pairs = [
        f"{label} of {labels[int(earlier.argmax())]}"
        for label, earlier in zip(labels, same.T, strict=True)
        if earlier.any()
    ]
    note = (
        f"some channels are copies of others: {listed(pairs, 8)}. Check the wiring and the "
        "logger, and leave the copies out with --emg"
    )
    return [note] * bool(pairs)


def _packed(emg: Floats) -> list[str]:
    """Readings of one electrode differ in strength only by chance. Neighbours differ by more."""
    width, size = emg.shape[1], len(emg) // (2 * _BLOCKS)
    halves = np.abs(emg[: 2 * size * _BLOCKS]).reshape(_BLOCKS, size, 2, width).mean(axis=1)
    halves = np.log(halves + 1e-300)
    level, chance = halves.mean(axis=1), np.std(halves[:, 0] - halves[:, 1]) / 2
    fits = []
    for electrodes in (count for count in range(2, width // 2 + 1) if width % count == 0):
        in_turn = level.reshape(_BLOCKS, -1, electrodes)
        together = level.reshape(_BLOCKS, electrodes, -1).swapaxes(1, 2)
        for levels in (in_turn, together):
            within = np.sqrt(levels.var(axis=1, ddof=1).mean())
            between = np.sqrt(levels.mean(axis=1).var(axis=1, ddof=1).mean())
            if within < 3 * chance and between > 2.5 * within:
                fits.append((electrodes, within))
    if not fits or width < _LEAST_PACKED_COLUMNS:
        return []
    # Twice the true number of electrodes fits as well.
    best = min(within for _, within in fits)
    electrodes = min(count for count, within in fits if within < 1.3 * best)
    return [
        f"the {width} channels look like {width // electrodes} readings of {electrodes} "
        "electrodes in each row. If so, save the file with one reading in each row: a model of "
        "it as it is would not fit the amplifier's stream"
    ]
