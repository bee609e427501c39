"""Run a calibration's trials on a live LSL stream."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_runtime import lsl, platforms
from msafe_runtime.arrays import Floats
from msafe_runtime.text import printable
from msafe_trainer.capture.inlet import choose_channels
from msafe_trainer.session.calibration import showing
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.page.server import Page
from msafe_trainer.session.page.view import Gauge

if TYPE_CHECKING:
    from msafe_trainer.session.rig.wearer import Wearer

# How long an unattended calibration waits for a usable signal.
SIGNAL_TIMEOUT_S = 20.0
_MOST_TRIES = 10
_PULL_S = 0.02

log = logging.getLogger(__name__)


class EmgStream:
    """An LSL stream that is found again when its source restarts, if it is still the same."""

    def __init__(self, name: str, emg: Sequence[str] = (), begun: Sequence[str] = ()) -> None:
        """`emg` chooses channels as --emg does in a file.

        Without it, all are taken, or only those that a resumed calibration has `begun` with.
        """
        self._inlet: Any
        self._inlet, self._description = lsl.open_inlet(lsl.find_stream(name))
        described = self._description
        if not (described.numeric and described.rate_hz > 0):
            raise MsafeError(
                f"stream {name!r} is not EMG: it carries text or has no regular rate. "
                "`msafe doctor` lists the streams"
            )
        self.rate_hz = described.rate_hz
        chosen, _ = choose_channels(name, described.labels, emg=emg)
        if not emg and begun and set(begun) <= set(chosen):
            chosen = {label: chosen[label] for label in begun}
        self.labels, self._columns = list(chosen), list(chosen.values())

    def pull(self) -> tuple[Floats, float]:
        """All (samples, channels) that have arrived, and the newest one's time by our clock."""
        width, most = len(self._description.labels), math.ceil(self.rate_hz)
        chunks, stamp = [np.empty((0, width))], math.nan
        if self._inlet is None:
            self._reconnect()
        else:
            try:
                while len(chunks) == 1 or len(chunks[-1]) == most:
                    samples, stamps = self._inlet.pull_chunk(_PULL_S, most, min_samples=1)
                    chunks.append(np.array(samples, float).reshape(-1, width))
                    stamp = float(stamps[-1]) if len(stamps) else stamp
            except lsl.library().util.LostError:
                self._inlet = None
        stamp += platforms.monotonic() - lsl.library().local_clock()
        return np.vstack(chunks)[:, self._columns], stamp

    def _reconnect(self) -> None:
        name = self._description.name
        if len(found := lsl.matching_streams(name)) != 1:
            return
        try:
            self._inlet, described = lsl.open_inlet(found[0])
        except MsafeError:
            return
        if described != self._description:
            raise MsafeError(
                f"stream {name!r} came back with other channels or another rate. Restore them"
            )


class _SampleClock:
    """The simulated wearer's time. A busy machine slows them, so the cue waits for them."""

    def __init__(self) -> None:
        self._signal_s, self._began = 0.0, math.inf

    def read(self, now: float, signal_s: float) -> float:
        self._signal_s += signal_s
        if signal_s:
            self._began = min(self._began, now - self._signal_s)
        return min(max(self._began + self._signal_s, now - SIGNAL_TIMEOUT_S), now)


def record_trials(
    calibration: Calibration,
    gauges: Sequence[Gauge],
    stream: EmgStream,
    page: Page,
    wearer: "Wearer | None",
    unattended: bool,
) -> None:
    """Until every trial is kept or skipped."""
    running_at, phase = platforms.monotonic(), calibration.phase
    tries, wearers_clock = Counter[int | None](), _SampleClock()
    while calibration.phase != "recorded":
        samples, stamp = stream.pull()
        now = platforms.monotonic()
        if wearer:
            now = stamp = wearers_clock.read(now, len(samples) / stream.rate_hz)
        calibration.advance(now, samples, stamp)
        for action in page.presses():
            calibration.press(action, now)
        if not (unattended or page.watched):
            calibration.pause("The page was out of sight.")
        if unattended and calibration.waiting:
            calibration.press("start", now)
            if now - running_at > SIGNAL_TIMEOUT_S:
                raise MsafeError(f"no usable EMG for {SIGNAL_TIMEOUT_S:g} s. Check the electrodes")
        else:
            running_at = now
        if wearer:
            wearer.see(now, showing.sights(calibration, gauges, now))
        if page.due:
            page.show(showing.view(calibration, gauges, now))
        if calibration.phase != phase:
            _log_phase(calibration, after_check=phase == "checking")
            phase = calibration.phase
            tries[calibration.trial] += phase == "trial"
            if unattended and tries[calibration.trial] > _MOST_TRIES:
                raise MsafeError(
                    f"the EMG stopped or fell behind {_MOST_TRIES} times in one trial. Check the "
                    "amplifier's link, and close other programs"
                )


def _log_phase(calibration: Calibration, after_check: bool) -> None:
    lines = [*calibration.check.findings(), showing.work_left(calibration)] if after_check else []
    if calibration.phase == "trial":
        lines.append(showing.trial_name(calibration))
    elif calibration.phase == "paused":
        lines.append(f"Paused. {calibration.pause_reason}")
    for line in lines:
        log.info("%s", printable(line))
