"""Choose the electrodes by MSAFE, with every movement as a response and an electrode as a group."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import fdtrc

from msafe_protocol.errors import MsafeError
from msafe_protocol.velocity import GRIP
from msafe_runtime.arrays import Bools, Floats, Ints
from msafe_runtime.law.bases import build_basis
from msafe_trainer.method.design import distinct_sensors
from msafe_trainer.method.multiresponse import MultiResponseLasso
from msafe_trainer.method.penalty import Modes
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.gestures import stretches
from msafe_trainer.training.steering.examples import Examples, gains

MOST_SENSORS = 8
_ROWS, _PIECES, _PHI, _FLOOR, _LEAST_EFFORT = 3000, 4, 1e-2, 0.02, 0.3
# An electrode is dropped only while no movement loses more than this share of its recognition.
# Where the weakest movement is recognised less than _WEAK, that share shrinks in proportion.
TOLERANCE, _WEAK = 0.05, 0.5
_SIGNIFICANCE, _LEAST_REPEATS = 0.005, 8
_SHORTLIST, _REQUIRED_WEIGHT = 12, 0.01
# The path goes on to this many more channels than are wanted, since the first in are not always
# the best together. A channel that was left out may return, as if it had this share of a kernel.
_BEYOND, _LEAST_NORM = 2, 0.1


@dataclass(frozen=True)
class Selection:
    """sets: the best channels of each number, smallest first. chosen: one of them.

    weakest: for each set, the share of its weakest movement that a linear classifier recognises.
    stages: the kernels' norms after each stage of MSAFE, toward the chosen set.
    """

    sets: list[tuple[int, ...]]
    weakest: list[float]
    chosen: tuple[int, ...]
    stages: list[dict[int, float]]


class SelectionRows:
    """Varied rows of the steady gestures.

    lags: (rows, channels, modes), the log envelope against the time basis, in coordinates where the
        kernels' penalty is the plain norm. level: (rows, channels), its mean.
    relevant: (channels,), whether it follows the gestures from one repetition to the next.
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
        self.label, self.relevant = mixture.label, _relevant(signals, examples)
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


def _relevant(signals: Signals, examples: Examples) -> Bools:
    """An F test of the amplitude against each gesture's effort, in which a hold counts once.

    A channel's slow drift could otherwise tell a few contractions apart.
    """
    gestures = examples.gestures
    held = np.where(gestures.steady & (examples.weights > 0), gestures.label, -1)
    holds = [run for run in stretches(signals, held) if held[run.start] >= 0]
    levels = np.array([signals.envelope[run].mean(axis=0) for run in holds]) / signals.scales
    logs, labels = np.log(levels.clip(0) + _FLOOR), held[[run.start for run in holds]]
    members = labels[:, None] == np.unique(labels)
    efforts = np.array([abs(gestures.effort[run]).max(axis=1).mean() for run in holds])
    design = members * efforts[:, None]
    design[:, 0] = 1
    means = design @ np.linalg.lstsq(design, logs)[0]
    between, within = design.shape[1] - 1, len(holds) - design.shape[1]
    if within < _LEAST_REPEATS:
        return np.ones(len(signals.channels), dtype=bool)
    ratio = means.var(axis=0) * within / np.maximum((logs - means).var(axis=0) * between, 1e-12)
    return np.asarray(fdtrc(between, within, ratio) < _SIGNIFICANCE)


def select(
    rows: SelectionRows,
    stages: int,
    required: Sequence[int],
    max_sensors: int | None,
    fewest: int = 1,
) -> Selection:
    """fewest: the smallest set to try."""
    usable = distinct_sensors(rows.lags.transpose(1, 0, 2), np.array(required, dtype=np.intp))
    if not len(usable):
        raise MsafeError("every EMG channel is constant. Check --emg and the electrodes.")
    if (relevant := rows.relevant[usable] | np.isin(usable, required)).sum() >= 2:
        usable = usable[relevant]
    most = min(max_sensors or max(MOST_SENSORS, len(required)), len(usable))
    msafe = _Stages(rows, usable, required)
    shortlist = msafe.keep(np.arange(len(usable)), max(_SHORTLIST, 2 * most), stages)[-1]
    runs = [
        msafe.keep(np.array([*shortlist]), size, stages)
        for size in range(min(max(len(required), fewest), most), most + 1)
    ]
    best = [max(run, key=lambda stage: msafe.recognised(*stage).min()) for run in runs]
    shares = np.array([msafe.recognised(*stage) for stage in best])
    loss = (1 - shares / np.maximum(shares[-1], 1e-9)).max(axis=1)
    enough = int(np.argmax(loss <= TOLERANCE * min(shares[-1].min() / _WEAK, 1) ** 2))
    sets = [tuple(usable[sorted(stage)].tolist()) for stage in best]
    named = [
        {int(usable[k]): norm for k, norm in stage.items()} for stage in (shortlist, best[enough])
    ]
    return Selection(sets, shares.min(axis=1).tolist(), sets[enough], named)


class _Stages:
    """Multistage adaptive group lasso on the usable channels, which it numbers from 0."""

    def __init__(self, rows: SelectionRows, usable: Ints, required: Sequence[int]) -> None:
        lags, responses = rows.lags[:, usable], rows.makes[rows.label].astype(float)
        design = (lags - lags.mean(axis=0)).reshape(len(lags), -1)
        responses /= np.maximum(responses.std(axis=0), 1e-9)
        self._gram = (design.T @ design / len(lags)).reshape(2 * lags.shape[1:])
        self._moments = (design.T @ responses / len(lags)).reshape(*lags.shape[1:], -1)
        self._required = np.isin(usable, required)
        self._recognised = cache(lambda kept: rows.recognised(usable[[*kept]].tolist()))

    def recognised(self, *kept: int) -> Floats:
        return self._recognised(tuple(sorted(kept)))

    def keep(self, among: Ints, size: int, stages: int) -> list[dict[int, float]]:
        """After each stage, the `size` channels with the largest kernels, and their norms.

        The next stage weighs a channel by its kernels, and a movement by how often it is missed.
        """
        gram, moments, required = (
            self._gram[among][:, :, among],
            self._moments[among],
            self._required[among],
        )
        weights, emphasis, found = np.ones(len(among)), np.ones(moments.shape[2]), []
        for _ in range(stages if size < len(among) else 1):
            lasso = MultiResponseLasso(gram, moments * np.sqrt(emphasis))
            norms = lasso.path(
                np.where(required, _REQUIRED_WEIGHT * weights.min(), weights), size + _BEYOND
            )
            kept = np.argsort(np.where(required, -np.inf, -norms), kind="stable")[:size]
            found.append(dict(zip(among[kept].tolist(), norms[kept].tolist(), strict=True)))
            weights = 1 / (norms + _LEAST_NORM * norms.max() + 1e-12)
            missed = 1.02 - self.recognised(*found[-1])
            emphasis *= missed / missed.mean()
        return found


def substitutes(rows: SelectionRows, chosen: Sequence[int]) -> dict[int, int]:
    """For each chosen channel, another that could take its place at little loss, if any."""
    others = [
        k for k in range(rows.level.shape[1]) if k not in chosen and rows.level[:, k].std() > 0
    ]
    least, found = rows.recognised(chosen).min() * (1 - TOLERANCE / 2), {}
    for channel in chosen if others else ():
        likeness = np.corrcoef(rows.level[:, [channel, *others]].T)[0, 1:]
        other = others[int(likeness.argmax())]
        if rows.recognised([other if k == channel else k for k in chosen]).min() >= least:
            found[channel] = other
    return found
