import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from msafe_protocol.errors import MsafeError
from msafe_trainer.simulation import JOINTS, Arm, Electrodes, effort_for, simulate, write_csv

REST = [joint.rest for joint in JOINTS]
EFFORTS = {
    "finger flexor": (0.4, 0),
    "finger extensor": (-0.4, 0),
    "wrist flexor": (0, 0.4),
    "wrist extensor": (0, -0.4),
}


def amplitudes(effort, electrodes=None):
    emg, _ = Arm(electrodes=electrodes).step(effort, 2000)
    return emg.std(axis=0)


def test_a_seed_fixes_the_recording_and_another_seed_changes_it():
    first, again, other = (simulate(4, seed).trials[0] for seed in (1, 1, 2))
    assert np.array_equal(first.emg, again.emg)
    assert not np.allclose(first.position, other.position)


@pytest.mark.parametrize("rate_hz", [200, 464, 2000])
def test_the_stream_does_not_depend_on_its_chunks(rate_hz):
    random = np.random.default_rng(0)
    effort = random.uniform(-1, 1, (600, 2))
    whole = Arm(3, rate_hz).step(effort, len(effort))
    arm = Arm(3, rate_hz)
    cuts = np.sort(random.integers(0, len(effort), 150))
    pieces = [arm.step(part, len(part)) for part in np.split(effort, cuts)]
    for expected, parts in zip(whole, zip(*pieces, strict=True), strict=True):
        np.testing.assert_allclose(np.vstack(parts), expected, atol=1e-9)


@pytest.mark.parametrize("channels", [8, 16, 128])
@pytest.mark.parametrize("muscle", EFFORTS)
def test_the_loudest_channel_lies_over_the_working_muscle(muscle, channels):
    electrodes = Electrodes(channels=channels)
    loudest = electrodes.labels[amplitudes(EFFORTS[muscle], electrodes).argmax()]
    assert loudest in electrodes.over(muscle)
    assert electrodes.under(loudest) == muscle


def test_neighbours_hear_crosstalk_and_the_unrelated_channel_hears_none():
    working, relaxed = amplitudes((0, 0.8)), amplitudes((0, 0))
    assert 0.1 < working[2] / working[1] < 0.4
    assert working[-1] == relaxed[-1] > 20


def test_the_mains_stand_out_of_the_spectrum_at_rest():
    emg, _ = Arm(electrodes=Electrodes(mains_hz=60)).step((0, 0), 4000)
    frequency_hz, power = signal.welch(emg, 1000, nperseg=1000, axis=0)
    assert frequency_hz[power.sum(axis=1).argmax()] == 60


def test_the_joints_reach_what_is_intended_and_return_to_rest_when_relaxed():
    arm = Arm()
    _, held = arm.step(effort_for((0.85, 0.15)), 3000)
    np.testing.assert_allclose(held[-1000:].mean(axis=0), (0.85, 0.15), atol=0.04)
    _, relaxed = arm.step((0, 0), 3000)
    np.testing.assert_allclose(relaxed[-1], REST, atol=0.01)


def test_emg_comes_before_the_movement_and_full_effort_stops_at_the_end_of_range():
    emg, position = Arm().step((1, -1), 2000)
    assert emg[:20, 10].std() > 150
    np.testing.assert_allclose(position[20], REST, atol=0.01)
    assert position[-1].tolist() == [1, 0]


def test_gain_scales_a_channel_and_a_shift_moves_signal_to_its_neighbour():
    effort = EFFORTS["wrist flexor"]
    usual = amplitudes(effort)
    halved = amplitudes(effort, Electrodes(gain=(1, 0.5, *[1] * 14)))
    np.testing.assert_allclose(halved[:3] / usual[:3], (1, 0.5, 1), atol=0.02)
    shifted = amplitudes(effort, Electrodes(shift_cm=1)) / usual
    assert shifted[1] < 0.8
    assert shifted[0] > 1.2


def test_each_trial_rests_and_moves_each_joint_alone_and_both_together():
    recording = simulate(40, rate_hz=200)
    assert (len(recording.trials), recording.duration_s) == (2, 40)
    assert recording.trials[1].time[0] > recording.trials[0].time[-1] + 1
    for trial in recording.trials:
        moving = np.abs(np.diff(trial.position, axis=0)) * 200 > 20
        assert (np.bincount(moving @ (1, 2), minlength=4) > 100).all()


def test_the_csv_holds_the_recording(tmp_path):
    recording = simulate(6, trials=2)
    write_csv(recording, tmp_path / "arm.csv")
    table = np.genfromtxt(tmp_path / "arm.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", *recording.channels, "finger", "wrist")
    expected = np.vstack([np.column_stack([t.time, t.emg, t.position]) for t in recording.trials])
    np.testing.assert_allclose(table.tolist(), expected, atol=0.051)


@pytest.mark.parametrize(
    "options", [{"seconds": 0}, {"seconds": np.nan}, {"rate_hz": 50}, {"trials": 0}]
)
def test_impossible_recordings_are_refused(options):
    with pytest.raises(MsafeError, match="not"):
        simulate(**options)


def test_gains_must_match_the_channels():
    with pytest.raises(ValidationError, match="2 values for 16 channels"):
        Electrodes(gain=(1, 2))
