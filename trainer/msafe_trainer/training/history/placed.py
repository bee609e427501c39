"""Today's recording on the sites of the history, under one guess of how the electrodes lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from msafe_protocol.model import Model, Sensor
from msafe_runtime.arrays import Floats
from msafe_runtime.safety.health import measure_limits
from msafe_trainer.signals.envelope import Signals
from msafe_trainer.signals.matching import (
    signals_for,
    with_channels,
)
from msafe_trainer.training.history import keeping
from msafe_trainer.training.history.patterns import (
    best_turn,
    patterns_of,
    possible_movements,
)
from msafe_trainer.training.history.placement import Move, find_gains
from msafe_trainer.training.history.rows import Rows
from msafe_trainer.training.history.screening import Comparison, loose_sites
from msafe_trainer.training.history.today import Today
from msafe_trainer.training.settings import stored_choice

# One repetition may be gentle, so this share of the old limits on amplitude stays.
_KEPT_LIMIT = 0.9


@dataclass(frozen=True)
class Placed:
    """gains: (sites,), relative to the fitting."""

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
        loose = loose_sites(self.comparison) & ~self.comparison.used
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
        if not self.today.model.reads_pattern:
            return ()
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

    @cached_property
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
            optional=today.optional(),
            names=[movements[key].words(today.model) for key in keys],
            labels=self.channels,
            used=np.isin(self.channels, [*self.model_labels, *swapped]),
        )


def as_before(today: Today) -> Placed:
    return Placed(today, Move({}), np.array(today.history.setup.gains))


def best_placed(before: Placed) -> Placed:
    """With the move and the gains that the patterns suggest, if the old decoder agrees."""
    today, move = before.today, before.today.best_move()
    options, moved = [before] * (not today.flat), Placed(today, move, before.gains)
    if not today.reselect and not {*today.model.labels} <= {*moved.channels}:
        return before
    options += [moved] * bool(move.to)
    if today.usual:
        factors = find_gains(today.levels(moved.channels, before.gains), today.usual, today.model)
        options += [Placed(today, move, before.gains * factors)] * bool((factors != 1).any())
    return max(options, key=lambda option: option.following_skill)
