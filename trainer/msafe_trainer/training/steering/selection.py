"""Choose the electrodes by MSAFE, with every movement as a response and an electrode as a group."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.velocity import GRIP
from msafe_runtime.arrays import Bools, Floats
from msafe_runtime.law.bases import build_basis
from msafe_trainer.method.design import distinct_sensors
from msafe_trainer.method.multiresponse import MultiResponseLasso
from msafe_trainer.method.penalty import Modes
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.training.steering.examples import Examples, gains

MOST_SENSORS = 8
_ROWS, _PIECES, _PHI, _FLOOR, _LEAST_EFFORT = 3000, 4, 1e-2, 0.02, 0.3
# An electrode is dropped only while the weakest movement loses less recognition than this.
TOLERANCE = 0.04
_EMPHASIS = 1.0


@dataclass(frozen=True)
class Selection:
    """sets: the best channels of each number, smallest first. chosen: one of them.

    weakest: for each set, the share of its weakest movement that a linear classifier recognises.
    stages: the kernels' norms after each stage of MSAFE.
    """

    sets: list[tuple[int, ...]]
    weakest: list[float]
    chosen: tuple[int, ...]
    stages: list[dict[int, float]]


class SelectionRows:
    """Varied rows of the steady gestures.

    lags: (rows, channels, modes), the log envelope against the time basis, in coordinates where the
        kernels' penalty is the plain norm. level: (rows, channels), its mean.
    makes: (taught, responses), whether a gesture makes a movement, or a grasp.
    """

    def __init__(self, signals: Signals, examples: Examples, method: MethodSettings) -> None:
        random, basis = np.random.default_rng(0), build_basis(method.time_basis)
        mixture = examples.mix(examples.labels(_ROWS, random), random, _LEAST_EFFORT)
        # One step's envelope is too noisy for a logarithm, so the window is averaged in pieces.
        length = max(round(method.window_s * signals.rate_hz / _PIECES), 1)
        rows, where = np.unique(mixture.sources, return_inverse=True)
        edges = np.maximum(rows[:, None] + 1 - length * np.arange(_PIECES + 1), 0)
        totals = np.cumsum(
            np.pad(signals.envelope.clip(0) / signals.scales, ((1, 0), (0, 0))), axis=0
        )
        means = (-np.diff(totals[edges], axis=1).mT / length).astype(np.float32)
        own = np.sqrt(mixture._replace(sources=where.reshape(3, -1)).of(means**2))
        logs = np.log(own * gains(mixture, own.shape[1], random)[..., None] + _FLOOR).astype(float)
        modes, lags = Modes.of(basis), (np.arange(16 * _PIECES) + 0.5) / (16 * _PIECES)
        integrals = basis.evaluate(lags).reshape(_PIECES, 16, -1).mean(axis=1) / _PIECES
        whitened = integrals @ modes.vectors / np.sqrt(1 + _PHI * modes.roughness)
        directions, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
        self.lags, self.level = logs @ (directions * sizes), logs.mean(axis=2)
        self.label = mixture.label
        taught = examples.gestures.taught
        parts = [
            [
                (m, g.grasp if m[1] > 0 and signals.joints[m[0]] == GRIP else None)
                for m in g.movements
            ]
            for g in taught
        ]
        responses = list(dict.fromkeys(part for k in examples.present for part in parts[k]))
        self.makes: Bools = np.array([[each in own for each in responses] for own in parts])

    def recognised(self, channels: Sequence[int]) -> Floats:
        """(responses,) how surely linear discriminant analysis on those channels finds each."""
        x, labels = self.level[:, [*channels]], np.unique(self.label)
        members = self.label == labels[:, None]
        centres = members @ x / members.sum(axis=1, keepdims=True)
        offsets = x - members.T @ centres
        pooled = offsets.T @ offsets / len(x)
        weights = np.linalg.solve(pooled + 1e-6 * np.eye(len(pooled)), centres.T)
        logits = x @ weights - (centres * weights.T).sum(axis=1) / 2
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        found, made = (
            odds @ self.makes[labels] / odds.sum(axis=1, keepdims=True),
            self.makes[self.label],
        )
        return np.asarray((found * made).sum(axis=0) / np.maximum(made.sum(axis=0), 1))


def select(
    rows: SelectionRows, stages: int, required: Sequence[int], max_sensors: int | None
) -> Selection:
    usable = distinct_sensors(rows.lags.transpose(1, 0, 2), np.array(required, dtype=np.intp))
    if not len(usable):
        raise MsafeError("every EMG channel is constant. Check --emg and the electrodes.")
    most = min(max_sensors or max(MOST_SENSORS, len(required)), len(usable))
    design = rows.lags[:, usable] - rows.lags[:, usable].mean(axis=0)
    responses = rows.makes[rows.label].astype(float)
    responses = (responses - responses.mean(axis=0)) / np.maximum(responses.std(axis=0), 1e-9)
    lasso, needed = MultiResponseLasso(design, responses), np.isin(usable, required)
    kept, weights, emphasis = (
        np.arange(len(usable)),
        np.ones(len(usable)),
        np.ones(responses.shape[1]),
    )
    norms_by_stage: list[dict[int, float]] = []
    sets: list[tuple[int, ...]] = []
    # Each stage weighs a sensor by its last kernels, and a movement by how often it is missed.
    sizes = np.unique(np.geomspace(most, max(len(usable) // 2, most), stages).round().astype(int))[
        ::-1
    ].tolist()
    for size in [*sizes[:-1], *range(most, max(len(required), 1) - 1, -1)]:
        if len(kept) > size:
            norms = lasso.path(np.where(needed, 1e-3 * weights.min(), weights), emphasis, size)
            kept = np.sort(np.argsort(np.where(needed, -np.inf, -norms), kind="stable")[:size])
            norms_by_stage.append({int(usable[k]): float(norms[k]) for k in kept})
            weights = np.full(len(usable), np.inf)
            weights[kept] = 1 / np.maximum(norms[kept], 1e-3 * norms.max())
        missed = 1.02 - rows.recognised(usable[kept].tolist())
        emphasis = (missed / missed.mean()) ** _EMPHASIS
        if size <= most:
            sets.insert(0, tuple(usable[kept].tolist()))
    weakest = [float(rows.recognised(own).min()) for own in sets]
    enough = [
        own for own, share in zip(sets, weakest, strict=True) if share >= max(weakest) - TOLERANCE
    ]
    return Selection(sets, weakest, enough[0], norms_by_stage)


def substitutes(rows: SelectionRows, chosen: Sequence[int]) -> dict[int, int]:
    """For each chosen channel, another that could take its place at little loss, if any."""
    others = [
        k for k in range(rows.level.shape[1]) if k not in chosen and rows.level[:, k].std() > 0
    ]
    least, found = rows.recognised(chosen).min() - TOLERANCE / 2, {}
    for channel in chosen if others else ():
        likeness = np.corrcoef(rows.level[:, [channel, *others]].T)[0, 1:]
        other = others[int(likeness.argmax())]
        if rows.recognised([other if k == channel else k for k in chosen]).min() >= least:
            found[channel] = other
    return found
