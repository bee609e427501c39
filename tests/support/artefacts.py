"""Simulated artefacts, drawn at random, to add to any EMG.

Each takes (emg, model, random, at_s) and returns the spoilt EMG and when the artefact ends.
emg: (samples, the model's sensors).
"""

import numpy as np


def _times(emg, model, at_s):
    return np.arange(len(emg)) / model.conditioning.rate_hz - at_s


def _scales(model):
    return np.array([sensor.scale for sensor in model.sensors])


def _log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def _interfere(emg, model, random, at_s, wave):
    """wave: about 1 for a strong contraction's swing. The electrodes take it up unequally.

    An envelope sensor rectifies and smooths it, so there it is a step on every electrode.
    """
    times, seconds = _times(emg, model, at_s), random.uniform(0.3, 2)
    during, gains = (times >= 0) & (times < seconds), random.uniform(0.6, 1.4, emg.shape[1])
    if model.conditioning.kind == "raw":
        gains *= random.choice([-1, 1], len(gains)) * 3 * _scales(model).mean()
        return emg + np.outer(during * wave(times), gains), at_s + seconds
    since = np.maximum([times, times - seconds], 0) / random.uniform(0.005, 0.05)
    step = np.diff(np.exp(-since), axis=0)[0] * _log_uniform(random, 0.1, 1)
    return emg + np.outer(step, gains**0.25 * _scales(model).mean()), at_s + seconds


def stimulator(emg, model, random, at_s):
    """5 to 120 pulses a second, of one or two phases, each at least a sample long."""
    rate_hz, size = model.conditioning.rate_hz, _log_uniform(random, 1, 10)
    hz = _log_uniform(random, 5, min(120, rate_hz / 4))
    width_s, second = max(random.uniform(0.0002, 0.001), 1 / rate_hz), random.choice([0, -1])

    def wave(times):
        phases = (times + 1e-7) % (1 / hz) // width_s
        return size * ((phases == 0) + second * (phases == 1))

    return _interfere(emg, model, random, at_s, wave)


def phone(emg, model, random, at_s):
    """GSM's bursts, or another radio's, sampled as they are or through an anti-aliasing filter."""
    hz, size = random.choice([1300 / 6, 216.7, 100, 136]), _log_uniform(random, 0.3, 3)
    duty = random.choice([0.125, 0.125, 0.25])
    orders = np.arange(1, 0.45 * model.conditioning.rate_hz / hz)
    filtered = len(orders) and random.random() < 0.5

    def wave(times):
        if not filtered:
            return size * ((times * hz % 1 < duty) - duty)
        harmonics = np.cos(2 * np.pi * hz * np.outer(times, orders))
        return size * harmonics @ (2 * duty * np.sinc(orders * duty))

    return _interfere(emg, model, random, at_s, wave)


def cough(emg, model, random, at_s):
    """Every muscle tenses for 0.2 to 0.6 s, by 10 to 50% of a strong contraction."""
    seconds, share = random.uniform(0.2, 0.6), random.uniform(0.1, 0.5)
    swell = np.sin(np.pi * (_times(emg, model, at_s) / seconds).clip(0, 1))
    added = np.outer(swell, share * _scales(model) * random.uniform(0.85, 1.15, emg.shape[1]))
    if model.conditioning.kind == "raw":
        added *= 1.4 * random.standard_normal(emg.shape)
    return emg + added, at_s + seconds


def lifted(emg, model, random, at_s):
    """One raw electrode gives only hum, of a quarter of its range or more, and may clip."""
    times, seconds = _times(emg, model, at_s), random.uniform(0.3, 2)
    during, column = (times >= 0) & (times < seconds), random.integers(emg.shape[1])
    limits, hz = model.sensors[column].limits, random.choice([50, 60]) + random.uniform(-0.2, 0.2)
    hum = _log_uniform(random, 0.25, 4) * np.sin(2 * np.pi * hz * times + random.uniform(0, 7))
    hum = (hum + random.normal(0, 0.003, len(hum))).clip(-1, 1) * (limits.high - limits.low) / 2
    spoilt = emg.copy()
    spoilt[during, column] = (limits.low + limits.high) / 2 + hum[during]
    return spoilt, at_s + seconds
