"""The forearm as a stream: effort goes in, raw EMG and the true position come out."""

import math
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from msafe_protocol.errors import MsafeError
from msafe_runtime.arrays import Floats
from msafe_trainer.simulation.electrodes import (
    COMPARTMENTS_CM,
    DIGIT_MUSCLES,
    DRIVING_MUSCLES,
    MUSCLES,
    Electrodes,
    digit_shares,
)
from msafe_trainer.simulation.limb import ALL_JOINTS, CO_CONTRACTION, JOINTS, Mechanics

TICK_RATE_HZ = 200.0
RESTING_TONE = 0.006
POSTURAL_TONE = 0.025
WRIST_BRACING = 0.08
MOTOR_NOISE = 0.08
AMPLIFIER_NOISE_UV = 3.0


class _Noise:
    """Filtered Gaussian noise of unit variance, the same however its draws are split."""

    def __init__(self, sections: Floats, columns: int, random: np.random.Generator) -> None:
        from scipy import signal

        self._filter = partial(signal.sosfilt, sections, axis=0)
        self._random = random
        self._state = np.zeros((len(sections), 2, columns))
        self._scale = 1 / np.linalg.norm(self._filter(signal.unit_impulse(4096)))

    def draw(self, count: int) -> Floats:
        white = self._random.standard_normal((count, self._state.shape[-1]))
        noise, self._state = self._filter(white, zi=self._state)
        return np.asarray(noise * self._scale)


class Arm:
    """A forearm with a finger and a wrist joint. The seed sets its noise, never its anatomy.

    With more `joints` it has spare ones too, whose muscles are silent until they are used.
    grasp: set it to a joint's number and a grasp's name, and that joint closes in that grasp.
    """

    def __init__(
        self,
        seed: int = 0,
        rate_hz: float = 1000.0,
        electrodes: Electrodes | None = None,
        joints: int = len(JOINTS),
    ) -> None:
        # It takes most of a second to load, which a command's --help should not wait for.
        from scipy import signal

        if not 200 <= rate_hz <= 10_000:
            raise MsafeError(f"the simulated rate must be 200 to 10000 Hz, not {rate_hz:g}")
        self.rate_hz = float(rate_hz)
        self.electrodes = electrodes = electrodes or Electrodes()
        self.grasp: tuple[int, str] | None = None
        self._tick = round(rate_hz / TICK_RATE_HZ)
        tick_hz = rate_hz / self._tick
        self._joints = [Mechanics(joint, 1 / tick_hz) for joint in ALL_JOINTS[:joints]]
        self.put_on(electrodes)

        motor, posture, firing, self._amplifier, digits = np.random.default_rng(seed).spawn(5)
        tremor = signal.butter(1, 4.0, fs=tick_hz, output="sos")
        self._motor_noise = _Noise(tremor, 2 * joints, motor)
        sway = signal.butter(2, 0.4, fs=tick_hz, output="sos")
        self._posture = _Noise(sway, len(MUSCLES) + 1 - DRIVING_MUSCLES, posture)
        band_hz = (35.0, min(180.0, 0.45 * rate_hz))
        spectrum = signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos")
        self._firing = _Noise(spectrum, len(self._mixing), firing)
        self._digit_firing = _Noise(spectrum, len(DIGIT_MUSCLES), digits)

        wiring = np.random.default_rng(0).uniform(-1, 1, (electrodes.channels, 5)).T
        self._offset_uv = 200 * wiring[0]
        # The sine and cosine of the mains, then of its third harmonic.
        self._hum_uv = wiring[1:] * np.array([[25.0], [25.0], [3.0], [3.0]])

        self._samples = 0
        self._excitation = np.zeros((1, len(self._mixing) // len(COMPARTMENTS_CM)))
        self._path = np.array([[joint.rest for joint in ALL_JOINTS[:joints]]] * 2)

    def put_on(self, electrodes: Electrodes) -> None:
        """Wear the same channels otherwise from now on: shifted, or with other gains."""
        if electrodes.channels != self.electrodes.channels:
            raise MsafeError(f"this arm wears {self.electrodes.channels} channels, and no others")
        self.electrodes = electrodes
        self._mixing = electrodes.mixing(spare=2 * len(self._joints) - DRIVING_MUSCLES)
        self._digit_mixing = electrodes.digit_mixing()

    def step(self, effort: ArrayLike, samples: int) -> tuple[Floats, Floats]:
        """The next (samples, channels) of raw EMG in µV, and (samples, joints) of position, 0…1.

        effort: (joints,) or (samples, joints), from -1 (full extension) through 0 (relaxed) to 1.
        How a run is split into steps does not change it.
        """
        efforts = np.broadcast_to(np.clip(effort, -1.0, 1.0), (samples, len(self._joints)))
        if samples == 0:
            return np.empty((0, self.electrodes.channels)), np.empty((0, len(self._joints)))
        index = self._samples + np.arange(samples)
        # Row 0 is the tick under way, and each tick that starts in this step adds a row.
        row = index // self._tick - (self._samples - 1) // self._tick
        excitation, path = self._excitation, self._path
        if row[-1] > 0:
            drive = self._drive(efforts[index % self._tick == 0])
            moved = [
                joint.advance(drive[:, 2 * k : 2 * k + 2]) for k, joint in enumerate(self._joints)
            ]
            sway = self._posture.draw(len(drive))
            postural = np.minimum(POSTURAL_TONE * np.exp(0.7 * sway), 1.0)
            fresh = np.hstack([drive[:, :DRIVING_MUSCLES], postural, drive[:, DRIVING_MUSCLES:]])
            excitation = np.vstack([excitation, fresh])
            path = np.vstack([path, np.column_stack(moved)])
        self._samples += samples
        self._excitation, self._path = excitation[-1:], path[-2:]

        elapsed = (index % self._tick / self._tick)[:, None]
        position = path[row] + elapsed * (path[row + 1] - path[row])
        emg = self._emg(excitation[row], index / self.rate_hz)
        if self.grasp:
            joint, name = self.grasp
            digits = np.maximum(efforts[:, [joint]], 0) * digit_shares(name)
            emg += (digits * self._digit_firing.draw(samples)) @ self._digit_mixing
        return emg, position

    def _drive(self, effort: Floats) -> Floats:
        """(ticks, joints) effort → the neural excitation of each joint's flexor and extensor."""
        ticks = len(effort)
        drive = np.maximum(np.stack([effort, -effort], axis=-1).reshape(ticks, -1), 0.0)
        drive += CO_CONTRACTION * drive[:, np.arange(drive.shape[1]) ^ 1]
        drive[:, :DRIVING_MUSCLES] += RESTING_TONE
        # The finger's tendons cross the wrist, so both wrist muscles brace against them.
        drive[:, 2:4] += WRIST_BRACING * np.abs(effort[:, :1])
        drive *= 1 + MOTOR_NOISE * self._motor_noise.draw(ticks)
        return np.asarray(np.clip(drive, 0.0, 1.0))

    def _emg(self, excitation: Floats, time_s: Floats) -> Floats:
        sources = self._firing.draw(len(time_s))
        sources *= np.repeat(excitation, len(COMPARTMENTS_CM), axis=1)
        emg = sources @ self._mixing
        emg += self._amplifier.normal(self._offset_uv, AMPLIFIER_NOISE_UV, emg.shape)
        mains_hz = self.electrodes.mains_hz
        # An amplifier's anti-alias filter removes a harmonic that the rate can't carry.
        harmonics = (1, 3) if 3 * mains_hz < self.rate_hz / 2 else (1,)
        phase = 2 * math.pi * mains_hz * time_s
        waves = np.column_stack([wave(k * phase) for k in harmonics for wave in (np.sin, np.cos)])
        emg += waves @ self._hum_uv[: waves.shape[1]]
        return emg
