from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.loading import load_recording
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.session.calibration.backlog import Backlog
from msafe_trainer.session.calibration.cues import Plan, Wanted
from msafe_trainer.session.calibration.electrodes import ElectrodeCheck
from msafe_trainer.session.calibration.folder import Folder, check_unused
from msafe_trainer.session.calibration.schedule import stored_schedule
from msafe_trainer.session.calibration.steps import Calibration
from msafe_trainer.session.page.view import COMING_S, Sight
from msafe_trainer.session.rig.habits import TICK_S, Habits
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.signals.lag import TYPICAL_LAG_S, estimate_lag, remove_lag
from released.interface import HERE
from support.session import RESTS, Chair, unpack_trials

GRIP = {"grip": 0.4}


class Noise:
    """A wearer who costs little: white noise, which swells on two electrodes with the cue."""

    def __init__(self, labels=("a", "b", "c"), rate_hz=400):
        self.arm = SimpleNamespace(
            rate_hz=float(rate_hz), electrodes=SimpleNamespace(labels=labels)
        )
        self._random, self.gains, self.effort = np.random.default_rng(0), np.ones(3), 8

    def tick(self, now):
        samples = round(self.arm.rate_hz * TICK_S)
        return self._random.standard_normal((samples, 3)) * self.gains, None

    def see(self, now, sights):
        stretch = sum(sight.hand - sight.rest for sight in sights.values())
        self.gains = 1 + self.effort * np.maximum([stretch, -stretch, 0], 0)


@pytest.fixture
def chair(tmp_path):
    chair = Chair(tmp_path, GRIP, wearer=Noise())
    yield chair
    chair.folder.close()


def files(chair, part):
    return sorted(file.name for file in (chair.folder.path / part).iterdir())


def labels(chair):
    return [button.label for button in chair.view().buttons]


@pytest.mark.parametrize(("reaction_s", "trial"), [(0.12, 1), (0.3, 4), (0.6, 2)])
def test_removing_the_lag_puts_the_cue_on_the_true_movement(reaction_s, trial):
    wearer, cue = Wearer(0, Habits(reaction_s=reaction_s)), Plan(RESTS, 10).first_round()[trial]
    ticks = []
    for now in np.arange(0, cue.duration_s, TICK_S):
        pose = zip(RESTS.items(), cue.at(now), strict=True)
        wearer.see(now, {joint: Sight(z, rest) for (joint, rest), z in pose})
        ticks.append(wearer.tick(now + TICK_S))
    emg, moved = map(np.vstack, zip(*ticks, strict=True))
    emg[3000:3020, 4] = emg[:, 15] = np.nan
    time, joints = np.arange(len(emg)) / 1000, tuple(RESTS)
    trial = Trial(time, emg, cue.at(time))

    position, lag = remove_lag(
        Recording(1000, wearer.arm.electrodes.labels, joints, joints, (trial,))
    )

    k = joints.index(*cue.joints)
    lags_s = np.arange(0, 1, 0.01)
    match = [np.corrcoef(cue.at(time - lag_s)[:, k], moved[:, k])[0, 1] for lag_s in lags_s]
    assert lag.followed
    assert lag.lag_s == pytest.approx(lags_s[np.argmax(match)], abs=0.07)
    assert position == pytest.approx(cue.at(time - lag.lag_s), abs=0.002)


def test_emg_that_ignores_the_cue_gives_no_lag():
    cue = Plan(GRIP).first_round()[2].path[:, 0]
    envelope = np.random.default_rng(0).uniform(size=(len(cue), 8)) * np.arange(8)
    lag = estimate_lag(envelope, cue, 100)
    assert (lag.followed, lag.lag_s) == (False, TYPICAL_LAG_S)


def test_samples_that_come_in_bursts_get_even_times():
    check = ElectrodeCheck(["a"], 1000)
    arrivals = np.arange(1, 31) / 10
    times = [check.hear(now, np.zeros((25, 1))) for now in arrivals for _ in range(4)]
    settled = np.concatenate(times)[1000:]
    assert np.all(np.diff(settled) >= 0)
    assert settled == pytest.approx(np.arange(1001, 3001) / 1000, abs=0.025)


def test_a_stream_that_is_slower_than_it_declares_is_pointed_out():
    check, random = ElectrodeCheck(["a"], 1000), np.random.default_rng(0)
    for now in np.arange(0, 4, 0.01 / 0.85):
        check.hear(now, random.standard_normal((10, 1)))
    assert check.findings() == ["The stream declares 1000 Hz but sends 850 Hz."]


def test_hum_is_pointed_out_only_where_it_stands_out():
    check, time = ElectrodeCheck("abcd", 1000), np.arange(2000)[:, None] / 1000
    noise = np.random.default_rng(0).standard_normal((2000, 4))
    check.hear(2.0, noise + np.sin(2 * np.pi * 50 * time) * [10, 20, 400, 15])
    assert [verdict.word for verdict in check.verdicts] == ["ok", "ok", "hum", "ok"]


def test_the_electrodes_are_checked_before_it_can_start(chair):
    chair.run(1)
    chair.press("start")
    assert (chair.view().banner.title, labels(chair)) == ("Checking electrodes", [])
    chair.run(2.6, spoil=lambda emg: emg * 0)
    assert (chair.view().banner.title, labels(chair)) == ("No usable electrode", [])
    chair.run(2.6, spoil=lambda emg: emg * [1, 0, 1])
    assert [meter.health for meter in chair.view().meters] == ["ok", "flat", "ok"]
    assert (chair.view().notes[0][:9], labels(chair)) == ("b is dead", ["Start anyway"])
    chair.run(2.6)
    assert (chair.view().banner.tone, labels(chair)) == ("good", ["Start"])


def test_a_whole_session_gives_one_recording_that_loads_with_no_options(chair):
    chair.start()
    chair.run_until("recorded", None)
    path, lags = chair.folder.assemble()
    recording = load_recording(path)
    assert (recording.channels, recording.joints) == (("a", "b", "c"), ("grip",))
    assert [len(trial.time) for trial in recording.trials] == pytest.approx(
        [1200, 3200, 6640], abs=5
    )
    steady = recording.trials[1]
    expected = chair.cues[1].at(steady.time - steady.time[0] - lags["grip, steady"].lag_s)
    assert steady.position == pytest.approx(expected, abs=0.02)
    assert chair.folder.assemble()[0].name == "recording-2.csv"


def test_pausing_and_redoing_keep_everything_but_train_on_whole_trials_only(chair):
    chair.start()
    chair.run_until("trial", 1)
    chair.run(2)
    chair.press("pause")
    chair.run(5)
    assert (chair.view().banner.title, files(chair, "trials")) == ("Paused", ["01-rest.csv"])
    chair.press("start")
    chair.run(5)
    chair.press("redo")
    chair.run_until("countdown", None)
    replaced = (chair.folder.path / "trials/03-grip-graded.csv").read_bytes()
    chair.press("redo")
    assert chair.view().banner.title == "Next: grip, graded"
    chair.run_until("recorded", None)

    assert files(chair, "trials") == ["01-rest.csv", "02-grip-steady.csv", "03-grip-graded.csv"]
    assert len(files(chair, "set-aside")) == 3
    assert (chair.folder.path / "set-aside/03-grip-graded.csv").read_bytes() == replaced
    assert load_recording(chair.folder.assemble()[0]).duration_s == pytest.approx(27.6, abs=0.05)


def test_a_lost_signal_pauses_it_until_there_is_one_again(chair):
    chair.start()
    chair.run_until("trial", 0)
    chair.run(1)
    chair.run(1, spoil=lambda emg: emg[:0])
    assert (chair.calibration.phase, chair.view().banner.title) == ("paused", "No signal")
    assert (labels(chair), files(chair, "trials")) == ([], [])
    chair.run(2.1)
    assert (chair.view().banner.detail[:15], labels(chair)) == ("The EMG stopped", ["Resume"])


def test_an_electrode_that_fails_during_a_trial_is_named(chair):
    chair.start()
    chair.run_until("trial", 1)
    chair.run(8.5, spoil=lambda emg: emg * [1, 1, 0])
    assert "from c: pause, check, then redo" in chair.view().banner.remedy


def test_a_folder_is_resumed_only_on_request_and_with_the_same_setup(chair, tmp_path):
    check_unused(tmp_path, resume=False)
    with pytest.raises(MsafeError, match="no calibration to resume"):
        check_unused(tmp_path, resume=True)
    chair.start()
    chair.run_until("countdown", 1)
    with pytest.raises(MsafeError, match="never overwritten"):
        check_unused(tmp_path, resume=False)
    assert Chair(tmp_path, GRIP, wearer=Noise()).calibration.trial == 1
    for rests, labels in [(RESTS, "abc"), (GRIP, "xyz")]:
        with pytest.raises(MsafeError, match="other joints or another stream"):
            Folder(tmp_path, Plan(rests), labels, 400.0, simulated=True)


def test_a_trial_shows_every_electrode_and_the_cue_that_is_coming(chair):
    chair.start()
    chair.run_until("trial", 1)
    chair.run(1)
    view = chair.view()
    assert [meter.level is not None for meter in view.meters] == [True] * 3
    chair.run(COMING_S)
    assert view.gauges[0].coming[-1] == pytest.approx(chair.view().gauges[0].position, abs=0.01)
    assert view.gauges[0].coming[-1] != pytest.approx(view.gauges[0].position, abs=0.1)


@pytest.mark.parametrize(("joint", "words"), [("grip", "Copy the hand"), ("elbow", "the marker")])
def test_only_a_joint_that_is_drawn_is_copied_from_the_hand(tmp_path, joint, words):
    chair = Chair(tmp_path, {joint: 0.5}, wearer=Noise())
    chair.start()
    chair.run_until("countdown", 1)
    assert words in chair.view().banner.detail


@pytest.mark.parametrize(("action", "next_trial"), [("redo", 1), ("start", 2)])
def test_a_trial_without_a_contraction_is_pointed_out_at_once(chair, action, next_trial):
    chair.wearer.effort = 0
    chair.start()
    chair.run_until("paused", 2)
    assert chair.view().banner.title == "No contraction seen"
    assert "grip, steady" in chair.view().banner.detail
    chair.press(action)
    assert (chair.calibration.phase, chair.calibration.trial) == ("countdown", next_trial)


def test_a_contraction_is_seen_in_an_envelope_too(chair):
    chair.start()
    chair.run(40, spoil=lambda emg: chair.wearer.gains + 0.05 * emg / chair.wearer.gains)
    assert chair.calibration.phase == "recorded"


def test_further_rounds_join_the_recording_and_can_be_cut_short(chair, tmp_path):
    chair.start()
    chair.run_until("recorded", None)
    raised = Chair(tmp_path, GRIP, wearer=Noise(), trials=lambda plan: plan.in_posture("raised"))
    raised.start()
    assert raised.view().banner.title == "Next: arm raised"
    raised.run_until("countdown", 1)
    raised.press("pause")
    raised.press("skip")
    assert raised.calibration.phase == "recorded"
    more = Chair(
        tmp_path, GRIP, wearer=Noise(), trials=lambda plan: plan.more_of([Wanted("grip", 0)])
    )
    more.start()
    more.run_until("recorded", None)
    assert files(more, "trials")[3:] == ["more-01-grip-graded.csv", "raised-01-rest.csv"]
    assert more.folder.last_extra() == 1
    assert len(load_recording(more.folder.assemble()[0]).trials) == 5


def test_a_stored_folder_of_version_2_opens_whole(tmp_path):
    unpack_trials(Path(__file__).with_name("folder-v2.tar.xz"), tmp_path)
    plan = stored_schedule(tmp_path).plan
    cues = plan.first_round() + plan.in_posture("raised") + plan.more_of([Wanted("wrist", 0)])
    recording = load_recording(Folder.if_complete(tmp_path, plan, cues).assemble()[0])
    assert (len(recording.trials), recording.joints) == (10, tuple(RESTS))
    assert recording.duration_s == pytest.approx(70, abs=0.5)


def test_a_released_folder_that_lacks_a_trial_goes_on_with_the_released_cue(tmp_path):
    unpack_trials(HERE / "v1/calibration.tar.xz", tmp_path)
    last = tmp_path / "trials/03-finger-random.csv"
    then = load_recording(last).trials[0].position
    last.unlink()
    chair = Chair(tmp_path, {"finger": 0.5}, wearer=Noise(("emg_3", "emg_7", "emg_11"), 1000))
    chair.start()
    chair.run_until("recorded", None)
    assert load_recording(last).trials[0].position[:7900] == pytest.approx(then[:7900], abs=0.03)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 3', '"version": 4', "version 4"),
        ('"grip": 0.4', '"grip": 7', "rest position"),
        ('"postures": []', '"postures": ["upside down"]', "damaged"),
        ('"more": {}', '"more": {"1": ["elbow", 1, ""]}', "damaged"),
        ("{", "", "damaged"),
    ],
)
def test_a_schedule_that_is_damaged_or_of_a_later_version_is_refused(chair, old, new, cause):
    file = chair.folder.path / "calibration.json"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(MsafeError, match=cause):
        stored_schedule(chair.folder.path)


def test_a_released_folder_knows_its_joints_and_the_round_that_it_left_unfinished(tmp_path):
    unpack_trials(Path(__file__).with_name("folder-v2.tar.xz"), tmp_path)
    (tmp_path / "trials/raised-03-wrist-graded.csv").unlink()
    schedule = stored_schedule(tmp_path)
    assert (schedule.plan.rests, schedule.plan.trial_s) == (RESTS, 8)
    assert schedule.cues()[-1].file_name == "raised-03-wrist-graded.csv"


def test_a_resumed_page_says_how_much_is_left(chair, tmp_path):
    chair.start()
    chair.run_until("countdown", 2)
    resumed = Chair(tmp_path, wearer=Noise())
    assert resumed.view().progress.label == "1 of 3 trials left, about 20 s"


@pytest.mark.parametrize(("phase", "kept"), [("trial", [0, 1]), ("countdown", [0])])
def test_redo_pressed_twice_discards_no_earlier_trial(chair, phase, kept):
    chair.start()
    chair.run_until(phase, 2)
    for _ in range(2):
        chair.press("redo")
        chair.run(0.2)
    assert (chair.calibration.kept, len(files(chair, "trials"))) == (kept, len(kept))


def test_a_trial_that_is_recorded_again_is_set_aside_only_once_the_new_one_is_whole(chair):
    chair.start()
    chair.run_until("countdown", 1)
    rest = chair.folder.path / "trials/01-rest.csv"
    first = rest.read_bytes()
    chair.calibration = Calibration(chair.cues[:1], chair.calibration.check, chair.folder, 0, True)
    chair.press("start")
    chair.run(1)
    assert rest.read_bytes() == first
    chair.run_until("recorded", None)
    assert rest.read_bytes() != first == next(chair.folder.path.glob("set-aside/*")).read_bytes()


class Link:
    """Passes samples on at `speed` times the rate at which they are made, if it has any."""

    def __init__(self, chair, true_stamps):
        self.chair, self.true_stamps = chair, true_stamps
        self.speed, self.queue, self._credit, self.late_s = 1.0, np.empty((0, 3)), 0.0, 0.0

    def __call__(self, emg):
        self.queue = np.vstack([self.queue, emg])
        self._credit = min(self._credit + self.speed * len(emg), len(self.queue))
        sent, self.queue = np.split(self.queue, [int(self._credit)])
        self._credit -= len(sent)
        self.late_s = len(self.queue) / 400
        self.chair.stamp = self.chair.now - self.late_s * self.true_stamps
        return sent


@pytest.mark.parametrize("true_stamps", [True, False])
@pytest.mark.parametrize(
    "course",
    [
        [(0, 2.2), (1.1, 30)],
        [(0, 2.2), (3, 5)],
        [(0, 2.2), (1, 25), (100, 1)],
        [(0.85, 14), (1, 10), (2, 5)],
        [(0, 0.5), (1, 2)] * 4 + [(1, 8), (100, 1)],
    ],
    ids=["slow drain", "quick drain", "steady backlog", "slow source", "short stalls"],
)
def test_no_trial_is_kept_with_late_emg_although_resume_is_pressed(chair, course, true_stamps):
    chair.start()
    chair.run_until("trial", 1)
    link, calibration, lateness = Link(chair, true_stamps), chair.calibration, {}
    for link.speed, seconds in [*course, (2, 45)]:
        for _ in range(round(10 * seconds)):
            was = calibration.phase
            chair.run(0.1, spoil=link)
            chair.press("start")
            if calibration.phase == "trial":
                lateness[calibration.trial] = lateness.get(calibration.trial, []) * (was == "trial")
                lateness[calibration.trial].append(link.late_s)
    assert calibration.phase == "recorded"
    assert max(np.quantile(late_s, 0.9) for late_s in lateness.values()) < 0.4


def test_a_source_that_is_behind_from_the_start_is_not_trusted_while_it_catches_up(chair):
    link = Link(chair, true_stamps=True)
    link.speed, link.queue = 1.3, np.random.default_rng(1).standard_normal((1200, 3))
    chair.run(30, until=lambda: labels(chair) == ["Start"], spoil=link)
    assert (labels(chair), link.late_s < 0.3) == (["Start"], True)


@pytest.mark.parametrize("stamps", ["true", "frozen", "looping"])
@pytest.mark.parametrize("share", [0.85, 1.0, 1.05])
def test_bursts_odd_stamps_and_a_wrong_rate_are_no_backlog(stamps, share):
    backlog, random = Backlog(), np.random.default_rng(0)
    for taken in np.arange(0, 200, 0.01):
        now = np.ceil(taken / 0.2) * 0.2 + random.uniform(0, 0.02)
        stamp = {"true": taken - 500, "frozen": 7.0, "looping": taken % 20}[stamps]
        assert backlog.late_since(now, 0.01 * share, stamp) is None
