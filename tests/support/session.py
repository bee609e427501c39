"""The fitting session's parts, set up for tests."""

import re
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager

from msafe_protocol.wire import Command, Status
from msafe_trainer.session.calibration import showing
from msafe_trainer.session.calibration.cues import Plan
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.folder import Folder
from msafe_trainer.session.calibration.schedule import Schedule, stored_schedule
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.page.motions import gauges_for
from msafe_trainer.session.rig.habits import TICK_S
from msafe_trainer.session.rig.wearer import Wearer

RESTS = {"finger": 0.4, "wrist": 0.5}


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return value


@contextmanager
def serving_command(folder, *words):
    """`msafe WORDS` as a process on a free port, with its page's URL. Its output goes to files."""
    log = folder / f"{words[0]}.err"
    with log.open("w") as errors, log.with_suffix(".out").open("w") as output:
        line = [sys.executable, "-m", "msafe_runtime", *map(str, words), "--port=0", "--no-browser"]
        process = subprocess.Popen(line, stdout=output, stderr=errors, cwd=folder)

    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"http://\S+/\n", log.read_text())

    try:
        yield process, wait_for(address)[0].strip()
    finally:
        process.kill()
        process.wait()


def unpack_trials(archive_path, folder):
    (folder / "trials").mkdir()
    with tarfile.open(archive_path) as archive:
        for member in archive:
            if member.isfile() and re.search(r"/trials/|/calibration\.json", member.name):
                file = folder / member.name.partition("/")[2]
                file.write_bytes(archive.extractfile(member).read())


def command(position=None, state="active", **changes):
    position = RESTS if position is None else position
    fields = {
        "boot": "a",
        "seq": 1,
        "state": state,
        "velocity": dict.fromkeys(position, 0.0),
        "position": {joint: float(z) for joint, z in position.items()},
        "sample_time": 1.0,
        "ttl_ms": 150,
        "activity": {"emg_1": 0.25},
    }
    return Command(**fields | changes)


def status(rests=None, **changes):
    fields = {
        "boot": "a",
        "state": "active",
        "reason": None,
        "remedy": None,
        "uptime_s": 1.0,
        "model": {"path": "arm.msafe", "sha256": "0" * 64},
        "joints": {
            joint: {"low": 0, "high": 1, "rest": rest, "sensors": ["emg_1"]}
            for joint, rest in (rests or RESTS).items()
        },
        "stream": {"name": "arm", "connected": True, "declared_rate_hz": 1000},
        "sensors": {"emg_1": {"health": "ok"}},
        "latency": {"median_ms": 0.3, "max_ms": 0.9},
        "feedback": {},
    }
    return Status(**fields | changes)


class Chair:
    """A simulated wearer at a calibration that runs on a made-up clock."""

    def __init__(
        self, path, rests=RESTS, trial_s=8, wearer=None, trials=Plan.first_round, **plan_fields
    ):
        self.wearer, self.now, self.stamp = wearer or Wearer(), 0.0, float("nan")
        labels, rate_hz = self.wearer.arm.electrodes.labels, self.wearer.arm.rate_hz
        schedule = stored_schedule(path) or Schedule(plan=Plan(rests, trial_s, **plan_fields))
        plan = schedule.plan
        self.cues, self.gauges = trials(plan), gauges_for(list(plan.rests))
        self.folder = Folder(path, plan, labels, rate_hz, simulated=True)
        schedule.save(path)
        self.calibration = Calibration(self.cues, ElectrodeCheck(labels, rate_hz), self.folder)

    def run(self, seconds, until=lambda: False, spoil=lambda emg: emg):
        for _ in range(round(seconds / TICK_S)):
            if until():
                return
            self.now += TICK_S
            emg = spoil(self.wearer.tick(self.now)[0])
            self.calibration.advance(self.now, emg, self.stamp)
            self.wearer.see(self.now, showing.sights(self.calibration, self.gauges, self.now))

    def run_until(self, phase, trial):
        def reached():
            return (self.calibration.phase, self.calibration.trial) == (phase, trial)

        self.run(300, reached)
        assert reached()

    def press(self, action):
        self.calibration.press(action, self.now)

    def start(self):
        self.run(2.1)
        self.press("start")

    def view(self):
        return showing.view(self.calibration, self.gauges, self.now)
