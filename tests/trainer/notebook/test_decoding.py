"""The streaming decoder and the kernels' arrays, against the law that the daemon runs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import msafe
from msafe_runtime.law.position import PositionLaw as Law

RELEASED = Path(__file__).parents[2] / "released/v1"


def stream(decoder, emg, sizes):
    cuts = np.cumsum(np.resize(sizes, len(emg)))
    steps = [decoder.push(chunk) for chunk in np.split(emg, cuts[cuts < len(emg)])]
    return [
        np.concatenate([getattr(s, f) for s in steps]) for f in ("time", "velocity", "position")
    ]


@pytest.mark.parametrize("columns", ["all", "the model's", "named"])
def test_any_chunks_decode_as_predict_does(trained, fresh, columns):
    model, part = trained.model, fresh.between(0, 6)
    (trial,) = part.trials
    labels = {"all": part.channels, "the model's": model.labels, "named": part.channels[::-1]}
    emg = trial.emg[:, [part.channels.index(label) for label in labels[columns]]]
    decoder = msafe.Decoder(model, channels=labels["named"] if columns == "named" else None)
    decoder.push(emg[:777])
    decoder.reset(trial.position[0])
    time, velocity, position = stream(decoder, emg, [1, 0, 7, 64, 300])
    whole = msafe.predict(model, part)
    assert np.ptp(position) > 10
    np.testing.assert_allclose(time, whole.time - trial.time[0], atol=1e-9)
    np.testing.assert_allclose(velocity, whole.velocity, atol=1e-6)
    np.testing.assert_allclose(position, whole.position, atol=1e-6)
    np.testing.assert_array_equal(decoder.position, position[-1])


def test_a_measured_position_replaces_the_integral(trained, fresh):
    decoder, joint = msafe.Decoder(trained.model), trained.model.joints[0]
    rest = decoder.position
    decoder.push(fresh.trials[0].emg[0], [joint.high, np.nan])
    assert decoder.position == pytest.approx([joint.high, rest[1]])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_sample_that_is_not_finite_stops_the_joints_until_the_window_refills(trained, fresh, bad):
    decoder, emg = msafe.Decoder(trained.model), fresh.trials[0].emg
    whole = msafe.predict(trained.model, replace(fresh, trials=fresh.trials[:1]))
    moving = round(whole.time[np.abs(whole.velocity).max(axis=1).argmax()] * fresh.rate_hz)
    decoder.push(emg[:moving])
    assert decoder.velocity.any()
    before, stopped = decoder.position, decoder.push(np.full(emg.shape[1], bad))
    assert (stopped.velocity.tolist(), decoder.ready) == ([[0, 0]], False)
    assert "not finite" in stopped.notes[0]
    np.testing.assert_array_equal(decoder.position, before)
    after = decoder.push(emg[moving:])
    assert not after.velocity[:5].any()
    assert after.velocity.any()
    assert np.isfinite(after.position).all()


def test_wrong_columns_and_rates_are_refused(trained, fresh):
    with pytest.raises(msafe.MsafeError, match=r"shape \(samples, \d+ or 16\), not \(16, 50\)"):
        msafe.Decoder(trained.model).push(fresh.trials[0].emg[:50].T)
    with pytest.raises(msafe.MsafeError, match="needs the channels"):
        msafe.Decoder(trained.model, channels=["a", "b"])
    with pytest.raises(msafe.MsafeError, match="not a rate of 100 Hz"):
        msafe.Decoder(trained.model, 100)


def test_the_kernels_arrays_give_the_laws_response():
    model = msafe.load_model(RELEASED / "paper.msafe")
    found = msafe.kernels(model, lags=2000, positions=5)
    assert found.values.shape == (len(model.joints), len(model.sensors), 2000, 5)
    time = np.arange(200) / 100
    seen = np.random.default_rng(0).random((len(time), len(model.sensors)))
    scales = np.array([sensor.scale for sensor in model.sensors])
    law, idle = Law(model, 100), Law(model, 100)
    for row in seen:
        law.push(row ** (1 / model.compression) * scales)
        idle.push(0 * row)
    past = {
        sensor: np.interp(time[-1] - found.lag_s, time, own)
        for sensor, own in zip(found.sensors, seen.T, strict=True)
    }
    for place, joint in enumerate(found.joints):
        response = sum(past[sensor] @ found[joint, sensor] / 2000 for sensor in found.sensors)
        expected = [law.response(place, z) - idle.response(place, z) for z in found.position]
        np.testing.assert_allclose(response, expected, atol=0.02 * np.abs(expected).max())
