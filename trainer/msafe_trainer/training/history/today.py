"""Today's recording, brought onto the sites of a model's history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_protocol.model import Model, Sensor
from msafe_runtime.arrays import Floats
from msafe_runtime.safety.health import measure_limits
from msafe_trainer.judging.holding import LEAST_ROOM
from msafe_trainer.laws import refit_module
from msafe_trainer.recordings.recording import Recording
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.matching import (
    find_label,
    for_model,
    signals_for,
    with_channels,
)
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.patterns import (
    TURNS,
    best_turn,
    distance,
    every_turn,
    known_mean,
    patterns_of,
    possible_movements,
)
from msafe_trainer.training.history.placement import Move, find_gains, find_move
from msafe_trainer.training.history.rows import Rows
from msafe_trainer.training.history.screening import Comparison, loose_sites
from msafe_trainer.training.settings import stored_choice

_LEAST_TRAVEL = 0.25
_RECENT = 12
# Patterns differ this much between repetitions, so a move that fits better has only been lucky.
_NOISE = 0.1
# One repetition may be gentle, so this share of the old limits on amplitude stays.
_KEPT_LIMIT = 0.9


class Today:
    """signals: of the channels that the model knows and the recording has, without detail."""

    def __init__(
        self, model: Model, recording: Recording, reselect: bool, omit: Sequence[str]
    ) -> None:
        present = [k for k in model.channels if find_label(k, recording.channels) is not None]
        labels = present if {*model.labels} <= {*present} else model.labels
        own = for_model(recording, model, need_movement=True, labels=labels)
        self.recording, self.omit = replace(own, grasps=model.grasps), omit
        self.model, self.reselect, self.law = model, reselect, refit_module(model)
        self.signals = signals = signals_for(model, self.recording, detail=False)
        _check_travel(signals, omit)
        envelope = signals.envelope
        flat = np.ptp(envelope, axis=0) <= 1e-9 * np.abs(envelope).max(axis=0, initial=1e-3)
        self.live = [label for label, dead in zip(labels, flat, strict=True) if not dead]
        self.flat = [label for label in model.labels if label not in self.live]
        if self.flat and not reselect:
            raise self._flat_error()
        self.history = model.history or keeping.reconstructed(
            model, signals, keeping.choose_sites(model, signals), self.law.prototypes(model)
        )
        if not {*self.history.movements} <= {*possible_movements(model)}:
            raise MsafeError(
                "the model's history names other movements. Strip it with `msafe history`."
            )
        self.ring = len(self.history.scales) == len(model.channels)
        codec, calibrations = keeping.codec_of(self.history, model), self.history.calibrations
        # What a lasting change has overruled is no guide to what is usual.
        since = max((k for k, each in enumerate(calibrations) if each.discount < 0.1), default=0)
        recent = [each for each in calibrations[since:] if each.patterns][-_RECENT:]
        recent = [each for each in recent if not each.holds] or recent
        self.earlier = [codec.decode(each.patterns) for each in recent]
        self.recorded = any(not each.holds for each in recent)
        self._means = patterns_of(
            replace(signals, scales=np.ones(len(labels))), model, self.history.movements
        )

    def _flat_error(self) -> MsafeError:
        advice = "" if self.reselect else ", or let --reselect replace it"
        return MsafeError(
            f"the sensor {self.flat[0]!r} is flat. Check its electrode and record again{advice}."
        )

    def levels(self, channels: Sequence[str], gains: Floats) -> Rows:
        """Today's patterns without detail, if those channels carried the sites at those gains."""
        own = [self.signals.channels.index(k) if k in self.live else -1 for k in channels]
        return self._means.at(own).amplified(1 / (gains * self.history.scales))

    @cached_property
    def unmoved(self) -> "Placed":
        return Placed(self, Move({}), np.array(self.history.setup.gains))

    @property
    def skill(self) -> float | None:
        """Of the old model as it is."""
        return None if self.flat else self.unmoved.skill

    def placed(self, moving: bool = True) -> "Placed":
        """With the move and the gains that the patterns suggest, if the old decoder agrees."""
        setup, gains = self.history.setup, np.array(self.history.setup.gains)
        if not moving and not self.flat:
            return self.unmoved
        if self.earlier:
            logs = known_mean(np.array([each.logs for each in self.earlier]), 0)[0]
            position = known_mean(np.array([each.position for each in self.earlier]), 0)[0]
            usual = Rows(len(gains), logs, position, self.earlier[0].grasp)
            near = every_turn(logs[1:], self.ring and len(self.earlier) > 1)
            near = near[np.abs(TURNS) <= 1] if len(near) > 1 else near

            def loss(move: Move) -> float:
                # An armband lies up to a place either way from day to day. A model that followed
                # that could not read tomorrow's, so it learns those places instead.
                if move.places == 1 and len(self.earlier) > 1:
                    return np.inf
                own = self.levels(move.of(setup.channels), gains).logs
                return (
                    float(distance(own[1:], logs[1:] if move.to else near, 0.7).min()) ** 2
                    + _NOISE**2
                )

        else:
            loss = self.law.move_loss(self.model, self.signals)
        if not (move := find_move(self.model, self.live, loss)):
            raise self._flat_error()
        options = [] if self.flat else [self.unmoved]
        if not self.reselect and not {*self.model.labels} <= {*move.of(setup.channels)}:
            return self.unmoved
        if move.to:
            options.append(Placed(self, move, gains))
        if self.earlier:
            factors = find_gains(self.levels(move.of(setup.channels), gains), usual, self.model)
            options += [Placed(self, move, gains * factors)] * bool((factors != 1).any())
        return max(options, key=lambda option: option.following_skill)

    def without(self, keys: Sequence[str]) -> Recording:
        """The recording, with the position unknown during those movements."""
        model, trials = self.model, []
        for trial in self.recording.trials:
            position = trial.position.copy()
            for joint, direction, grasp in map(possible_movements(model).__getitem__, keys):
                own = model.joints[joint]
                away = (trial.position[:, joint] - own.low) / (own.high - own.low) - own.rest
                named = grasp < 0 or trial.labels == model.grasps[grasp]
                position[(direction * away > LEAST_ROOM / 2) & named] = np.nan
            trials.append(replace(trial, position=position))
        return replace(self.recording, trials=tuple(trials))


@dataclass(frozen=True)
class Placed:
    """Today's recording under one guess of how the electrodes lie. gains: (sites,)."""

    today: Today
    move: Move
    gains: Floats

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The channel that carries each site."""
        return self.move.of(self.today.history.setup.channels)

    @cached_property
    def sites(self) -> list[int]:
        """Those that the recording has."""
        return [k for k, label in enumerate(self.channels) if label in self.today.signals.channels]

    @cached_property
    def signals(self) -> Signals:
        today, labels = self.today, [self.channels[k] for k in self.sites]
        if today.history.detail:
            signals = signals_for(today.model, with_channels(today.recording, labels))
        else:
            signals = today.signals.only([today.signals.channels.index(k) for k in labels])
        return replace(signals, scales=(self.gains * today.history.scales)[self.sites])

    def _on_sites(self, rows: Rows) -> Rows:
        """With every site, and unknown where it is absent, flat or loose."""
        loose = loose_sites(self.comparison()) & ~self.comparison().used
        good = [k for k in self.sites if self.channels[k] in self.today.live and not loose[k]]
        return rows.at([self.sites.index(k) if k in good else -1 for k in range(len(loose))])

    @cached_property
    def means(self) -> Rows:
        today = self.today
        return self._on_sites(patterns_of(self.signals, today.model, today.history.movements))

    @cached_property
    def offsets(self) -> Floats:
        """How many places round the armband lies from each of the recent calibrations."""
        today = self.today
        return np.array(
            [best_turn(self.means.logs[1:], each.logs[1:], today.ring)[0] for each in today.earlier]
        )

    def excerpts(self) -> tuple[bytes, ...]:
        codec = keeping.codec_of(self.today.history, self.today.model)
        return keeping.excerpts(self.signals, self.today.model, codec, self._on_sites)

    @cached_property
    def _changed_gains(self) -> bool:
        return bool((self.gains != self.today.history.setup.gains).any())

    @property
    def renamed(self) -> dict[str, str]:
        return self.move.to if self.today.reselect else {}

    def _with_labels(self, labels: Sequence[str]) -> Model:
        old = self.today.model
        if labels == old.labels and not self._changed_gains and not self.move.to:
            return old
        model: Model = self.today.law.with_sensors(old, tuple(map(self.sensor_of, labels)))
        return model

    @property
    def model_labels(self) -> tuple[str, ...]:
        """Only under --reselect do the sensors follow a move."""
        labels = self.today.model.labels
        return self.move.of(labels) if self.today.reselect else labels

    @cached_property
    def model(self) -> Model:
        """The old decoder, on those sensors and at today's gains."""
        return self._with_labels(self.model_labels)

    @cached_property
    def skill(self) -> float:
        return float(self.today.law.skill_on(self.model, self.signals))

    @property
    def following_skill(self) -> float:
        if self.today.reselect or not self.move.to:
            return self.skill
        following = self._with_labels(self.move.of(self.today.model.labels))
        return float(self.today.law.skill_on(following, self.signals))

    @property
    def changes(self) -> list[str]:
        """In a few words each, for the history."""
        return [*filter(None, [self.move.short]), *["gains"] * self._changed_gains]

    @property
    def words(self) -> list[str]:
        old, words = self.today.model, [*filter(None, [self.move.words])]
        pairs = list(zip(old.sensors, self.model.sensors, strict=True))
        if moved := [f"{b.label} for {a.label}" for a, b in pairs if a.label != b.label]:
            words.append(f"The model now reads {', '.join(moved)}.")
        elif words:
            words.append("The model keeps its electrodes (--reselect lets it follow the muscles).")
        if self._changed_gains:
            factors = self.gains / self.today.history.setup.gains
            gains = (f"{k} ×{factors[self.channels.index(k)]:.2g}" for k in self.model.labels)
            words.append(
                f"The electrodes' gains have changed, and are corrected: {', '.join(gains)}."
            )
        return words

    def sensor_of(self, label: str) -> Sensor:
        today, index = self.today, self.signals.channels.index(label)
        samples = [trial.emg for trial in with_channels(today.recording, [label]).trials]
        (limits,) = measure_limits(samples, today.model.conditioning)
        scale = float(self.signals.scales[index])
        for old in today.model.sensors:
            if (old.label, old.scale) == (label, scale):
                pairs = {
                    k: (getattr(limits, k), getattr(old.limits, k)) for k in ("strong", "peak")
                }
                wider = {k: max(a, _KEPT_LIMIT * b) for k, (a, b) in pairs.items() if a and b}
                limits = limits.model_copy(update=wider)
        return Sensor(label=label, scale=scale, quiet=self.signals.quiet[index], limits=limits)

    def choice(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Indices into the signals: the channels that may be sensors, and those that must be."""
        labels, own = self.signals.channels, self.model.labels
        required, excluded = stored_choice(self.today.model)
        good = np.isfinite(self.means.logs[:, self.sites]).any(axis=0) & self.today.reselect
        allowed = {*own} | ({*np.array(labels)[good].tolist()} - excluded)
        return (
            tuple(k for k, label in enumerate(labels) if label in allowed),
            tuple(labels.index(label) for label in own if label in required),
        )

    def comparison(self) -> Comparison:
        today, setup = self.today, self.today.history.setup
        keys, movements = today.history.movements, possible_movements(today.model)
        # Noise on a sensor also fits better once that lead is swapped away.
        swapped = self.move.to if len(self.move.to) == 2 else ()
        shape = -1, len(keys) + 1, len(self.channels)
        return Comparison(
            today=today.levels(self.channels, np.array(setup.gains)).logs,
            unmoved=today.levels(setup.channels, np.array(setup.gains)).logs,
            earlier=np.reshape([each.logs for each in today.earlier], shape),
            recorded=today.recorded,
            ring=today.ring,
            keys=keys,
            omitted=np.array(
                [any(k == own or k.startswith(f"{own} ") for own in today.omit) for k in keys], bool
            ),
            names=[movements[key].words(today.model) for key in keys],
            labels=self.channels,
            used=np.isin(self.channels, [*self.model_labels, *swapped]),
        )


def _check_travel(signals: Signals, omit: Sequence[str]) -> None:
    for name, position in zip(signals.joints, signals.position.T, strict=True):
        travel = np.nanmax(position) - np.nanmin(position)
        least = 0 if name in [key[:-1] for key in omit] else _LEAST_TRAVEL
        if not least <= travel <= 1 / _LEAST_TRAVEL:
            raise MsafeError(
                f"{name!r} moves through {travel:.0%} of the model's range. Record each joint "
                "moving through its range, in the units that the model was trained on."
            )
