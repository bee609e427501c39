"""What a control law gives the C export, and the parts that more than one law needs."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from msafe_protocol.pattern import Matrix
from msafe_runtime.arrays import Floats
from msafe_runtime.law import pattern
from msafe_trainer.embedded.literals import Named, Sections

# Far below what single precision can hold, and far above the rounding of the bases.
NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class LawExport:
    """The law's source is `msafe_law.h` and `msafe_law_state.h`, in c/ under the law's name.

    sizes: what its state's layout depends on. tables: its constants, with PROFILES among them.
    state_words: the four-byte words of its state, beyond the window, familiarity and grasp.
    multiply_adds, libm_calls: per control step, beyond the filters, the window and the network.
    """

    sizes: dict[str, int]
    tables: Sections
    state_words: int
    multiply_adds: int
    libm_calls: int


class HasNetwork(Protocol):
    @property
    def floor(self) -> float: ...
    @property
    def amplitude_s(self) -> tuple[float, ...]: ...
    @property
    def layers(self) -> tuple[Matrix, ...]: ...
    @property
    def familiar(self) -> Matrix: ...
    @property
    def radius(self) -> float: ...


def fold_lags(taps: Floats, first: Floats) -> tuple[Floats, Floats]:
    """Kernels as sums of a few shared profiles: taps = weights @ profiles.

    The profiles are orthogonal, so no sum cancels more digits than the kernel itself does.

    taps: (..., window). first: the first profile. Returns (moments, window) and (..., moments).
    """
    rows = taps.reshape(-1, len(first))
    levels = rows @ first / (first @ first)
    _, strengths, shapes = np.linalg.svd(rows - np.outer(levels, first), full_matrices=False)
    shapes = shapes[strengths > NEGLIGIBLE * np.linalg.norm(rows)]
    weights = np.column_stack([levels, rows @ shapes.T])
    return np.vstack([first, shapes]), weights.reshape(*taps.shape[:-1], 1 + len(shapes))


def network_constants(stage: HasNetwork, step_rate_hz: float) -> Named:
    """Those of c/msafe_network.h. NETWORK runs through layers, eights of units, and inputs."""
    layers = [pattern.unpacked(layer) for layer in stage.layers]
    padded = [np.pad(layer, ((0, 0), (0, -layer.shape[1] % 8))) for layer in layers]
    inputs = len(layers[0]) - 1
    return {
        "FLOOR": stage.floor,
        "AMPLITUDE_SHARES": pattern.pole_shares(stage.amplitude_s, step_rate_hz),
        "LAYERS": len(layers),
        "WIDEST": max(inputs, *(layer.shape[1] for layer in padded)),
        "WIDTHS": [inputs, *(layer.shape[1] for layer in layers)],
        "NETWORK": np.vstack([part for m in padded for part in np.hsplit(m, m.shape[1] // 8)]),
        "CENTRES": stage.familiar.rows,
        "FAMILIAR": pattern.unpacked(stage.familiar),
        "RADIUS_SQUARED": stage.radius * stage.radius,
        "FORGIVEN": pattern.FORGIVEN,
        "JUDGE_EVERY": pattern.JUDGE_EVERY,
        "TRUST_FALL": 1 / (pattern.EASE_S * step_rate_hz),
        "TRUST_RISE": 1 / (pattern.RECOVER_S * step_rate_hz),
    }
