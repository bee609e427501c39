"""A calibration on a real LSL stream, whose source stalls and then catches up."""

import threading
import time
from contextlib import closing

import numpy as np

from msafe_runtime import lsl
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.session.calibration.cues import Plan
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.folder import Folder, trial_files
from msafe_trainer.session.calibration.live import EmgStream, record_trials
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.page.server import serving


def test_a_trial_is_taken_only_once_a_stalled_source_has_caught_up(tmp_path):
    outlet, finished = lsl.make_outlet("stalling", ["emg", "made_at"], 500), threading.Event()
    plan, stream = Plan({"grip": 0.4}, 8), EmgStream("stalling")
    folder = Folder(tmp_path, plan, stream.labels, stream.rate_hz)
    check, began = ElectrodeCheck(stream.labels, stream.rate_hz), time.monotonic()
    calibration = Calibration(plan.first_round()[:1], check, folder, relax_s=0)

    def push():
        """Stalls for 2 s in the first trial, then sends at one and a half times the rate."""
        sent, stalled_at, random = 0, np.inf, np.random.default_rng(0)
        while not finished.wait(0.01):
            now = time.monotonic() - began
            stalled_at = min(stalled_at, now) if calibration.phase == "trial" else stalled_at
            due = round(500 * min(now, stalled_at + 1.5 * max(now - stalled_at - 2, 0)))
            if due > sent:
                made_at = np.arange(sent, due) / 500
                outlet.push_chunk(np.column_stack([random.normal(size=due - sent), made_at]))
                sent = due

    thread = threading.Thread(target=push)
    thread.start()
    try:
        with serving(0) as page, closing(folder):
            record_trials(calibration, gauges_for(["grip"]), stream, page, None, True)
    finally:
        finished.set()
        thread.join()
    (kept,) = load_recording(trial_files(tmp_path)).trials
    cued_at = calibration.starts_at - calibration.cues[0].duration_s - began
    assert any((tmp_path / "set-aside").iterdir())
    assert abs(kept.emg[0, 1] - cued_at) < 0.7
