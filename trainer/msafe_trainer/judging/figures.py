"""The figures that judge a decoder. `docs/training.md` defines each."""

from collections.abc import Iterable

import numpy as np

from msafe_protocol.model import Model
from msafe_protocol.position import PositionModel
from msafe_runtime.arrays import Floats
from msafe_trainer.judging.decoders import ModelDecoder, OfflineDecoder, Run
from msafe_trainer.judging.evidence import Movement, Scores, Trace
from msafe_trainer.judging.probes import NEAR_REST, delays, drifts, resting_rows
from msafe_trainer.signals.envelope import Signals

_LEAD_IN_S = 4.0
AWAY = 0.25


class Scorer:
    """Collects decoded stretches, possibly from several decoders, and scores them together."""

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._response, self._position, self._start = np.full((3, *signals.position.shape), np.nan)

    def add(self, decoder: OfflineDecoder, stretches: Iterable[slice]) -> "Scorer":
        """Score those stretches, less the warm-up, whose window holds EMG from before them.

        Within a trial the free run starts some seconds early. Started on the truth, it would get a
        short stretch half right by standing still.
        """
        signals = self._signals
        skip = round(decoder.warm_up_s * signals.rate_hz)
        runs, places = [], []
        for rows in stretches:
            trial_start = signals.bounds[np.searchsorted(signals.bounds, rows.start, "right") - 1]
            lead = min(rows.start - trial_start, round(_LEAD_IN_S * signals.rate_hz))
            run = slice(rows.start - lead, rows.stop)
            true = signals.position[run]
            released = np.maximum(np.isfinite(true).argmax(0), min(skip, len(true) - 1))
            held = np.arange(len(true))[:, None] <= released
            start = np.nan_to_num(true[0], nan=0.5)
            given = [true, np.where(held, true, np.nan)]
            runs.append(Run(signals.envelope[run], [start, start], given))
            places.append((rows, lead))
            self._start[rows] = true[released, range(len(released))]
        for (rows, lead), (response, position) in zip(places, decoder.run_all(runs), strict=True):
            self._response[rows][skip:] = response[0, lead + skip :]
            self._position[rows][skip:] = position[1, lead + skip :]
        return self

    def trace(self, joint: int) -> Trace:
        signals = self._signals
        return Trace(
            rate_hz=signals.rate_hz,
            true_velocity=signals.velocity[:, joint],
            velocity=self._response[:, joint],
            true_position=signals.position[:, joint],
            position=self._position[:, joint],
        )

    def scores(self, probed: OfflineDecoder | None, rests: Floats) -> list[Scores]:
        """Drift and delay are properties of one decoder, so they are measured on `probed`."""
        signals = self._signals
        resting, unknown = resting_rows(signals, rests), [None] * len(rests)
        creeps = drifts(probed, signals, resting) if probed else unknown
        lags = delays(probed, signals, resting, rests) if probed else unknown
        scores = []
        for joint in range(len(rests)):
            error = self._position[:, joint] - signals.position[:, joint]
            others = np.delete(np.abs(signals.position - rests) > AWAY, joint, axis=1).any(axis=1)
            leak = error[others & resting[:, joint] & np.isfinite(error)]
            scores.append(
                Scores(
                    velocity_r2=r_squared(signals.velocity[:, joint], self._response[:, joint]),
                    free_run_r2=r_squared(signals.position[:, joint], self._position[:, joint]),
                    drift_per_min=creeps[joint],
                    delay_s=lags[joint],
                    crosstalk=_rms(leak) if len(leak) > signals.rate_hz else None,
                    skill=self._skill(joint, rests[joint]),
                )
            )
        return scores

    def _skill(self, joint: int, rest: float) -> float | None:
        """Against the better of two still hands: one at rest, and one where each run started."""
        true, decoded = self._signals.position[:, joint], self._position[:, joint]
        known = np.isfinite(true + decoded + self._start[:, joint])
        error, *still = (
            float(np.sum((hand - true)[known] ** 2))
            for hand in (decoded, rest, self._start[:, joint])
        )
        return 1 - error / min(still) if min(still) > 1e-12 * known.sum() else None

    def movements(self, rests: Floats) -> list[Movement]:
        """Each joint's movement to either side of rest, where the recording has one."""
        signals, found = self._signals, []
        true, decoded = signals.position - rests, self._position - rests
        for joint, name in enumerate(signals.joints):
            for direction in (1, -1):
                rows = (direction * true[:, joint] > AWAY) & np.isfinite(decoded[:, joint])
                if rows.sum() < signals.rate_hz:
                    continue
                still = np.abs(true[rows]) < NEAR_REST
                strays = np.sqrt(
                    (((decoded - true)[rows]) ** 2).sum(axis=0, where=still) / rows.sum()
                )
                worst = int(np.argmax(strays))
                found.append(
                    Movement(
                        joint=name,
                        direction=direction,
                        reached=float(decoded[rows, joint].sum() / true[rows, joint].sum()),
                        confused_with=signals.joints[worst] if strays[worst] > 0 else None,
                        confusion=float(strays[worst]),
                    )
                )
        return found

    def acceleration_scores(self) -> list[Scores]:
        pairs = zip(self._signals.acceleration.T, self._response.T, strict=True)
        return [Scores(acceleration_r2=r_squared(*pair)) for pair in pairs]


def score_whole(
    decoder: OfflineDecoder, signals: Signals, model: PositionModel
) -> tuple[list[Scores], Scorer]:
    """One decoder on every trial, with the model's rest positions."""
    scorer = Scorer(signals).add(decoder, signals.trials())
    if isinstance(decoder, ModelDecoder) and model.response == "acceleration":
        return scorer.acceleration_scores(), scorer
    return scorer.scores(decoder, rests_of(model)), scorer


def rests_of(model: Model) -> Floats:
    return np.array([joint.rest for joint in model.joints])


def r_squared(truth: Floats, guess: Floats) -> float | None:
    known = np.isfinite(truth) & np.isfinite(guess)
    if known.sum() < 2 or truth[known].var() < 1e-12:
        return None
    return float(1 - np.mean((truth - guess)[known] ** 2) / truth[known].var())


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
