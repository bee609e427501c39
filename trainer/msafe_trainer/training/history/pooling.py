"""Pool a history with today's calibration, as the signals and weights that a law is refitted on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msafe_protocol.history import GROUP_ROWS, ROW_HZ, Calibration, History
from msafe_protocol.model import Model, Sensor
from msafe_runtime.arrays import Bools, Floats
from msafe_trainer.judging.holding import LEAST_ROOM
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.gestures import stretches
from msafe_trainer.training.history.keeping import codec_of
from msafe_trainer.training.history.patterns import best_turn, known_mean
from msafe_trainer.training.history.rows import Rows, as_signals, excerpt, joined

# A calibration's weight halves over this many later ones, down to the least.
_HALF_LIFE, _LEAST_WEIGHT = 20, 0.01
# The fitting has several repetitions. Patterns alone lack the noise, the starts and the ends.
_FIRST_WEIGHT, _PATTERNS_WEIGHT = 2.0, 0.5
# So many old calibrations are learnt one by one. More are averaged with their neighbours.
_MOST_HOLDING = 24
# The latest few calibrations, and the first, are also turned to where the armband lies today.
_TURNED = 8
# The stretches that folds cut in two, and the gap between what is learnt and what is scored.
_SHORTEST_S, _LONGEST_S, _GUARD_S = 0.6, 3.0, 0.1
# Another electrode must take this much off the loss, and this share of it.
_SWAP_GAIN, _SWAP_SHARE = 0.004, 0.05


@dataclass(frozen=True)
class Refit:
    """What a control law needs to learn from a history.

    today, past: of the same sites, under today's labels and in today's units. `past` may be None.
    weights: (rows of the past,) summing to 1. A row with no window behind it has none.
    share: of today, in all that is learnt.
    candidates: the channels that may become sensors. kept: those that must stay.
    sensor_of: a channel as a sensor, with today's limits.
    recording: today's samples, unless today is itself from the history.
    afresh: whether the decoder must forget what it knew, since a calibration was dropped.
    """

    today: Signals
    past: Signals | None
    weights: Floats
    share: float
    candidates: tuple[int, ...]
    kept: tuple[int, ...]
    sensor_of: Callable[[str], Sensor]
    recording: Recording | None = None
    afresh: bool = False

    def pooled(self) -> Signals:
        """Today's rows, and then the past's."""
        today, past = self.today, self.past
        if past is None:
            return today
        names = "time", "envelope", "position", "velocity", "acceleration", "detail", "grasp"
        pairs = {name: (getattr(today, name), getattr(past, name)) for name in names}
        stacked: dict[str, Any] = {
            name: np.concatenate(pair) for name, pair in pairs.items() if pair[0] is not None
        }
        bounds = np.append(today.bounds, today.bounds[-1] + past.bounds[1:])
        return replace(today, bounds=bounds, **stacked)

    def pooled_weights(self, learnt: Bools) -> Floats:
        """For the rows of `pooled`. learnt: (today's rows,) those that are not held out."""
        return np.append(
            self.share * learnt / max(learnt.sum(), 1), (1 - self.share) * self.weights
        )


def halves(signals: Signals, rests: Floats) -> list[Bools]:
    """Two folds of the rows. Each has half of every contraction, and of every rest.

    With one repetition, a fold of whole contractions would be scored on a movement that it has not
    seen made today, and would do much worse than the model does.
    """
    away = np.nan_to_num(signals.position - rests)
    kind = (np.sign(away) * (np.abs(away) > LEAST_ROOM)) @ 3.0 ** np.arange(len(rests))
    cuts = np.zeros(len(kind), np.intp)
    for run in stretches(signals, kind.astype(np.intp)):
        if (length_s := (run.stop - run.start) / signals.rate_hz) >= _SHORTEST_S:
            count = max(round(length_s / _LONGEST_S), 1)
            cuts[
                (run.start + (np.arange(count) + 0.5) / count * (run.stop - run.start)).astype(int)
            ] = 1
    first = np.cumsum(cuts) % 2 == 0
    return [first, ~first]


def apart_from(test: Bools, rate_hz: float) -> Bools:
    """The rows that a fold may learn from."""
    reach = round(_GUARD_S * rate_hz)
    return np.asarray(np.convolve(test, np.ones(2 * reach + 1))[reach:][: len(test)] == 0)


def best_swaps(
    sensors: tuple[int, ...], task: Refit, loss: Callable[[tuple[int, ...]], float]
) -> tuple[int, ...]:
    """Replace one sensor at a time by another candidate, for as long as that clearly pays."""
    least = loss(sensors)
    while swaps := [
        (*sensors[:slot], other, *sensors[slot + 1 :])
        for slot, own in enumerate(sensors)
        for other in task.candidates
        if own not in task.kept and other not in sensors
    ]:
        found, best = min((loss(each), each) for each in swaps)
        if least - found < max(_SWAP_SHARE * least, _SWAP_GAIN):
            break
        least, sensors = found, best
    return sensors


def calibration_weights(calibrations: Sequence[Calibration]) -> Floats:
    ages = np.arange(len(calibrations))[::-1]
    weights = np.maximum(0.5 ** (ages / _HALF_LIFE), _LEAST_WEIGHT)
    if len(calibrations) and calibrations[0].number == 1:
        weights[0] = _FIRST_WEIGHT * max(weights[0], 0.5)
    discounts = np.cumprod([1.0, *(each.discount for each in calibrations[:0:-1])])[::-1]
    return np.asarray(weights * np.maximum(discounts, _LEAST_WEIGHT))


def recall(
    history: History,
    model: Model,
    today: Signals,
    means: Rows,
    sites: Sequence[int],
    turned_share: float,
) -> tuple[Signals | None, Floats]:
    """A `Refit`'s past and weights. means: today's patterns. sites: those that today has."""
    codec, calibrations = codec_of(history, model), history.calibrations
    ring, hold = len(history.scales) == len(model.channels), math.ceil(model.window_s * ROW_HZ) + 2
    groups: list[tuple[list[Rows], float]] = []
    holding: list[tuple[Rows, float]] = []
    for index, (each, weight) in enumerate(
        zip(calibrations, calibration_weights(calibrations), strict=True)
    ):
        own = [codec.decode(content, GROUP_ROWS) for content in each.excerpts]
        if each.holds:
            groups.append((_held(codec.decode(each.holds), hold), _PATTERNS_WEIGHT * weight))
        elif own and each.patterns and not 0 < index < len(calibrations) - _TURNED:
            places, _ = best_turn(means.logs[1:], codec.decode(each.patterns).logs[1:], ring)
            share = turned_share * bool(places)
            groups.append((own, (1 - share) * weight))
            groups += [([rows.turned(places) for rows in own], share * weight)] * bool(share)
        elif own:
            groups.append((own, weight))
        elif each.patterns:
            holding.append((codec.decode(each.patterns), _PATTERNS_WEIGHT * weight))
    for some in np.array_split(np.arange(len(holding)), min(len(holding), _MOST_HOLDING) or 1):
        if len(some):
            rows, weights = zip(*(holding[k] for k in some), strict=True)
            features = known_mean(np.array([each.features for each in rows]), 0)[0]
            position = known_mean(np.array([each.position for each in rows]), 0)[0]
            mean = replace(rows[0], features=features, position=position)
            groups.append((_held(mean, hold), sum(weights)))
    if not (groups := [group for group in groups if group[0]]):
        return None, np.zeros(0)

    parts = _completed([rows.at(sites) for own, _ in groups for rows in own], today)
    past = as_signals(parts, today)
    lengths = np.diff(past.bounds)
    steps = np.arange(len(past.time)) - np.repeat(past.bounds[:-1], lengths)
    usable = steps >= np.repeat(np.minimum(model.window_s * past.rate_hz, lengths - 1), lengths)
    group = np.repeat(np.repeat(np.arange(len(groups)), [len(own) for own, _ in groups]), lengths)
    each_row = np.array([weight for _, weight in groups]) / np.bincount(group, usable)
    weights = usable * each_row[group]
    return past, weights / weights.sum()


def _held(rows: Rows, length: int) -> list[Rows]:
    """Each known row, as a steady contraction."""
    known = np.flatnonzero(np.isfinite(rows.position).all(axis=1))
    return [rows.take(np.full(length, row)) for row in known]


def _completed(parts: list[Rows], today: Signals) -> list[Rows]:
    """With each unknown column estimated from the known ones, as they go together today."""
    if not any(np.isnan(part.features).any() for part in parts):
        return parts
    trials = [trial for trial in today.trials() if trial.stop - trial.start >= today.rate_hz]
    features = joined([excerpt(today, trial, GROUP_ROWS) for trial in trials]).features
    features = features[: len(features) // GROUP_ROWS * GROUP_ROWS]
    features = features.reshape(-1, GROUP_ROWS, features.shape[1]).mean(axis=1)
    mean, covariance = features.mean(axis=0), np.atleast_2d(np.cov(features.T))
    covariance += 0.01 * np.eye(len(mean))
    completed = []
    for part in parts:
        own, known = part.features.copy(), np.isfinite(part.features).all(axis=0)
        slopes = np.linalg.solve(covariance[known][:, known], covariance[known][:, ~known])
        own[:, ~known] = mean[~known] + (own[:, known] - mean[known]) @ slopes
        completed.append(replace(part, features=own))
    return completed
