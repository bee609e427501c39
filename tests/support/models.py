"""A small hand-built model, for tests that need no training."""

import numpy as np

from msafe_protocol.model import Conditioning, Sensor
from msafe_protocol.position import Kernel, PositionJoint, PositionModel
from msafe_runtime.law.bases import multiscale_spec, spline_spec
from msafe_runtime.safety.health import measure_limits

CHANNELS = tuple(f"emg_{i}" for i in range(1, 7))
DRIVES = {"finger": ("emg_2", "emg_3"), "wrist": ("emg_5", "emg_6")}


def bursts(seconds, rate_hz=1000.0, kind="raw", seed=0):
    """Simulated signal for CHANNELS: each swells and fades at its own pace, up to about 1."""
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    amplitude = 0.1 + np.sin(time * np.linspace(0.9, 2.3, len(CHANNELS)) + seed) ** 2
    noise = random.standard_normal(amplitude.shape)
    return amplitude * (noise if kind == "raw" else 1 + 0.05 * noise)


def small_model(rate_hz=1000.0, kind="raw", **changes):
    """In each pair of DRIVES the first sensor raises the joint and the second lowers it."""
    conditioning = Conditioning(kind="envelope", rate_hz=rate_hz)
    if kind == "raw":
        band_hz = 20, min(450, 0.45 * rate_hz)
        conditioning = Conditioning(
            kind="raw", rate_hz=rate_hz, band_hz=band_hz, notch_hz=(50, 60), smooth_hz=12
        )
    labels = [label for pair in DRIVES.values() for label in pair]
    calibration = bursts(20, rate_hz, kind)[:, [CHANNELS.index(label) for label in labels]]
    limits = measure_limits([calibration], conditioning)
    kernel = np.zeros((16, 10))
    kernel[:4] = np.outer([2.0, 1.0, 0.5, 0.2], np.linspace(1.2, 0.8, 10))
    fields = {
        "channels": CHANNELS,
        "conditioning": conditioning,
        "window_s": 1 / 3,
        "time_basis": multiscale_spec(2),
        "position_basis": spline_spec(10),
        "sensors": [
            Sensor(label=label, scale=1.0, limits=limit)
            for label, limit in zip(labels, limits, strict=True)
        ],
        "joints": [
            PositionJoint(
                name=name,
                column=name,
                low=-30.0,
                high=60.0,
                rest=0.4,
                max_speed=4.0,
                kernels=(
                    Kernel.from_dense(up, kernel.ravel()),
                    Kernel.from_dense(down, -kernel.ravel()),
                ),
                offset=tuple(np.linspace(0.8, -1.2, 10)),
            )
            for name, (up, down) in DRIVES.items()
        ],
    }
    return PositionModel(**fields | changes)
