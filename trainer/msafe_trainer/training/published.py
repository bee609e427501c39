"""`--preset paper`: the published protocol on every joint, with none of our additions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from msafe_runtime.arrays import Floats
from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.position import dense_kernels
from msafe_runtime.law.window import RAMP_S, compress
from msafe_trainer.judging.baseline import fit_plain
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.judging.evidence import JointResult, Scores
from msafe_trainer.judging.figures import score_whole
from msafe_trainer.method.paper import PaperFit, fit_kernels, fit_problem, pose
from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.progress import Progress, part
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.detection import RAW_SMOOTH_HZ
from msafe_trainer.signals.envelope import Signals, smoothed
from msafe_trainer.training.fitted import FittedModel
from msafe_trainer.training.kernels.export import JointFit, build_model
from msafe_trainer.training.kernels.features import Shape


def paper_signals(signals: Signals) -> tuple[Signals, float | None]:
    """The signals as the preset sees them, and their smoothing: raw EMG gets the usual one."""
    if signals.conditioning.kind == "envelope":
        return signals, None
    parts = [
        smoothed(signals.envelope[t], RAW_SMOOTH_HZ, signals.rate_hz) for t in signals.trials()
    ]
    return replace(signals, envelope=np.vstack(parts)), RAW_SMOOTH_HZ


class KernelsAlone(ModelDecoder):
    """The decoder's results on the preset's models, with every window's integrals taken at once.

    Those models have no gate, dead band or offset, so only the position has to be stepped.
    """

    def run(
        self, envelope: Floats, starts: Sequence[Floats], given: Sequence[Floats]
    ) -> tuple[Floats, Floats]:
        model, rate_hz = self.model, self.signals.rate_hz
        taps = build_basis(model.time_basis).taps(model.window_s, rate_hz)
        if model.response != "velocity" or len(envelope) < len(taps):
            return super().run(envelope, starts, given)
        own = envelope[:, [self.signals.channels.index(label) for label in model.labels]]
        own = smoothed(own, model.conditioning.smooth_hz, rate_hz)
        seen = compress(own, np.array([sensor.scale for sensor in model.sensors]), 1)
        lags = np.zeros((*seen.shape, taps.shape[1]))
        lags[len(taps) - 1 :] = sliding_window_view(seen, len(taps), axis=0) @ taps[::-1]
        ramp = ((np.arange(len(seen)) + 2 - len(taps)) / (RAMP_S * rate_hz)).clip(0, 1)
        basis = build_basis(model.position_basis)
        result = np.empty((2, len(starts), len(seen), len(model.joints)))
        for index, joint in enumerate(model.joints):
            weights = np.tensordot(lags, dense_kernels(model, joint))
            cubics = np.tensordot(weights, basis.pieces, (1, 2))
            for hand, (start, known) in enumerate(zip(starts, given, strict=True)):
                result[:, hand, :, index] = _steps(
                    cubics, ramp, known[:, index], start[index], joint.max_speed, rate_hz
                )
        return result[0], result[1]


def _steps(
    cubics: Floats, ramp: Floats, known: Floats, start: float, fastest: float, rate_hz: float
) -> tuple[Floats, Floats]:
    """The velocities and the positions. cubics: (rows, pieces, 4), on equal pieces of 0…1."""
    if not np.isnan(known).any():
        return _at_known_positions(cubics, ramp, known, fastest, rate_hz), known
    pieces, values = cubics.shape[1], cubics.ravel().data
    z, velocities, positions = min(max(float(start), 0.0), 1.0), [], []
    # Comparisons take a third of the time of `min` and `max`.
    for row, (share, measured) in enumerate(zip(ramp.tolist(), known.tolist(), strict=True)):
        free = measured != measured
        z = z if free else measured
        z = 0.0 if z < 0 else 1.0 if z > 1 else z
        piece = int(z * pieces) if z < 1 else pieces - 1
        u, at = z * pieces - piece, 4 * (row * pieces + piece)
        v = values[at] + u * (values[at + 1] + u * (values[at + 2] + u * values[at + 3]))
        moved = z + share * (fastest if v > fastest else -fastest if v < -fastest else v) / rate_hz
        moved = 0.0 if moved < 0 else 1.0 if moved > 1 else moved
        velocities.append((moved - z) * rate_hz)
        z = moved if free else measured
        positions.append(z)
    return np.array(velocities), np.array(positions)


def _at_known_positions(
    cubics: Floats, ramp: Floats, known: Floats, fastest: float, rate_hz: float
) -> Floats:
    pieces, z = cubics.shape[1], known.clip(0, 1)
    piece = np.minimum((z * pieces).astype(int), pieces - 1)
    v = np.polyval(cubics[np.arange(len(z)), piece].T[::-1], z * pieces - piece)
    return np.asarray(((z + ramp * v.clip(-fastest, fastest) / rate_hz).clip(0, 1) - z) * rate_hz)


def train_published(
    recording: Recording,
    signals: Signals,
    method: MethodSettings,
    required: Sequence[int],
    max_sensors: int | None,
    progress: Progress,
) -> FittedModel:
    seen, smooth_hz = paper_signals(signals)
    count = len(signals.joints)
    problems = [pose(seen, joint, method) for joint in range(count)]
    found = [
        fit_problem(problem, part(progress, index / count, (index + 1) / count), required=required)
        for index, problem in enumerate(problems)
    ]
    rankings = [_ranking(fit) for fit in found]
    # Each joint's strongest sensor comes before any joint's second.
    turns = sorted((rank, k) for ranking in rankings for rank, k in enumerate(ranking))
    allowed = list(dict.fromkeys([*required, *(k for _, k in turns)]))[:max_sensors]

    fits = []
    for joint, (problem, fit, ranking) in enumerate(zip(problems, found, rankings, strict=True)):
        channels = tuple(sorted({*ranking} & {*allowed} or allowed))
        ridge = fit.ridge if channels == fit.channels else fit_kernels(problem, channels)
        fits.append(JointFit(channels, ridge.coefficients, _rest(signals, joint, channels)))
    model = build_model(recording, seen, method, Shape(method.window_s, 1.0, smooth_hz), fits)

    scores, scorer = score_whole(KernelsAlone(model, signals), signals, model)
    joints = [
        JointResult(
            name=joint.name,
            sensors=tuple(kernel.sensor for kernel in joint.kernels),
            scores=Scores(),
            baseline=Scores(),
            trace=scorer.trace(index),
            in_sample=in_sample,
            stages=tuple(
                {signals.channels[k]: norm for k, norm in zip(stage.kept, stage.norms, strict=True)}
                for stage in fit.stages
            ),
            warnings=() if fit.channels else (_NOTHING,),
        )
        for index, (joint, fit, in_sample) in enumerate(
            zip(model.joints, found, scores, strict=True)
        )
    ]
    return FittedModel(
        model=model,
        joints=joints,
        plain=fit_plain(signals, list(signals.trials())).weights,
        chosen={
            name: [
                {"lambda": s.lam, "phi_t": s.phi_t, "phi_z": s.phi_z, "cv_mse": s.cv_mse}
                for s in fit.stages
            ]
            for name, fit in zip(signals.joints, found, strict=True)
        },
        unconverged=sum(fit.unconverged for fit in found),
    )


_NOTHING = (
    "No channel predicts it better than none, so the nearest miss was kept. Check that electrodes "
    "lie over its muscles."
)


def _ranking(fit: PaperFit) -> list[int]:
    """The selected channels, strongest first; if there are none, the one that came closest."""
    last = fit.stages[-1]
    return [last.kept[index] for index in np.argsort(last.norms)[::-1]] or [last.order[0]]


def _rest(signals: Signals, joint: int, channels: Sequence[int]) -> float:
    """The median position over the quietest third of the recording."""
    known = np.isfinite(signals.position[:, joint])
    activity = (signals.envelope / signals.scales)[known][:, channels].sum(axis=1)
    calm = signals.position[known, joint][activity <= np.quantile(activity, 1 / 3)]
    return float(np.clip(np.median(calm), 0, 1))
