import numpy as np
import pytest

from msafe_protocol.model import Conditioning
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.safety.health import HealthMonitor, measure_limits
from support.models import bursts, small_model

RAW = small_model().conditioning
ENVELOPE = Conditioning(kind="envelope", rate_hz=100)
FLOOR = 0.0024


def counts(seconds, seed):
    """One channel of raw EMG from a 12-bit converter."""
    return np.round(2048 + 300 * bursts(seconds, seed=seed)[:, :1])


def envelope(seconds, seed):
    """One channel of a ready envelope, which rests on its floor."""
    return np.maximum(bursts(seconds, 100, "envelope", seed)[:, :1] - 0.3, FLOOR)


def faults(conditioning, limits, samples):
    """Each (time, channel, fault) that stands after a 10 ms chunk."""
    rate_hz, found = conditioning.rate_hz, []
    conditioner = Conditioner(conditioning, rate_hz, len(limits))
    step = conditioner.decimation
    monitor = HealthMonitor(limits, conditioning.kind == "raw", rate_hz, step)
    for k, row in enumerate(conditioner.process(samples).tolist()):
        monitor.step(samples[k * step : (k + 1) * step], row)
        found += [((k + 1) * step / rate_hz, *fault) for fault in monitor.failed.items()]
    return found


def hum(x):
    return 20_000 * np.sin(2 * np.pi * 50 * np.arange(len(x))[:, None] / 1000)


def jitter(x):
    return np.random.default_rng(0).integers(-1, 2, x.shape)


@pytest.mark.parametrize(
    ("conditioning", "spoil", "verdict"),
    [
        (RAW, lambda x: 0 * x, "flat"),
        (RAW, lambda x: 0 * x + x[0], "flat"),
        (RAW, lambda x: 0 * x + 4095, "railed"),
        (RAW, lambda x: 4094 + 5 * jitter(x), "railed"),
        (RAW, lambda x: np.clip(2048 + 200 * (x - 2048), 0, 4095), "railed"),
        (RAW, lambda x: 2048 + 20 * (x - 2048), "too_strong"),
        (RAW, lambda x: x + hum(x), "too_strong"),
        (RAW, lambda x: x / 1000, "too_weak"),
        (RAW, lambda x: 2048 + jitter(x), "too_weak"),
        (ENVELOPE, lambda x: 0 * x, "flat"),
        (ENVELOPE, lambda x: 0 * x + 0.4, "flat"),
        (ENVELOPE, lambda x: 0 * x + 5, "railed"),
        (ENVELOPE, lambda x: 10 * x, "too_strong"),
        (ENVELOPE, lambda x: x / 1e6, "too_weak"),
    ],
)
def test_a_fault_is_named_within_half_a_second_and_stands(conditioning, spoil, verdict):
    signal = counts if conditioning is RAW else envelope
    limits, samples = measure_limits([signal(20, 0)], conditioning), signal(1.5, 1)
    onset = round(0.51 * conditioning.rate_hz)
    samples[onset:] = spoil(samples[onset:])
    found = faults(conditioning, limits, samples)
    assert 0.51 <= found[0][0] <= 0.92
    assert np.diff([at for at, *_ in found]).max() < 0.011
    assert found[-1] == (1.5, 0, verdict)


@pytest.mark.parametrize(
    ("conditioning", "change"),
    [
        (RAW, lambda x: 2048 + 3.5 * (x - 2048)),
        (RAW, lambda x: 2048 + (x - 2048) / 5),
        (RAW, lambda x: x + 30_000),
        (RAW, lambda x: x + 1500 * np.sin(np.arange(len(x))[:, None] / 150)),
        (RAW, lambda x: 1500 + (x - 2048) / 5 + 1200 * (np.arange(len(x))[:, None] > 2600)),
        (RAW, lambda x: np.clip(2048 + 3 * (x - 2048), 0, 4095)),
        (ENVELOPE, lambda x: 3.5 * x),
        (ENVELOPE, lambda x: x / 5),
        (ENVELOPE, lambda x: 0 * x + FLOOR),
        (ENVELOPE, lambda x: 0 * x + 2 * FLOOR),
    ],
)
def test_strong_contractions_offsets_and_long_rests_are_no_fault(conditioning, change):
    signal = counts if conditioning is RAW else envelope
    limits = measure_limits([signal(20, 0)], conditioning)
    assert faults(conditioning, limits, change(signal(8, 1))) == []


def test_what_was_normal_in_calibration_stays_normal():
    saturating = np.minimum(envelope(20, 0), 0.5)
    assert faults(ENVELOPE, measure_limits([saturating], ENVELOPE), saturating) == []
    gated = np.where(np.arange(8000)[:, None] % 2000 < 1000, 2048, counts(8, 0))
    assert faults(RAW, measure_limits([gated], RAW), gated) == []


def test_a_dropout_in_calibration_does_not_excuse_a_dead_electrode():
    calibration = counts(60, 0)
    calibration[5000:5500] = 2048
    assert faults(RAW, measure_limits([calibration], RAW), np.full((500, 1), 2048.0))


def test_constant_or_very_short_calibrations_give_limits():
    assert measure_limits([np.ones((2000, 1))], RAW)[0].strong is None
    assert measure_limits([counts(0.05, 0)], RAW)[0].strong is None


def test_no_false_alarm_on_any_channel_of_any_real_case(real_data):
    def trials(path):
        header = np.array(path.read_text().partition("\n")[0].split(","))
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        steps = np.diff(table[:, 0])
        emg = table[:, np.char.startswith(header, "emg_")]
        return np.split(emg, np.flatnonzero(steps > 0.1) + 1), round(1 / np.median(steps))

    cases = sorted((real_data / "cases").iterdir())
    assert cases
    for case in cases:
        calibration, rate_hz = trials(case / "train.csv")
        conditioning = ENVELOPE if rate_hz == 100 else small_model(float(rate_hz)).conditioning
        limits = measure_limits(calibration, conditioning)
        test = np.concatenate(trials(case / "test.csv")[0])
        for gain in (0.5, 1, 2):
            assert faults(conditioning, limits, gain * test) == [], (case.name, gain)
